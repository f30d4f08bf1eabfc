"""Redo the simulation behind Tables I and II of Cabasson 2012.

300 Gaussian T waves move 50 ms earlier, in white noise. Dispersion is the variance of the error.
The paper gives neither the wave's size nor the unit of dispersion, so compare the ranks.
"""

import argparse
from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata

from benchmarks import cabasson_marks as marks
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.mark.carry import T_PATTERN_HZ
from ecgqt.waves.mark.woody import BATCH_BEATS, woody
from ecgqt.waves.windows import ANCHOR, WIDTH, samples, smoothed
from evaluation.common import print_table

BEATS = 300
T_PEAK = ANCHOR + np.linspace(samples(0.30), samples(0.25), BEATS)  # 300 ms after R is our choice
SEARCH = slice(ANCHOR + samples(0.10), ANCHOR + samples(0.50))
NOISE_I, NOISE_II = 0.02, 0.005  # section IV-A

Mark = Callable[[np.ndarray, slice], float]
# Each row's mark, and the paper's dispersion.
TABLE_I = {
    "Maximum": (marks.maximum, 12.50),
    "Maximum/2": (marks.half_maximum, 4.86),
    "Zhang's T end": (marks.zhang_end, 100.74),
    "Laguna's T end": (marks.laguna_end, 50.99),
    "Laguna's T peak": (marks.laguna_peak, 6.20),
}
TABLE_II = {
    "Zhang's T end": (marks.zhang_end, 19.86),
    "Laguna's T end": (marks.laguna_end, 11.23),
    "Laguna's T peak": (marks.laguna_peak, 2.26),
    "Sahambi's T end": (marks.sahambi_end, 3.50),
}
PAPER_WOODY = 0.31  # Table II


def noisy_waves(height: float, width: float, noise: float, seed: int) -> np.ndarray:
    """Return beats x samples; `width` is the Gaussian's SD in s."""
    distance = (np.arange(WIDTH) - T_PEAK[:, None]) / WORKING_FS_HZ
    clean = height * np.exp(-0.5 * (distance / width) ** 2)
    return clean + np.random.default_rng(seed).normal(0, noise, clean.shape)


def in_batches(waves: np.ndarray, anchor: Mark, *, improved: bool = True) -> np.ndarray:
    """Align each batch of ten, and join the batches by a mark on their low-passed averages."""
    batch = np.arange(BEATS) // BATCH_BEATS
    start, stop = (np.full(batch[-1] + 1, float(edge)) for edge in (SEARCH.start, SEARCH.stop))
    signal, origins = waves.reshape(1, -1).astype(np.float32), np.arange(BEATS) * float(WIDTH)
    delay, averages = woody(signal, origins, batch, start, stop, improved=improved)
    return delay + one_by_one(smoothed(averages, T_PATTERN_HZ)[0], anchor)[batch]


def one_by_one(waves: np.ndarray, mark: Mark) -> np.ndarray:
    """Mark each wave by itself."""
    return np.array([mark(wave, SEARCH) for wave in waves])


def dispersion(runs: list[np.ndarray]) -> float:
    """Return the variance of the error in ms^2, averaged over the runs."""
    return float(np.var((np.array(runs) - T_PEAK) * 1e3 / WORKING_FS_HZ, axis=1).mean())


def print_ranked(title: str, figures: dict[str, tuple[float, float]]) -> None:
    """Print our dispersion and the paper's, each with its rank."""
    ranks = rankdata(list(figures.values()), axis=0).astype(int)
    print_table(
        [title, "Here, ms²", "Rank", "Paper", "Rank"],
        (
            [name, f"{ours:.2f}", our_rank, f"{theirs:.2f}", their_rank]
            for (name, (ours, theirs)), (our_rank, their_rank) in zip(
                figures.items(), ranks, strict=True
            )
        ),
    )


def main() -> None:
    """Print both tables, and plain Woody beside the improved."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--height", type=float, default=0.15, help="of the T wave, mV")
    parser.add_argument("--width", type=float, default=0.04, help="its SD, s")
    parser.add_argument("--runs", type=int, default=10)
    args = parser.parse_args()
    noisy, quiet = (
        [noisy_waves(args.height, args.width, noise, seed) for seed in range(args.runs)]
        for noise in (NOISE_I, NOISE_II)
    )

    def batched(runs: list[np.ndarray], anchor: Mark = marks.half_maximum, **how: bool) -> float:
        return dispersion([in_batches(waves, anchor, **how) for waves in runs])

    anchors = {name: (batched(noisy, mark), paper) for name, (mark, paper) in TABLE_I.items()}
    print_ranked("Table I: anchor", anchors)
    methods = {"Improved Woody in batches": (batched(quiet), PAPER_WOODY)} | {
        name: (dispersion([one_by_one(waves, mark) for waves in quiet]), paper)
        for name, (mark, paper) in TABLE_II.items()
    }
    print_ranked("Table II: method", methods)
    print_table(
        ["Noise SD, mV", "Improved Woody, ms²", "Plain Woody, ms²"],
        (
            [noise, f"{batched(runs):.2f}", f"{batched(runs, improved=False):.2f}"]
            for noise, runs in ((NOISE_II, quiet), (NOISE_I, noisy))
        ),
    )


if __name__ == "__main__":
    main()
