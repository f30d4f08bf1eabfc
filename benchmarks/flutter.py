"""QT under flutter waves, on the subjects of the tracking benchmark.

The shift is the mean QT with flutter less that of the same recording without it, on the beats
measured in both.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ecgqt
from evaluation.common import data_parser, print_table
from evaluation.scoring import qt_errors
from evaluation.tracking_cases import subjects, tracking_case

CASES = {
    "block changes every beat": {},
    "220 a minute": {"flutter_rate": 220},
    "350 a minute": {"flutter_rate": 350},
    "block held 5 s": {"hold": 5},
    "block held 20 s": {"hold": 20},
    "block held 60 s": {"hold": 60},
    "12 leads": {"leads": 12},
    "P wave left in": {"p_wave": True},
    "not locked": {"locked": False},
    "not locked, held 20 s": {"locked": False, "hold": 20},
    "not cancelled": {"switch": False},
}


def score(data: Path, subject: str, switch: bool | str = "auto", **case: float) -> list[float]:
    """Return the share measured, the error SD, the shift, and the first two without flutter."""
    errors = []
    for size in (0.1, 0.0):
        truth = tracking_case(data, subject, protocol="flutter", flutter=size, **case)
        errors.append(qt_errors(truth, ecgqt.measure(truth.recording, flutter=size > 0 and switch)))
    (measured, sd), clean = ([np.isfinite(e).mean(), np.nanstd(e) * 1e3] for e in errors)
    return [measured, sd, abs(np.nanmean(errors[0] - errors[1])) * 1e3, *clean]


def main() -> None:
    """Print the median and the worst subject for each kind of flutter."""
    parser = data_parser(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--subjects", type=int, default=6, help="how many subjects")
    parser.add_argument("--skip", type=int, default=0, help="pass over this many subjects first")
    parser.add_argument("--duration", type=float, default=300.0, help="seconds")
    args = parser.parse_args()
    names = subjects(args.data, args.subjects, args.skip)

    def rows() -> Iterator[list[str]]:
        for case in args.cases:
            scores = [
                score(args.data, name, duration=args.duration, **CASES[case]) for name in names
            ]
            yield [
                case,
                *(
                    f"{np.median(column):.0%} ({column.min():.0%})"
                    if number % 3 == 0
                    else f"{np.median(column):.1f} ({column.max():.1f})"
                    for number, column in enumerate(np.transpose(scores))
                ),
            ]

    print(f"LUDB records {', '.join(names)}: the median subject (and the worst).\n")
    header = ["Case", "Measured", "Error SD, ms", "Shift, ms", "No wave: measured", "No wave: SD"]
    print_table(header, rows())


if __name__ == "__main__":
    main()
