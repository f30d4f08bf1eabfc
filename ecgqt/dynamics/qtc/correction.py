"""What a fit learns about a subject."""

from dataclasses import dataclass, field

from ecgqt.dynamics.curves import Curve, Regression
from ecgqt.dynamics.memory import Memory
from ecgqt.dynamics.uncertainty.margins import Margins
from ecgqt.dynamics.uncertainty.paper_intervals import Interval


@dataclass(frozen=True)
class Correction:
    """All that carries over from one recording to another."""

    method: str
    memory: Memory
    curve: Curve
    rr_range: Interval | None = None  # of the effective RR it was fitted on
    margins: Margins | None = None  # None for a fixed formula
    confidence: dict[str, Interval] = field(default_factory=dict)
    regressions: dict[str, Regression] = field(default_factory=dict)
