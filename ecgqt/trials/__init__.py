"""From a trial's ECGs to each drug's effect on QTc."""

from importlib import import_module
from typing import TYPE_CHECKING

from ecgqt.trials.answers.trial_result import Trial
from ecgqt.trials.running.conduct import trial
from ecgqt.trials.running.example import simulate_trial

if TYPE_CHECKING:
    from ecgqt.trials.showing.trial_plots import (
        plot_concentration,
        plot_correction,
        plot_delay,
        plot_residuals,
        plot_time_course,
    )

__all__ = [
    "Trial",
    "plot_concentration",
    "plot_correction",
    "plot_delay",
    "plot_residuals",
    "plot_time_course",
    "simulate_trial",
    "trial",
]


# The plots load on first use, so that a trial needs no Matplotlib.
def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'ecgqt.trials' has no attribute {name!r}")
    return getattr(import_module("ecgqt.trials.showing.trial_plots"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
