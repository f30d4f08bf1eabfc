"""How steady QTc stays through the real exercise tests of the MIT-BIH ST Change Database.

They have no reference QT. The share measured is of the database's own labelled beats.
"""

from pathlib import Path

import numpy as np
import wfdb

import ecgqt
from evaluation.common import METHODS, data_parser, database, print_table, records
from evaluation.reference import BEAT_SYMBOLS
from evaluation.scoring import largest_step, match


def score_record(record: Path, method: str, t_end: str) -> list[object]:
    """Return one row of the table."""
    labels = wfdb.rdann(str(record), "atr")
    recording = ecgqt.read(record.with_suffix(".hea"))
    labelled = labels.sample[np.isin(labels.symbol, list(BEAT_SYMBOLS))] / recording.fs
    beats = ecgqt.measure(recording, method=method, t_end=t_end)
    measured = np.append(beats.valid, False)[match(labelled, beats.r)].mean()
    row = [record.name, len(labelled), f"{measured:.1%}"]
    try:
        individual = ecgqt.fit_qtc(beats.qt, beats.rr)
        fridericia = ecgqt.fit_qtc(beats.qt, beats.rr, method="fridericia")
    except ecgqt.InputError as error:
        return [*row, "", "", "", error]
    figures = individual.sd, fridericia.sd, largest_step(individual.qtc)
    low, high = individual.interval
    qtc = f"{1e3 * individual.mean:.0f} ({1e3 * low:.0f} to {1e3 * high:.0f}), {individual.verdict}"
    return [*row, *(f"{seconds * 1e3:.1f}" for seconds in figures), qtc]


def main() -> None:
    """Print a row for each record."""
    parser = data_parser(__doc__)
    parser.add_argument("--records", nargs="+", help="names (default: all)")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    parser.add_argument("--t-end", default="tangent")
    args = parser.parse_args()
    folder = database(args.data, "stdb")
    found = [path for path in records(folder, "atr") if path.name in (args.records or [path.name])]
    if not found:
        parser.error(f"{folder} holds no such record")
    print_table(
        ["Record", "Beats", "Measured", "QTc SD, ms", "Fridericia SD, ms", "Top step, ms", "QTc"],
        (score_record(record, args.method, args.t_end) for record in found),
    )


if __name__ == "__main__":
    main()
