"""A trial's estimates against R's and against known effects, and its time and memory."""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom
from threadpoolctl import threadpool_limits

import ecgqt
from benchmarks.speed import run
from ecgqt.trials import simulate_trial
from ecgqt.trials.endpoints import LIMIT_MS
from evaluation import trial_designs
from evaluation.common import data_parser, database, print_table
from evaluation.trial_designs import Design, simulate_design
from evaluation.trial_tables import DESIGNS, SLOPE, simulate_table, true_effects

BOUNDED = ["estimate", "lower", "upper"]
MOST_WRONG_SHARE = 0.05
LARGE = {
    "ascending doses": Design(
        doses=(1, 3, 10, 30, 100, 300), subjects=100, on_placebo=200, days=(-1, 1, 7)
    ),
    "crossover of 28 days": Design(
        subjects=43, on_placebo=43, is_crossover=True, days=tuple(range(1, 29))
    ),
}


def _fda(args: argparse.Namespace, folder: Path) -> None:
    table = database(args.data, "ecgrdvq") / "SCR-002.Clinical.Data.csv"
    done = run("ecgqt", "trial", table, "--out", folder / "fda")
    by_time, models = (
        pd.read_csv(folder / "fda" / f"{n}.csv") for n in ("by_time", "concentration")
    )
    reference = json.loads((table.parents[2] / "trials" / "ecgrdvq_reference.json").read_text())
    rows = []
    for drug, known in reference["drugs"].items():
        ours, model = (
            t[(t["treatment"] == drug) & (t["endpoint"] == "qtcf")][BOUNDED].to_numpy()
            for t in (by_time, models)
        )
        paired = pd.DataFrame(known["QTcF"]["paired"])[BOUNDED].to_numpy()
        at_cmax = [known["QTcF"]["white_paper"]["at_cmax"]["kenward_roger"][n] for n in BOUNDED]
        shown = (
            "{:.1f} ({:.1f} to {:.1f})".format(*r) for r in (ours[ours[:, 0].argmax()], *model)
        )
        gaps = (f"{np.abs(gap).max():.5f}" for gap in (ours - paired, model - at_cmax))
        rows.append([drug, *shown, *gaps])
    print_table(["Drug", "Peak", "At Cmax", "From R's by time", "From R's at Cmax"], rows)
    print(f"From start to exit: {done.seconds:.1f} s, {done.peak_mb:.0f} MB\n")


def _adeg(args: argparse.Namespace, folder: Path) -> None:
    table = database(args.data, "cipa_adeg") / "adeg.csv.gz"
    done = run("ecgqt", "trial", table, "--out", folder / "adeg")
    ours = pd.read_csv(folder / "adeg" / "by_time.csv").query("endpoint == 'qtcf'")
    adeg = pd.read_csv(table, low_memory=False).query("PARAMCD == 'QTCF' and NRRLT > 0")
    known = adeg.groupby(["TRTA", "APERDAY", "NRRLT"])["CCOMPCHG"].mean()
    gaps = ours.join(known, on=["treatment", "day", "time_h"]).eval("abs(estimate - CCOMPCHG)")
    worst = gaps.groupby(ours["treatment"]).max()
    print_table(
        ["Arm", "From FDA's mean CCOMPCHG, at most"], [[d, f"{g:.4f}"] for d, g in worst.items()]
    )
    print(f"From start to exit: {done.seconds:.1f} s, {done.peak_mb:.0f} MB\n")


def _is_excluded(name: str, effect_ms: float, seed: int) -> bool:
    table = simulate_design(trial_designs.DESIGNS[name], effect_ms, seed)
    return ecgqt.trial(table).conclusions["drug"].answer == "excluded"


def _answers(args: argparse.Namespace, _: Path) -> None:
    """Exit with 1 if a drug at the limit is excluded more often than chance explains."""
    allowed = binom.ppf(1 - 0.05 / len(trial_designs.DESIGNS), args.answers, MOST_WRONG_SHARE)
    failed = []

    def row(name: str) -> list[str]:
        def excluded(effect_ms: float, count: int) -> int:
            return sum(pool.map(partial(_is_excluded, name, effect_ms), range(count), chunksize=5))

        harmful, harmless = excluded(LIMIT_MS, args.answers), excluded(0.0, args.harmless)
        failed.extend([name] if harmful > allowed else [])
        return [name, f"{harmful / args.answers:.1%}", f"{harmless / args.harmless:.1%}"]

    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        print_table(["Excluded", "A drug of 10 ms", "Of 0 ms"], map(row, trial_designs.DESIGNS))
    if failed:
        sys.exit(f"Excluded in over {allowed / args.answers:.1%}: {', '.join(failed)}")


def _size(_: argparse.Namespace, folder: Path) -> None:
    rows = []
    for name, design in LARGE.items():
        table, rng = simulate_design(design, 10, 0), np.random.default_rng(0)
        usual = {"pr_ms": 160, "qrs_ms": 90, "jtpeak_ms": 220, "tpeak_tend_ms": 85}
        table = table.assign(**{c: rng.normal(ms, 5, len(table)) for c, ms in usual.items()})
        table.round(2).to_csv(folder / "large.csv", index=False)
        done = run("ecgqt", "trial", folder / "large.csv", "--out", folder / name)
        rows.append([name, f"{len(table):,}", f"{done.seconds:.1f}", f"{done.peak_mb:.0f}"])
    print_table(["Design", "Rows", "Seconds", "MB"], rows)


def _coverage(args: argparse.Namespace, _: Path) -> None:
    rows = []
    for design in DESIGNS:
        by_time, at_cmax, paired = [], [], []
        for seed in range(args.tables):
            result = ecgqt.trial(simulate_table(design, seed))
            times = result.by_time[result.by_time["endpoint"] == "qtcf"]
            by_time.append((times["lower"] <= true_effects()) & (true_effects() <= times["upper"]))
            model = result.concentration.iloc[0]
            truth = SLOPE * model["cmax"]
            at_cmax.append(model["lower"] <= truth <= model["upper"])
            paired.append(model["paired_lower"] <= truth <= model["paired_upper"])
        shares = np.mean(by_time, axis=0)
        beside = f"{np.mean(paired):.1%}" if design == "crossover" else ""
        rows.append(
            [design, f"{shares.min():.1%} to {shares.max():.1%}", f"{np.mean(at_cmax):.1%}", beside]
        )
    print_table(["Design", "Each time point", "At Cmax", "From paired differences"], rows)


def _holters(args: argparse.Namespace, folder: Path) -> None:
    rows = []
    for subjects in (args.subjects, 10 * args.subjects):
        table = simulate_trial(folder / f"holters{subjects}", subjects=subjects)
        out = folder / f"results{subjects}"
        first, again = (run("ecgqt", "trial", table, "--out", out) for _ in range(2))
        peak = pd.read_csv(out / "by_time.csv").query("time_h == 2").set_index("endpoint")
        effects = (
            "{:.1f} ({:.1f} to {:.1f})".format(*peak.loc[e, BOUNDED]) for e in ("qtci", "qtcf")
        )
        rows.append(
            [
                subjects,
                *effects,
                f"{first.seconds:.1f}",
                f"{again.seconds:.1f}",
                f"{first.peak_mb:.0f}",
            ]
        )
    print_table(["Subjects", "QTcI", "QTcF", "Seconds", "A rerun", "Largest process, MB"], rows)


# Those that start the command come first, as it inherits this process's peak of memory.
PARTS = {
    "fda": _fda,
    "size": _size,
    "holters": _holters,
    "adeg": _adeg,
    "coverage": _coverage,
    "answers": _answers,
}


def main() -> None:
    """Print the tables."""
    parser = data_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--tables", type=int, default=1000, help="simulations of each design")
    parser.add_argument("--answers", type=int, default=500, help="tables of a 10 ms drug")
    parser.add_argument("--harmless", type=int, default=200, help="tables of a drug of no effect")
    parser.add_argument("--subjects", type=int, default=8, help="in the smaller trial of Holters")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for part in args.parts:
            PARTS[part](args, Path(folder))


if __name__ == "__main__":
    main()
