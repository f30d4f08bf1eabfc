"""Train the locator on the records in `records.txt`, and write its weights into the package.

There is one network for each fold, trained without it. Run `python -m training.doubt` afterwards.
"""

from functools import cache
from pathlib import Path

import numpy as np

from ecgqt.waves.mark import network as shipped
from evaluation.common import data_parser
from evaluation.folds import training_folds
from training.examples import (
    Example,
    drawn_examples,
    load_record,
    simulated_examples,
    strip_examples,
)
from training.network import train

STEPS = 8_000  # for speed: more did no better on subjects left out


@cache
def _examples(data: Path) -> list[Example]:
    examples = simulated_examples()
    for record in training_folds():
        examples += strip_examples(record, load_record(data, record))
    return examples + drawn_examples()


def _network(data: Path, fold: int, keep: Path) -> shipped.Weights:
    file = keep / f"without{fold}.npz"
    if not file.exists():
        print(f"Training {file}", flush=True)
        examples = [e for e in _examples(data) if training_folds().get(e.record) != fold]
        np.savez(file, **train(examples, steps=STEPS, seed=fold).weights())
    with np.load(file) as stored:
        return dict(stored)


def main() -> None:
    """Train every network that is not yet kept, and join them."""
    parser = data_parser(__doc__)
    parser.add_argument(
        "--keep",
        type=Path,
        default=Path("build/locator"),
        help="folder for each trained network; one already there is not trained again",
    )
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    folds = sorted(set(training_folds().values()))
    networks = [_network(args.data, fold, args.keep) for fold in folds]
    stacked = {name: np.array([w[name] for w in networks], np.float16) for name in networks[0]}
    target = Path(shipped.__file__).with_name("locator.npz")
    np.savez_compressed(target, **stacked)
    print(f"Wrote {target} ({target.stat().st_size // 1000} kB)")


main()
