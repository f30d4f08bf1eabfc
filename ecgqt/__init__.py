"""Beat-by-beat QT and a subject-specific QTc from raw ECG.

Research software, not a medical device.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ecgqt._version import __version__ as __version__

if TYPE_CHECKING:
    from ecgqt.beats import Beats as Beats
    from ecgqt.cohort import batch as batch
    from ecgqt.dynamics import QTcFit as QTcFit
    from ecgqt.dynamics import compare as compare
    from ecgqt.dynamics import fit_fast_slow as fit_fast_slow
    from ecgqt.dynamics import fit_qtc as fit_qtc
    from ecgqt.dynamics import fit_stretches as fit_stretches
    from ecgqt.dynamics import hysteresis_index as hysteresis_index
    from ecgqt.dynamics import paired_tests as paired_tests
    from ecgqt.dynamics import qt_variability as qt_variability
    from ecgqt.errors import InputError as InputError
    from ecgqt.io import read as read
    from ecgqt.pipeline import Analysis as Analysis
    from ecgqt.pipeline import analyze as analyze
    from ecgqt.pipeline import measure as measure
    from ecgqt.pipeline import measure_leads as measure_leads
    from ecgqt.recording import Recording as Recording
    from ecgqt.trials import trial as trial

# Names load on first use, so that the command starts without Numba or SciPy.
_HOMES = {
    "Analysis": "pipeline",
    "Beats": "beats",
    "InputError": "errors",
    "QTcFit": "dynamics",
    "Recording": "recording",
    "analyze": "pipeline",
    "batch": "cohort",
    "fit_qtc": "dynamics",
    "compare": "dynamics",
    "fit_fast_slow": "dynamics",
    "fit_stretches": "dynamics",
    "hysteresis_index": "dynamics",
    "paired_tests": "dynamics",
    "qt_variability": "dynamics",
    "measure": "pipeline",
    "measure_leads": "pipeline",
    "read": "io",
    "trial": "trials",
}
__all__ = list(_HOMES)
_LAYERS = ("dynamics", "io", "preprocess", "report", "simulate", "trials", "waves")


def __getattr__(name: str) -> object:
    if name in _LAYERS:
        return import_module(f"ecgqt.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgqt' has no attribute {name!r}")
    return getattr(import_module(f"ecgqt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
