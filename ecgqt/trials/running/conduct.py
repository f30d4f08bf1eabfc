"""From a trial's table to its files."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ecgqt._version import __version__
from ecgqt.cohort.batch_options import split_options
from ecgqt.cohort.store import TRIAL, drafts_folder, inspect_folder, install, keep_other_measurement
from ecgqt.cohort.work import Cores
from ecgqt.errors import InputError
from ecgqt.io.results.result_files import REPORT_FILE, require_apart
from ecgqt.io.text.table_text import write_table
from ecgqt.recording import STRIP_S
from ecgqt.trials.effects.by_time import control_times as times_to_test
from ecgqt.trials.effects.estimates import Trial, estimate_effects
from ecgqt.trials.inputs.holters import Extraction
from ecgqt.trials.inputs.signals import already_measured, plan_signals
from ecgqt.trials.inputs.trial_table import TrialTable, read_trial_table
from ecgqt.trials.showing.trial_page import render_trial

TRIAL_FILE = "trial.json"
FORMAT = 1  # by definition; goes up only if a field is removed or changes its meaning
MEASURING = ("fs", "leads", "units", "method", "t_end", "flutter", "high_pass", "detector")
USUAL_REPLICATES = 10  # clinical: as many as precise studies take
USUAL_WINDOW_S = 300.0  # clinical: subjects lie still for longer than this before a time point
MOST_REPLICATES = 100  # for memory
_TABLES = ("by_time", "concentration", "outliers", "withheld", "ecgs", "corrections")
_DIGITS = 8  # significant, for display in a file


def trial(
    table: str | PathLike[str] | pd.DataFrame,
    out: str | PathLike[str] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    placebo: str | None = None,
    positive_control: str | None = None,
    control_times: Sequence[float] | None = None,
    replicates: int = USUAL_REPLICATES,
    window_s: float = USUAL_WINDOW_S,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Trial:
    """Estimate each drug's effect on QTc, by time point and by concentration.

    The concentration model is that of Garnett et al. 2018 (doi:10.1007/s10928-017-9558-5). In a
    crossover, a fit to each subject's own difference from placebo stands beside it.

    Parameters
    ----------
    table : str, path or pandas.DataFrame
        Has the columns ``subject``, ``treatment`` and ``time_h`` (0 or less is the baseline), and
        may have ``period``, ``concentration`` and ``concentration_unit``. Each row gives an ECG
        by ``qt_ms`` and ``rr_ms`` (also ``qrs_ms``, ``jtpeak_ms`` and ``tpeak_tend_ms``), or by
        its ``path``. With ``at_s``, that is a long recording, and the time point falls then.
    out : str or path, optional
        The folder for the results. Only a table of intervals can do without one.
    columns : mapping, optional
        From any of those names to the heading that the table has in its place.
    placebo : str, optional
        That treatment's name, if it is not "placebo" in some letter case.
    positive_control : str, optional
        The treatment by which to test assay sensitivity.
    control_times : sequence of float, optional
        The hours at which to test it. By default, its time points from 1 to 4 h.
    replicates : int
        How many strips of a long recording stand for a time point.
    window_s : float
        From how many seconds before it they are chosen.
    jobs, scheduler, overwrite, progress
        As in `batch`. A rerun measures only the recordings that have changed.
    **options
        For signals: `fs`, `leads` and `units`, as in `read`; and `method`, `t_end`, `flutter`,
        `high_pass` and `detector`, as in `measure`.

    Returns
    -------
    Trial

    Raises
    ------
    InputError
        If the table, an option or `out` cannot be used. A recording that cannot be measured
        raises nothing: its ECGs are withheld, and counted.
    """
    cores, rule = Cores(jobs, scheduler), _extraction(replicates, window_s)
    if unknown := options.keys() - set(MEASURING):
        raise InputError(
            f"trial has no option {min(unknown)}; it passes on {', '.join(MEASURING)}."
        )
    reading, analysis = split_options(options)
    listed = read_trial_table(table, columns=columns or {}, placebo=placebo)
    settings = _control(listed, positive_control, control_times)
    settings |= {"replicates": replicates, "window_s": window_s, "measuring": options}
    if not listed.has_signals and options:
        raise InputError(
            f"--{min(options).replace('_', '-')} needs signals, and the table holds intervals; "
            "leave it out."
        )
    if out is None:
        if listed.has_signals:
            raise InputError("The recordings' results need a folder; give one as out.")
        return estimate_effects(listed, already_measured(listed), settings)

    out = Path(out).absolute()
    paths = [out / name for name in (REPORT_FILE, TRIAL_FILE, *(f"{t}.csv" for t in _TABLES))]
    require_apart(paths, listed.path)
    inspect_folder(paths, overwrite=overwrite, writer=TRIAL)
    signals = None
    if listed.has_signals:
        signals = plan_signals(listed, out, reading=reading, analysis=analysis, overwrite=overwrite)
    with drafts_folder(out) as drafts:
        if signals:
            keep_other_measurement(out, drafts)
            measured = signals.measure(drafts, cores=cores, rule=rule, progress=progress)
        else:
            measured = already_measured(listed)
        result = estimate_effects(listed, measured, settings)
        written = _write(result, listed.path.name if listed.path else "", drafts)
        call = {name: value for name, value in settings.items() if name != "measuring"}
        call |= {"table": listed.path and str(listed.path.absolute()), "placebo": placebo}
        call |= {"columns": dict(columns or {}), **options}
        run = signals.record(call, result.ecgs) if signals else None
        files = install(written, out, overwrite=overwrite, writer=TRIAL, run=run)
    return replace(result, files=tuple(files))


def _extraction(replicates: object, window_s: object) -> Extraction:
    if not (isinstance(replicates, Integral) and 1 <= int(replicates) <= MOST_REPLICATES):
        raise InputError(f"replicates={replicates!r} is not a count; give 1 to {MOST_REPLICATES}.")
    least_s = STRIP_S * int(replicates)
    if not (isinstance(window_s, Real) and least_s <= float(window_s) < math.inf):
        raise InputError(
            f"window_s={window_s!r} cannot hold {replicates} strips; give {least_s:g} s or more."
        )
    return Extraction(replicates=int(replicates), window_s=float(window_s))


def _control(table: TrialTable, name: str | None, times: Sequence[float] | None) -> dict[str, Any]:
    if name is None:
        if times is not None:
            raise InputError("--control-times needs a treatment; give --positive-control too.")
        return {"positive_control": None, "control_times": None}
    name = table.treatment(name, "--positive-control")
    if name == table.placebo:
        raise InputError(f"{name} is the placebo; give --positive-control another treatment.")
    listed_h = table.rows["time_h"][table.rows["treatment"] == name].to_numpy()
    return {"positive_control": name, "control_times": times_to_test(listed_h, times)}


def _write(result: Trial, name: str, drafts: Path) -> list[Path]:
    written = [drafts / REPORT_FILE, drafts / TRIAL_FILE]
    written[0].write_text(render_trial(result, name), "utf-8", "backslashreplace")
    document = {"format": FORMAT, "version": __version__, **result.to_dict()}
    written[1].write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", "utf-8")
    for stem in _TABLES:
        table: pd.DataFrame = getattr(result, stem)
        if len(table.columns):
            real = table.select_dtypes(float).map(f"{{:.{_DIGITS}g}}".format, na_action="ignore")
            written.append(drafts / f"{stem}.csv")
            write_table(table.assign(**{str(c): real[c] for c in real.columns}), written[-1])
    return written
