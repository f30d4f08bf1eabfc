"""QT on ten-second strips: on drugs, in twelve leads, in lead II, and behind a high-pass filter.

A strip's QT is the median of its measured beats. A second table shows the error that is left if
the most doubtful of the measured strips are withheld too.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ecgqt
from ecgqt._types import Floats
from ecgqt.waves.mark.methods import T_ENDS
from evaluation.common import data_parser, print_table
from evaluation.folds import PARTS, part_of, unseen
from evaluation.scoring import GROSS_S, match, median_error
from evaluation.strips import (
    DRUG_SET,
    TWELVE_LEAD_SETS,
    Strip,
    behind_high_pass,
    load_strip,
    one_lead,
    strip_records,
)

SHARES_WITHHELD = (0.0, 0.02, 0.05, 0.1, 0.2, 0.5)
T_PEAK_TOLERANCE_S = 0.02


class Row(NamedTuple):
    """One view of one strip, in seconds."""

    name: str
    reference: float
    qt: float
    doubt: float
    filtered: bool  # according to ecgqt
    qrs_error: float
    t_peak_error: float


def _median(values: Floats) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _row(name: str, strip: Strip, t_end: str) -> Row:
    beats = ecgqt.measure(strip.recording, t_end=t_end)
    t_peak = np.nan
    if strip.marks is not None:
        found = np.append(beats.t_peak, np.nan)[match(strip.marks.r, beats.r)]
        t_peak = _median(found - strip.marks.t_peak)
    return Row(
        name=name,
        reference=strip.qt,
        qt=_median(beats.qt),
        doubt=_median(beats.doubt),
        filtered=beats.high_pass is not None,
        qrs_error=_median(beats.qrs_off - beats.q_on) - strip.qrs,
        t_peak_error=t_peak,
    )


def views(database: str, record: Path, t_end: str) -> Iterator[tuple[str, Row]]:
    """Measure each view of a strip. Behind the filter, the reference is lead II without it."""
    strip, name = load_strip(database, record), f"{database}/{record.name}"
    if database == DRUG_SET:
        yield "FDA's drug strips", _row(name, strip, t_end)
        return
    yield "12 leads", _row(name, strip, t_end)
    lead = one_lead(strip.recording)
    plain = _row(name, strip._replace(recording=lead), t_end)
    yield "Lead II", plain
    if np.isfinite(plain.qt):
        filtered = Strip(behind_high_pass(lead, 1.0, order=2), plain.qt, np.nan, None)
        yield "Lead II behind 1 Hz", _row(name, filtered, t_end)


def centred_errors(rows: list[Row]) -> Floats:
    """Return each strip's QT error less the median error of its database."""
    errors = np.array([row.qt - row.reference for row in rows])
    databases = np.array([row.name.split("/")[0] for row in rows])
    for database in set(databases):
        errors[databases == database] -= median_error(errors[databases == database])
    return errors


def _gross_and_sd(errors: Floats) -> list[str]:
    return [f"{np.mean(np.abs(errors) > GROSS_S):.1%}", f"{1e3 * errors.std(ddof=1):.1f}"]


def _scores(rows: list[Row]) -> list[object]:
    errors = centred_errors(rows)
    measured = np.isfinite(errors)
    reference, qt = np.array([(row.reference, row.qt) for row in rows])[measured].T
    return [
        len(rows),
        f"{measured.mean():.1%}",
        *_gross_and_sd(errors[measured]),
        f"{1e3 * np.mean(qt - reference):+.1f}",
        f"{np.polyfit(reference, qt, 1)[0]:.2f}",
        f"{np.mean([row.filtered for row in rows]):.1%}",
    ]


def _by_doubt(rows: list[Row]) -> list[str]:
    errors = centred_errors(rows)[np.argsort([row.doubt for row in rows])]
    errors = errors[np.isfinite(errors)]
    kept = (errors[: round((1 - share) * len(errors))] for share in SHARES_WITHHELD)
    return [", ".join(_gross_and_sd(part)) for part in kept]


def _other_marks(rows: list[Row]) -> str:
    qrs, t_peak = np.array([row[-2:] for row in rows if row.name.startswith("ludb/")]).T
    near = np.abs(t_peak - _median(t_peak)) <= T_PEAK_TOLERANCE_S
    return (
        f"LUDB, 12 leads: QRS duration is off by {1e3 * np.nanmean(qrs):+.1f} ms, with an SD of "
        f"{1e3 * np.nanstd(qrs, ddof=1):.1f}. T peak is within 20 ms of its usual error "
        f"({1e3 * _median(t_peak):+.1f}) in {near.mean():.1%} of {len(near)} strips.\n"
    )


def _report(found: dict[str, list[Row]], worst: int) -> None:
    header = ["Strips", "Measured", "Gross", "SD, ms", "Mean, ms", "Slope", "Filter undone"]
    print_table(["View", *header], ([view, *_scores(rows)] for view, rows in found.items()))
    header = ["Gross and SD in ms, withholding", *(f"{share:.0%}" for share in SHARES_WITHHELD)]
    print_table(header, ([view, *_by_doubt(rows)] for view, rows in found.items()))
    if any(row.name.startswith("ludb/") for row in found.get("12 leads", [])):
        print(_other_marks(found["12 leads"]))
    for view, rows in found.items() if worst else ():
        errors = np.nan_to_num(centred_errors(rows))
        order = np.argsort(-np.abs(errors))[:worst]
        print(f"Worst, {view}:", *(f"{rows[k].name} {1e3 * errors[k]:+.0f}" for k in order), "\n")


def main() -> None:
    """Print a table for the held-out strips, and one for the cross-validated."""
    parser = data_parser(__doc__)
    sets = (DRUG_SET, *TWELVE_LEAD_SETS)
    parser.add_argument("--databases", nargs="+", choices=sets, default=sets)
    parser.add_argument("--t-end", choices=T_ENDS, default="tangent")
    parser.add_argument("--worst", type=int, default=0, metavar="N", help="name N worst strips")
    args = parser.parse_args()
    listed = [(name, path) for name in args.databases for path in strip_records(args.data, name)]
    if not listed:
        parser.error(f"{args.data} holds no strips of {' or '.join(args.databases)}")

    parts = {part: defaultdict(list) for part in PARTS}
    for database, record in listed:
        with unseen(database, record):
            for view, row in views(database, record, args.t_end):
                parts[part_of(database, record)][view].append(row)
    for part, found in parts.items():
        print(f"## `{args.t_end}`, {part}\n")
        _report(found, args.worst)


if __name__ == "__main__":
    main()
