"""How well a drug is followed that flattens, notches and lengthens the T wave over an hour."""

from itertools import product

import numpy as np

import ecgqt
from ecgqt.waves.mark.methods import T_ENDS
from evaluation.common import data_parser, print_table
from evaluation.drug_case import drug_case, score_drug
from evaluation.tracking_cases import subjects


def main() -> None:
    """Print each subject's figures for each lead set and kind of T end."""
    parser = data_parser(__doc__)
    parser.add_argument("--leads", nargs="+", type=int, choices=[1, 3, 12], default=[1, 3, 12])
    parser.add_argument("--subjects", type=int, default=6, help="how many subjects")
    parser.add_argument("--skip", type=int, default=0, help="pass over this many subjects first")
    args = parser.parse_args()
    names = subjects(args.data, args.subjects, args.skip)

    def row(leads: int, t_end: str) -> list[object]:
        cases = (drug_case(args.data, name, leads=leads) for name in names)
        scores = [score_drug(case, ecgqt.measure(case.recording, t_end=t_end)) for case in cases]
        measured, recovered, step = np.transpose(scores)
        return [
            leads,
            t_end,
            f"{np.median(measured):.1%} ({measured.min():.1%})",
            " ".join(f"{share:.0%}" for share in recovered),
            f"{1e3 * np.median(step):.1f} ({1e3 * step.max():.1f})",
        ]

    print(f"LUDB records {', '.join(names)}: the median subject (and the worst).\n")
    header = ["Leads", "T end", "Measured", "Change recovered, each", "Largest step, ms"]
    print_table(header, (row(*choice) for choice in product(args.leads, T_ENDS)))


if __name__ == "__main__":
    main()
