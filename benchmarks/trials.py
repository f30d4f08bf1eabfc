"""A trial's estimates against R's and against known effects, and its time and memory."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ecgqt
from benchmarks.speed import run
from ecgqt.trials import simulate_trial
from evaluation.common import data_parser, database, print_table
from evaluation.trial_tables import DESIGNS, FDA_COLUMNS, SLOPE, simulate_table, true_effects

BOUNDED = ["estimate", "lower", "upper"]
PARTS = ("fda", "coverage", "holters")


def _fda(args: argparse.Namespace, folder: Path) -> None:
    table = database(args.data, "ecgrdvq") / "SCR-002.Clinical.Data.csv"
    columns = [f"--column={role}={heading}" for role, heading in FDA_COLUMNS.items()]
    done = run("ecgqt", "trial", table, "--out", folder / "fda", *columns)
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


def main() -> None:
    """Print the tables."""
    parser = data_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--tables", type=int, default=1000, help="simulations of each design")
    parser.add_argument("--subjects", type=int, default=8, help="in the smaller trial of Holters")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for part in args.parts:
            {"fda": _fda, "coverage": _coverage, "holters": _holters}[part](args, Path(folder))


if __name__ == "__main__":
    main()
