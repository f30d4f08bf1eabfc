"""Separate fits for labelled stretches of one recording."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._plain import in_ms
from ecgqt._types import Mask
from ecgqt.dynamics.qtc.corrections import FitOptions
from ecgqt.dynamics.qtc.fit import fit_series
from ecgqt.dynamics.qtc.result import QTcFit
from ecgqt.dynamics.series import Series, check_series
from ecgqt.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_LABELS = 200  # chosen by eye: over each hour of a week, they are surely measurements


class StretchFits(Shown, dict[Hashable, QTcFit]):
    """A dict of label to `QTcFit`, in order of first appearance."""

    def to_frame(self) -> "pd.DataFrame":
        """A row for each label, like Table 3 of Jacquemet et al. 2011, with the 95% intervals."""
        import pandas as pd

        rows = [_row(fit) for fit in self.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self), name="label"))

    def to_dict(self) -> dict[str, Any]:
        """Each fit's `QTcFit.to_dict`, by its label as text."""
        return {str(label): fit.to_dict() for label, fit in self.items()}

    def __repr__(self) -> str:
        fits = (f"{label} {1000 * fit.mean:.1f} ms ({fit.method})" for label, fit in self.items())
        return f"<StretchFits: {', '.join(fits)}>"


def fit_stretches(
    qt: ArrayLike,
    rr: ArrayLike,
    labels: ArrayLike,
    *,
    restart: ArrayLike | None = None,
    **options: Any,
) -> StretchFits:
    """Fit each labelled part of a recording by itself: flutter and sinus rhythm, or day and night.

    This is Jacquemet et al. 2011, Physiol Meas 32:619, section 4.4. Here every beat's RR feeds
    each fit's memory, so a stretch starts with the history it really had.

    Parameters
    ----------
    qt, rr, restart
        As for `fit_qtc`.
    labels
        One for each beat. Beats with the same label are fitted together, adjacent or not.
        None, NaN and "" leave a beat out.
    **options
        Passed to `fit_qtc`.

    Returns
    -------
    StretchFits
        A dict of label to `QTcFit`. Each fit's arrays cover all beats; `qtc` is NaN outside
        its stretch.

    Raises
    ------
    InputError
        If a stretch cannot be fitted as asked, with its label.
    """
    series = check_series(qt, rr, restart, options.pop("repaired", None))
    return fit_labelled(series, labels, FitOptions(**options))


def fit_labelled(series: Series, labels: ArrayLike, options: FitOptions) -> StretchFits:
    """`fit_stretches`, on beats and options that have been checked."""
    parts = _parts(labels, series.rr.size)
    fits = {label: _fit_part(series, label, part, options) for label, part in parts.items()}
    if len({fit.blended or fit.method for fit in fits.values()}) > 1:
        note = "The stretches got different methods, which alone can make their QTc differ."
        fits = {label: replace(fit, notes=(*fit.notes, note)) for label, fit in fits.items()}
    return StretchFits(fits)


def _parts(labels: ArrayLike, beats: int) -> dict[Hashable, Mask]:
    import pandas as pd

    given = np.asarray(labels, dtype=object)
    if given.shape != (beats,):
        raise InputError(f"labels has shape {given.shape}; give one for each of {beats} beats.")
    try:
        codes, names = pd.factorize(given)
    except TypeError:
        raise InputError("labels must be names or numbers, one for each beat.") from None
    if len(names) > MAX_LABELS:
        raise InputError(f"There are {len(names)} different labels; give {MAX_LABELS} at most.")
    parts = {name: codes == code for code, name in enumerate(names) if name != ""}
    if not parts:
        raise InputError("No beat has a label; name at least one stretch.")
    return parts


def _fit_part(series: Series, label: Hashable, part: Mask, options: FitOptions) -> QTcFit:
    try:
        fit = fit_series(series.only(part), options)
    except InputError as refusal:
        raise InputError(f"Stretch '{label}': {refusal}") from None
    minutes = series.rr[part].sum() / 60
    note = f"Only the {minutes:.1f} minutes labelled '{label}' were fitted."
    return replace(fit, notes=(note, *fit.notes))


def _row(fit: QTcFit) -> dict[str, object]:
    rr = fit.effective_rr[np.isfinite(fit.qtc)]
    return {
        "method": fit.method,
        "beats": rr.size,
        "qtc_ms": in_ms(fit.mean),
        "qtc_sd_ms": in_ms(fit.sd),
        "qtc_low_ms": in_ms(fit.interval[0]),
        "qtc_high_ms": in_ms(fit.interval[1]),
        "effective_rr_ms": in_ms(rr.mean()),
        "effective_rr_sd_ms": in_ms(rr.std()),
        "slope": fit.slope,
        "lag_s": fit.lag,
        "note": " ".join(fit.notes),
        "verdict": fit.verdict,
    }
