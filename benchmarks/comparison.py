"""Every rate correction on every real record of ten minutes or more, as in Jacquemet's Figure 8.

A QT Database record whose source is also present is listed, but left out of the statistics.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pandas as pd

import ecgqt
from ecgqt.dynamics.qtc.comparison import ERROR_COLUMNS, compare, paired_tests
from ecgqt.dynamics.qtc.individual import UNRELIABLE_FIT
from evaluation.common import data_parser, print_table, records
from evaluation.qtc_trials import DATABASES, EXCERPT_PREFIX, LEAST_DURATION_S

SHOWN = ("jacquemet", "halamek", "pueyo", "veski", "fridericia")
REFERENCE = "jacquemet"
# The steps that the paper reports as gains (section 4.5).
FIGURE_8 = (
    "bazett",
    "sagie",
    "karjalainen",
    "halamek",
    "pueyo_arx",
    "jacquemet_unweighted",
    REFERENCE,
)


@dataclass(frozen=True)
class Compared:
    """One record's comparison."""

    record: Path
    measured: float
    table: pd.DataFrame


def label(record: Path) -> str:
    """Return the record's folder and name."""
    return f"{record.parent.name}/{record.name}"


def compare_record(record: Path) -> Compared:
    """Measure one record, and compare the methods on it."""
    recording = ecgqt.read(record.with_suffix(".hea"))
    if recording.duration < LEAST_DURATION_S:
        raise ecgqt.InputError(f"It lasts only {recording.duration / 60:.1f} minutes.")
    beats = ecgqt.measure(recording)
    table = compare(beats.qt, beats.rr, restart=beats.restart, repaired=beats.rr_repaired)
    return Compared(record, beats.valid.mean(), table)


def record_row(result: Compared) -> list[object]:
    """Return the SD and held-out error of a few methods, and which methods have no figure."""
    table = result.table
    errors = [f"{table.sd_ms[row]:.1f}, {table.held_out_ms[row]:.1f}" for row in SHOWN]
    missing = [" ".join(table.index[table[column].isna()]) for column in ERROR_COLUMNS]
    return [label(result.record), f"{result.measured:.0%}", *errors, *missing]


def print_summary(title: str, results: list[Compared]) -> None:
    """Print Figure 8, fitted and held out, over the records where every method has both."""
    tables = [each.table for each in results if each.table.held_out_ms.notna().all()]
    print(f"{title}: {len(tables)} of {len(results)} have every figure\n")
    if len(tables) < 2:
        return
    stacked = pd.concat(tables)
    columns = {}
    for column in ERROR_COLUMNS:
        tests = paired_tests(tables, column=column)
        columns[column] = tests.apply("{0.mean_ms:.1f} ± {0.sd_ms:.1f}".format, axis=1)
        columns[f"median {column}"] = stacked[column].groupby("method").median().round(1)
        columns[f"p, {column} against {REFERENCE}"] = tests[f"p_{REFERENCE}"].map("{:.1g}".format)
        columns[f"p, {column} against the paper's next"] = {
            row: f"{tests.at[row, f'p_{after}']:.1g}" for row, after in pairwise(FIGURE_8)
        }
    columns["median size of r"] = stacked.rr_correlation.abs().groupby("method").median().round(2)
    summary = pd.DataFrame(columns, index=tables[0].index).fillna("")
    print_table(["Method", *summary], summary.itertuples())


def main() -> None:
    """Print a row for each record, the refusals, and the statistics."""
    parser = data_parser(__doc__)
    parser.add_argument("--databases", nargs="+", default=DATABASES)
    parser.add_argument("--csv", type=Path, help="a new file for every record's whole table")
    args = parser.parse_args()
    if args.csv and args.csv.exists():
        parser.error(f"{args.csv} exists")
    results, refusals = [], []
    for record in (path for name in args.databases for path in records(args.data / name)):
        try:
            results.append(compare_record(record))
        except ecgqt.InputError as refusal:
            refusals.append([label(record), refusal])
    print_table(["Refused", "Why"], refusals)
    if not results:
        parser.error(f"{args.data} holds no record that can be compared")
    if args.csv:
        tables = {label(each.record): each.table for each in results}
        pd.concat(tables, names=["record"]).to_csv(args.csv)
    print("SD of QTc, held-out error, in ms\n")
    print_table(
        ["Record", "Measured", *SHOWN, "No SD", "No held-out error"],
        map(record_row, results),
    )
    excerpts = {EXCERPT_PREFIX + each.record.name for each in results}
    print("Excerpts:", *(each.record.name for each in results if each.record.name in excerpts))
    distinct = [each for each in results if each.record.name not in excerpts]
    print_summary("\nAll other records", distinct)
    sound = [each for each in distinct if UNRELIABLE_FIT not in each.table.note[REFERENCE]]
    print_summary("Those where the full model passes its checks", sound)
    print_summary(
        "Exercise tests", [each for each in distinct if each.record.parent.name == "stdb"]
    )


if __name__ == "__main__":
    main()
