"""Scoring the shipped locator only on subjects that it has not seen.

`training/records.txt` gives each training record a fold, by subject. The shipped network of that
number was trained without the fold. Records that are not listed had no part in any choice.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

from ecgqt.waves.mark import network

HELD_OUT = "held out of all training and tuning"
CROSS_VALIDATED = "cross-validated; the thresholds were tuned on these"
PARTS = (HELD_OUT, CROSS_VALIDATED)


@cache
def training_folds() -> dict[str, int]:
    """Return the fold of each training record, by database/name."""
    lines = (Path(__file__).parents[1] / "training" / "records.txt").read_text().splitlines()
    return {record: int(fold) for record, fold in map(str.split, lines)}


def part_of(database: str, record: Path) -> str:
    """Say which of `PARTS` a record belongs to."""
    return CROSS_VALIDATED if f"{database}/{record.name}" in training_folds() else HELD_OUT


@contextmanager
def unseen(database: str, record: Path) -> Iterator[None]:
    """Have ecgqt use only the networks that were not trained on this record."""
    fold = training_folds().get(f"{database}/{record.name}")
    networks = network.shipped_networks()
    fair = networks if fold is None else [networks[fold]]
    with patch.object(network, "shipped_networks", return_value=fair):
        yield
