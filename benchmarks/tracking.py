"""How well QT is followed from beat to beat, on real beats laid along known intervals."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ecgqt.simulate import PROTOCOLS
from evaluation.common import METHODS, data_parser, print_table
from evaluation.scoring import Tracking
from evaluation.tracking_cases import subjects, track, tracking_case


def _summary(scores: list[Tracking]) -> list[str]:
    measured, sd, gain = np.transpose(scores)
    return [
        f"{np.median(measured):.1%} ({measured.min():.1%})",
        f"{np.median(sd) * 1e3:.2f} ({sd.max() * 1e3:.2f})",
        f"{np.median(gain):.2f} ({gain[np.abs(gain - 1).argmax()]:.2f})",
        " ".join(f"{value * 1e3:.1f}" for value in sd),
    ]


def main() -> None:
    """Print the median and the worst subject for each protocol, lead set and method."""
    parser = data_parser(__doc__)
    parser.add_argument("--protocols", nargs="+", choices=PROTOCOLS, default=["tilt", "exercise"])
    parser.add_argument("--leads", nargs="+", type=int, choices=[3, 12], default=[3, 12])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--subjects", type=int, default=6, help="how many subjects")
    parser.add_argument("--skip", type=int, default=0, help="pass over this many subjects first")
    parser.add_argument("--duration", type=float, help="seconds (default: the protocol's own)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    names = subjects(args.data, args.subjects, args.skip)
    if len(names) < max(args.subjects, 1):
        parser.error(f"{args.data} has only {len(names)} such subjects in ludb/")

    def rows() -> Iterator[list[object]]:
        for protocol, leads in product(args.protocols, args.leads):
            options = {"protocol": protocol, "leads": leads, "duration": args.duration}
            cases = [tracking_case(args.data, name, seed=args.seed, **options) for name in names]
            for method in args.methods:
                yield [protocol, leads, method, *_summary([track(case, method) for case in cases])]

    print(f"LUDB records {', '.join(names)}: the median subject (and the worst).\n")
    header = ["Protocol", "Leads", "Method", "Measured", "Error SD, ms", "Gain", "Each SD, ms"]
    print_table(header, rows())


if __name__ == "__main__":
    main()
