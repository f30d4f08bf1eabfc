"""The peak of the T wave, as the leads agree on it."""

import numpy as np

from ecgqt._types import Floats, Samples
from ecgqt.waves.mark.locator import Located
from ecgqt.waves.mark.marks import local_maxima
from ecgqt.waves.windows import TINY, WIDTH

ST_SHARE = 0.35  # of the way from QRS end to T end: the ST segment's level; tuned on LUDB
FIRST_PEAK_SHARE = 0.8  # of a lead's tallest peak: a lower one is a shoulder; tuned on LUDB
VOTING_SHARE = 0.15  # of the tallest lead's peak: a flatter lead has no say; tuned on LUDB
POINTS = 64  # at which the span from there to T end is read, for speed


def t_peaks(slow: Samples, located: Located) -> Floats:
    """Return the T peak of each low-passed template, in samples from its start.

    In each lead it is the first tall peak above or below the line from the ST segment to T end,
    so a shifted ST segment is no peak. The median over the leads is returned: on the
    vector magnitude, which Johannesen 2016 uses, a tall V2 would decide alone.
    """
    start = located.qrs_off + ST_SHARE * (located.t_end - located.qrs_off)
    phase = np.linspace(0, 1, POINTS, dtype=np.float32)
    at = np.clip(start[:, None] + phase * (located.t_end - start)[:, None], 0, WIDTH - 2)
    whole = at.astype(np.int64)
    here, ahead = (slow[:, np.arange(len(at))[:, None], whole + step] for step in (0, 1))
    wave = here + (at - whole).astype(np.float32) * (ahead - here)
    wave = np.abs(wave - wave[..., :1] * (1 - phase) - wave[..., -1:] * phase)

    height = wave.max(axis=2)
    first = (local_maxima(wave) & (wave >= FIRST_PEAK_SHARE * height[..., None])).argmax(axis=2)
    first = first.clip(1, POINTS - 2)[..., None]
    before, top, after = (np.take_along_axis(wave, first + step, 2)[..., 0] for step in (-1, 0, 1))
    peak = first[..., 0] + np.clip(
        (after - before) / (4 * top - 2 * (before + after) + TINY), -1, 1
    )
    voting = height >= VOTING_SHARE * height.max(axis=0)
    ranked, votes = np.sort(np.where(voting, peak, np.inf), axis=0), voting.sum(axis=0)
    columns = np.arange(len(votes))
    median = (ranked[(votes - 1) // 2, columns] + ranked[votes // 2, columns]) / 2
    return np.asarray(start + median / (POINTS - 1) * (located.t_end - start))
