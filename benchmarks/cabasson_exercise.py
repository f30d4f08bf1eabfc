"""Cabasson's model and the hysteresis index on the exercise tests of the ST Change Database."""

from pathlib import Path

import ecgqt
from ecgqt.dynamics.exercise.cabasson import fit_fast_slow
from ecgqt.dynamics.exercise.varadarajan import hysteresis_index
from evaluation.common import METHODS, data_parser, database, print_table, records

PAPER = ["Paper", "", "1.49e-04", "4.96e-05", "", "", "", "", ""]  # Figures 10 and 11


def model_row(record: Path, method: str) -> list[object]:
    """Fit one record in the paper's two steps, and jointly."""
    beats = ecgqt.measure(record.with_suffix(".hea"), method=method)
    row = [record.name, f"{beats.valid.mean():.0%}"]
    try:
        paper, fit = (
            fit_fast_slow(beats.qt, beats.rr, restart=beats.restart, phases="auto", joint=joint)
            for joint in (False, True)
        )
    except ecgqt.InputError as error:
        return [*row, error]
    nmse = paper.nmse, paper.piecewise_nmse, fit.nmse, fit.piecewise_nmse
    slopes = ", ".join(f"{name} {piece.a:.3f}" for name, piece in fit.pieces.items())
    return [*row, *(f"{x:.2e}" for x in nmse), f"{fit.a:.3f}", f"{fit.c:.4f}", slopes]


def hysteresis_row(record: Path, method: str) -> list[object]:
    """Take one record's index from its leads."""
    try:
        found = hysteresis_index(ecgqt.measure_leads(record.with_suffix(".hea"), method=method))
    except ecgqt.InputError as error:
        return [record.name, "", "", "", error]
    leads = ", ".join(f"{index:.3f}" for index in found.per_lead.values())
    return [record.name, f"{found.index:.3f}", leads, f"{found.peak:.0f}", " ".join(found.notes)]


def main() -> None:
    """Print a row for each record, in two tables."""
    parser = data_parser(__doc__)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    args = parser.parse_args()
    found = records(database(args.data, "stdb"))
    fits = ["Two steps", "Two steps, piecewise", "Joint", "Joint, piecewise"]
    print_table(
        ["Record", "Measured", *fits, "a", "c", "a by phase"],
        [PAPER, *(model_row(record, args.method) for record in found)],
    )
    print_table(
        ["Record", "Index", "By lead", "Peak, s", "Notes"],
        (hysteresis_row(record, args.method) for record in found),
    )


if __name__ == "__main__":
    main()
