"""Bigeminy: every second beat is ectopic."""

import numpy as np
from scipy.ndimage import binary_opening

from ecgqt._types import Mask

BIGEMINY_CYCLES = 4  # one more than the clinical three, which scattered ectopic beats often make


def alternating(flags: Mask) -> Mask:
    """Keep the flags that fall on every second beat, `BIGEMINY_CYCLES` times or more in a row."""
    if np.count_nonzero(flags) < BIGEMINY_CYCLES:  # for speed
        return np.zeros(len(flags), bool)
    padded = np.pad(flags, 1)
    lone = flags & ~padded[:-2] & ~padded[2:]
    for first in (0, 1):
        lone[first::2] = binary_opening(lone[first::2], np.ones(BIGEMINY_CYCLES, bool))
    return np.asarray(lone)
