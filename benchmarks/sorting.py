"""Count the beats of each kind that keep a QT, and the marked beats lost to sorting.

Run ``python -m benchmarks.sorting DATA``. The thresholds were set on records of these
databases, so records that were not among them are the fair test.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import ecgqt
from evaluation.beat_labels import SORTED_OUT, read_labels, reasons_at
from evaluation.common import data_parser, print_table, records
from evaluation.reference import Marks, load_ludb, load_qtdb, ludb_records, qtdb_records

KINDS = {"normal": "NLR", "paced": "/", "ventricular": "VE", "fusion": "F", "atrial": "AaSJ"}


def kind_rows(name: str, folder: Path) -> Iterator[list[object]]:
    """Give, for each kind of labelled beat, the share sorted out and the share with a QT."""
    symbols, reasons = [np.empty(0, str)], [np.empty(0, object)]
    for record in records(folder, "atr"):
        labels = read_labels(record)
        symbols.append(labels.symbol)
        reasons.append(reasons_at(labels.r, ecgqt.measure(f"{record}.hea")))
    symbol, reason = np.concatenate(symbols), np.concatenate(reasons)
    for kind, letters in KINDS.items():
        given = reason[np.isin(symbol, list(letters))]
        if given.size:
            sorted_out, kept = np.isin(given, SORTED_OUT).mean(), (given == "").mean()
            yield [name, kind, given.size, f"{sorted_out:.2%}", f"{kept:.2%}"]


def marked_row(
    name: str, paths: list[Path], load: Callable[[Path], tuple[ecgqt.Recording, Marks]]
) -> list[object]:
    """Give the share of cardiologists' marked beats that is withheld for each reason."""
    reason = np.concatenate(
        [reasons_at(marks.r, ecgqt.measure(recording)) for recording, marks in map(load, paths)]
    )
    shares = [(reason == why).mean() for why in SORTED_OUT]
    return [name, reason.size, *(f"{share:.1%}" for share in (sum(shares), *shares))]


def main() -> None:
    """Print both tables."""
    parser = data_parser(__doc__)
    data = parser.parse_args().data
    data = data / "data" if (data / "data").is_dir() else data
    if not records(data / "mitdb", "atr"):
        parser.error(f"{data} holds no mitdb folder; see data/README.md")
    rows = (row for name in ("mitdb", "cpsc2021") for row in kind_rows(name, data / name))
    print_table(["database", "beats", "count", "sorted out", "keep a QT"], rows)
    marked = [
        ("qtdb", qtdb_records(data / "qtdb"), load_qtdb),
        ("ludb", ludb_records(data / "ludb"), load_ludb),
    ]
    rows = (marked_row(name, paths, load) for name, paths, load in marked if paths)
    print_table(["database", "marked beats", "sorted out", *SORTED_OUT], rows)


if __name__ == "__main__":
    main()
