"""Read a NumPy array of samples, mapped into memory."""

import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.contents import Channel, Contents, held
from ecgqt.io.samples.sample_table import assumed_unit, contents_of
from ecgqt.io.samples.sample_times import is_rising
from ecgqt.io.text.number_table import Column, Table

_FORMAT = "NumPy array"
_HEAD_ROWS = 10_000  # for speed: a column of times is told from these


def recognises(head: bytes) -> bool:
    """Tell whether a file that begins with `head` is a ``.npy``."""
    return head.startswith(np.lib.format.MAGIC_PREFIX)


def read_contents(path: Path) -> Contents:
    """Open the array `path`. Its longer axis is time."""
    array = _mapped(path)
    if array.dtype.kind not in "iuf":
        raise InputError("The array does not hold plain real numbers; save it as floats.")
    signal = np.asarray(array).squeeze()
    if signal.ndim not in (1, 2) or not signal.size:
        raise InputError(f"The array has shape {array.shape}; save one ECG as samples x leads.")
    signal = signal.reshape(len(signal), -1)
    if signal.shape[1] > signal.shape[0]:
        signal = signal.T
    limits.require_channels(signal.shape[1])
    if signal.shape[1] > 1 and any(is_rising(lead[:_HEAD_ROWS]) for lead in signal.T):
        return _with_times(signal)
    unit, note = assumed_unit(list(signal.T))
    channels = [Channel(f"lead{n + 1}", unit, None, len(signal)) for n in range(signal.shape[1])]
    return Contents(_FORMAT, channels, held(signal), [note])


def _with_times(signal: np.ndarray) -> Contents:
    """Times may hide gaps, so such an array is read whole, as a table is."""
    limits.require_held(signal.size)
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(signal.T), signal.T, np.nan).astype(np.float64)
    columns = [Column(n, heading="", name="", unit=None, values=v) for n, v in enumerate(values)]
    rows = np.arange(1, len(signal) + 1)
    return contents_of(Table([], columns, lines=rows, empty_lines=rows[:0]), _FORMAT)


def _mapped(path: Path) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):  # of headers that Python 2 wrote
            return np.lib.format.open_memmap(path, mode="r")  # never unpickles
    except (ValueError, TypeError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(
            "The array is cut short or damaged, or holds Python objects; save it again as "
            "floats with numpy.save."
        ) from error
