"""Pueyo's profile: its solver beside DIRECT, its recovery of a known memory, and its time.

Run from the top of the checkout: python -m benchmarks.pueyo
"""

import time

import numpy as np

from ecgqt import fit_qtc
from evaluation import twin_models as paper
from evaluation.common import print_table

SEEDS = 10
CASES = [
    ("Exponential", 240, "logarithmic"),
    ("Exponential", 240, "parabolic"),
    ("Exponential", 20, "logarithmic"),
    ("Humped", 240, "logarithmic"),
    ("Humped", 20, "logarithmic"),
]
DIRECT_EVALUATIONS = 10_000
FAMILY = "parabolic"


def timed(function, *arguments):
    """The result, and the seconds of CPU it took."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def against_direct(size):
    """Both solvers on the paper's own objective, with `size` weights."""
    rr = np.random.default_rng(0).uniform(0.6, 1.1, 500)
    qt = paper.qt_from(rr, paper.exponential(size / 4, size))
    row = [size]
    for weights, seconds in (
        timed(paper.by_direct, qt, rr, size, FAMILY, DIRECT_EVALUATIONS),
        timed(paper.unregularised, qt, rr, size, FAMILY),
    ):
        row.append(f"{1000 * paper.residual(qt, rr, weights, FAMILY):.4f} ms in {seconds:.3f} s")
    return row


def recovery(name, weights, minutes, family):
    """The worst lag and SD over the seeds, and the median share of the weight that is misplaced."""
    results = []
    for seed in range(SEEDS):
        rr = paper.holter_rr(minutes, seed)
        qt = paper.qt_from(rr, weights, family, seed=seed)
        fit = fit_qtc(qt, rr, "pueyo")
        free = paper.unregularised(qt, rr, fit.profile.size, fit.family)
        truth = np.pad(weights, (0, free.size))[: free.size]
        errors = fit.lag / paper.lag(weights, rr) - 1, fit.sd / paper.JITTER - 1
        misplaced = [np.abs(found - truth).sum() / 2 for found in (fit.profile, free)]
        results.append(np.abs([*errors, *misplaced]))
    figures = [*np.max(results, axis=0)[:2], *np.median(results, axis=0)[2:]]
    return [f"{name}, {family}, {minutes} minutes", *(f"{figure:.1%}" for figure in figures)]


def main():
    """Print the tables."""
    memories = {"Exponential": paper.exponential(), "Humped": paper.humped()}
    print_table(
        ["Memory", "Worst lag error", "Worst SD error", "Weight misplaced", "Without the penalty"],
        (recovery(name, memories[name], minutes, family) for name, minutes, family in CASES),
    )
    print_table(["Weights", "DIRECT's residual", "Ours"], map(against_direct, (5, 20)))
    rr = paper.holter_rr(24 * 60)
    for name, weights in memories.items():
        _, seconds = timed(fit_qtc, paper.qt_from(rr, weights), rr, "pueyo")
        print(f"{name}, a day of {rr.size:,} beats, ten models: {seconds:.1f} s of CPU")


if __name__ == "__main__":
    main()
