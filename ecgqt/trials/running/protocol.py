"""Check what the user names beforehand against the trial's table."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from ecgqt._display import listed
from ecgqt.errors import InputError, require_choice
from ecgqt.trials.answers import sensitivity
from ecgqt.trials.answers.estimates import Plan
from ecgqt.trials.answers.findings import ANALYSES, BY_CONCENTRATION
from ecgqt.trials.effects.baselines import BASELINES
from ecgqt.trials.endpoints import is_dosed
from ecgqt.trials.listing.trial_table import TrialTable

Levels = float | Sequence[float]
Exposures = Levels | Mapping[str, Levels]


def checked_plan(
    table: TrialTable,
    *,
    control: str | None,
    control_times: Sequence[float] | None,
    primary: str | None,
    baseline: str | None,
    exposure: Exposures | None,
) -> Plan:
    """Return the plan, with each treatment spelt as the table spells it."""
    require_choice("primary", primary, [None, *ANALYSES])
    require_choice("baseline", baseline, [None, *BASELINES])
    sampled = list(table.concentration_units)
    if primary == BY_CONCENTRATION and not sampled:
        raise InputError(
            "--primary concentration needs concentrations, and the table has none; name their "
            "column with --column concentration=HEADING, or their table with --concentrations."
        )
    times = None
    if control is not None:
        control = table.treatment(control, "--positive-control")
        if control == table.placebo:
            raise InputError(
                f"{control} is the placebo; give --positive-control another treatment."
            )
        own = table.rows[is_dosed(table.rows) & (table.rows["treatment"] == control)]
        is_sampled = control in sampled and len(own) > 0
        times = sensitivity.control_times(
            own["time_h"].to_numpy(), control_times, is_sampled=is_sampled
        )
    elif control_times is not None:
        raise InputError("--control-times needs a treatment; give --positive-control too.")
    return Plan(
        positive_control=control,
        control_times=times,
        primary=primary,
        baseline=baseline,
        exposure={} if exposure is None else _exposures(table, exposure, sampled, control),
    )


def _exposures(
    table: TrialTable, given: Exposures, sampled: list[str], control: str | None
) -> dict[str, list[float]]:
    if not isinstance(given, Mapping):
        drugs = [drug for drug in sampled if drug != control]
        if len(drugs) != 1:
            raise InputError(
                "--exposure needs one drug with concentrations, and the table has "
                f"{listed(drugs) or 'none'}; give it as DRUG=CONCENTRATION."
            )
        given = {drugs[0]: given}
    exposures: dict[str, list[float]] = {}
    for name, levels in given.items():
        drug = table.treatment(name, "--exposure")
        if drug not in sampled:
            raise InputError(f"--exposure names {drug}, which has no concentrations; leave it out.")
        for level in np.ravel(np.array(levels, object)):
            if not (isinstance(level, Real) and 0 < float(level) < math.inf):
                raise InputError(f"--exposure {level!r} is no concentration; give one above 0.")
            exposures.setdefault(drug, []).append(float(level))
    return exposures
