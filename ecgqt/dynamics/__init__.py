"""Intervals to models: memory filters, curve families, the optimiser, and the other papers."""

from ecgqt.dynamics.exercise.cabasson import fit_fast_slow
from ecgqt.dynamics.exercise.varadarajan import hysteresis_index
from ecgqt.dynamics.qtc.comparison import compare, paired_tests
from ecgqt.dynamics.qtc.fit import fit_qtc
from ecgqt.dynamics.qtc.result import QTcFit
from ecgqt.dynamics.qtc.stretches import fit_stretches
from ecgqt.dynamics.qtc.variability import qt_variability

__all__ = [
    "QTcFit",
    "compare",
    "fit_fast_slow",
    "fit_qtc",
    "fit_stretches",
    "hysteresis_index",
    "paired_tests",
    "qt_variability",
]
