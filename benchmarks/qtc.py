"""How steady the default QTc is on real records, and how often its interval holds the truth."""

from collections import Counter
from functools import partial

import numpy as np

import ecgqt
from evaluation import qtc_trials, twin
from evaluation.common import data_parser, print_table

METHODS = ("auto", "fridericia")
TRIM_LIMIT_S = 0.010
HALVES_LIMIT_S = 0.020


def _share_over(values: list[float], limit: float) -> str:
    known = np.array(values)[np.isfinite(values)]
    return f"{np.mean(known > limit):.1%}"


def scores(series: list[qtc_trials.Beats], method: str, rounds: int) -> list[object]:
    """Return one method's figures on these records."""
    fit = partial(ecgqt.fit_qtc, method=method)
    hidden = np.array([qtc_trials.hidden_error(beats, fit) for beats in series])
    known = [beats.fitted(fit) for beats in qtc_trials.with_known_qtc(series, rounds)]
    return [
        method,
        _share_over([qtc_trials.trim_shift(beats, fit) for beats in series], TRIM_LIMIT_S),
        _share_over([qtc_trials.halves_gap(beats, fit) for beats in series], HALVES_LIMIT_S),
        f"{1e3 * np.nanmean(np.abs(hidden)):.1f} ({np.isfinite(hidden).sum()})",
        f"{twin.held([each.interval for each in known], twin.QTC):.1%}",
        f"{1e3 * np.median([np.ptp(each.interval) for each in known]):.1f}",
        f"{1e3 * np.percentile([abs(each.mean - twin.QTC) for each in known], 95):.1f}",
    ]


def main() -> None:
    """Print the figures for the held-out half of the subjects, and for the other."""
    parser = data_parser(__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="known QTc laid on each record")
    args = parser.parse_args()
    found = qtc_trials.long_records(args.data)
    header = ["Method", "Trim over 10 ms", "Halves over 20 ms", "Slow beats hidden, ms (records)"]
    header += ["Interval holds", "Median width, ms", "95th centile of error, ms"]
    for held_out, title in ((True, "Held out"), (False, "Tuned on")):
        series = [
            beats for name, beats in found.items() if qtc_trials.is_held_out(name) == held_out
        ]
        print(f"## {title}: {len(series)} records\n")
        print_table(header, (scores(series, method, args.rounds) for method in METHODS))
    fits = [beats.fitted(ecgqt.fit_qtc) for beats in found.values()]
    print("Verdicts of the fit:", dict(Counter(fit.verdict for fit in fits)))
    print("Cautions:", dict(Counter(each.code for fit in fits for each in fit.cautions)))


if __name__ == "__main__":
    main()
