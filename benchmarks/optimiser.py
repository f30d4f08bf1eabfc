"""Time and accuracy of the correction optimiser, beside a plain SciPy nested search.

Run from the top of the checkout: python -m benchmarks.optimiser
"""

import sys
import time
import timeit

import numpy as np

from ecgqt import fit_qtc
from evaluation import twin

SEEDS = 100
DAY_BEATS = 100_000
MAX_SD_RATIO = 1.005
MIN_SPEED_UP = 10


def fit_seconds(qt, rr, **options):
    """Best of five runs, so that compilation is left out."""
    return min(timeit.repeat(lambda: fit_qtc(qt, rr, **options), number=1, repeat=5))


def against_twin(name, qt, rr):
    """Print the unweighted fit beside the nested search; return whether it meets its targets."""
    start = time.perf_counter()
    baseline = twin.nested_search(qt, rr)
    slow = time.perf_counter() - start
    options = {"method": "jacquemet", "weighted": False}
    ratio, fast = fit_qtc(qt, rr, **options).sd / baseline, fit_seconds(qt, rr, **options)
    print(
        f"{name}, {rr.size} beats: SD {ratio:.4f} of SciPy's, in {1000 * fast:.1f} ms against "
        f"{1000 * slow:.0f} ms ({slow / fast:.0f} times faster); "
        f"defaults {1000 * fit_seconds(qt, rr):.1f} ms"
    )
    return ratio <= MAX_SD_RATIO and slow / fast >= MIN_SPEED_UP


def recovery():
    """Print the worst errors, and how often the interval holds the truth, over many tilt tests."""
    series = [twin.simulate(twin.TILT, seed) for seed in range(SEEDS)]
    drifting = [(qt + twin.drift(qt.size, seed), rr) for seed, (qt, rr) in enumerate(series)]
    for name, cases, weighted in (
        ("unweighted", series, False),
        ("weighted", series, True),
        ("weighted, with drift", drifting, True),
    ):
        fits = [fit_qtc(qt, rr, weighted=weighted) for qt, rr in cases]
        tau = max(abs(fit.tau / twin.TAU - 1) for fit in fits)
        qtc = max(abs(fit.mean - twin.QTC) for fit in fits)
        held = np.mean([fit.interval[0] <= twin.QTC <= fit.interval[1] for fit in fits])
        print(
            f"{SEEDS} tilt tests, {name}: worst tau {tau:.1%} off, worst QTc {1000 * qtc:.2f} ms "
            f"off, interval holds the truth in {held:.0%}"
        )


def main():
    """Run all; exit non-zero if a target against SciPy is missed."""
    met = [
        against_twin("Tilt", *twin.simulate(twin.TILT)),
        against_twin("Exercise", *twin.simulate(twin.EXERCISE, family="tanh", gamma=1.6)),
    ]
    day = [(70 * lap + minute, rr) for lap in range(22) for minute, rr in twin.TILT]
    qt, rr = (values[:DAY_BEATS] for values in twin.simulate(day))
    print(f"A day, {rr.size} beats: defaults {1000 * fit_seconds(qt, rr):.0f} ms")
    recovery()
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
