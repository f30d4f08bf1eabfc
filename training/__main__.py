"""Train the locator on the records in `records.txt`, and write its weights into the package.

With --cross-validate, train on three quarters of the records at a time instead, and score
`ecgqt.measure` on the quarter left out.
"""

from collections import defaultdict
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import DATABASES, ecgqt_tool, errors_by_record, report
from ecgqt.waves.mark import network as shipped
from ecgqt.waves.mark.methods import T_ENDS
from evaluation.common import data_parser
from evaluation.reference import training_records
from training.examples import Example, record_examples, simulated_examples
from training.network import train

NETWORKS = 3  # where they disagree, the confidence falls; chosen by eye
STEPS = 2500  # for speed: three times as many did no better on records left out
FOLDS = 4  # chosen by eye
RECORDS = training_records()


@cache
def _examples(data: Path) -> list[Example]:
    return [e for record in RECORDS for e in record_examples(data, record)] + simulated_examples()


def _left_out(fold: int) -> list[str]:
    return RECORDS[fold::FOLDS] if fold < FOLDS else []


def _networks(data: Path, fold: int, keep: Path) -> list[shipped.Weights]:
    """Train without one fold, or on every record if `fold` is `FOLDS`; reuse what `keep` holds."""
    networks = []
    for number in range(NETWORKS):
        seed = 10 * (number + 1) + fold
        file = keep / f"seed{seed}.npz"
        if not file.exists():
            print(f"Training {file}", flush=True)
            examples = [e for e in _examples(data) if e.record not in _left_out(fold)]
            np.savez(file, **train(examples, STEPS, seed).weights())
        with np.load(file) as stored:
            networks.append(dict(stored))
    return networks


def _cross_validate(data: Path, keep: Path) -> None:
    tools = {f"ecgqt `{t_end}`": ecgqt_tool("template", t_end) for t_end in T_ENDS}
    errors = {key: defaultdict(dict) for key in DATABASES}
    for fold in range(FOLDS):
        with patch.object(shipped, "shipped_networks", return_value=_networks(data, fold, keep)):
            for key in DATABASES:
                records = [data / name for name in _left_out(fold) if name.startswith(key)]
                for tool, found in errors_by_record(key, records, tools).items():
                    errors[key][tool] |= found
    for key, (title, *_) in DATABASES.items():
        print(f"## {title}, cross-validated\n")
        report(errors[key], {"ecgqt `learned`": 6})


def main() -> None:
    """Train or cross-validate."""
    parser = data_parser(__doc__)
    parser.add_argument("--cross-validate", action="store_true")
    parser.add_argument(
        "--keep",
        type=Path,
        default=Path("build/locator"),
        help="folder for each trained network; one already there is not trained again",
    )
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    if args.cross_validate:
        return _cross_validate(args.data, args.keep)
    networks = _networks(args.data, FOLDS, args.keep)
    stacked = {name: np.array([w[name] for w in networks], np.float16) for name in networks[0]}
    target = Path(shipped.__file__).with_name("locator.npz")
    np.savez_compressed(target, **stacked)
    print(f"Wrote {target} ({target.stat().st_size // 1000} kB)")


main()
