"""Which blocks hold a conducted rhythm, judged over the whole recording.

Sorting finds each block's usual QRS, but a ventricular run or an artefact can be usual too.
"""

import numpy as np

from ecgqt._types import Floats, Indices, Mask
from ecgqt.recording import BLOCK_S
from ecgqt.waves.average.shapes import UNLIKE_MISFIT
from ecgqt.waves.average.usual_qrs import UsualQRS
from ecgqt.waves.windows import group_median

WIDE_S = 0.12  # the clinical limit of a normal QRS
FAST_RR_S = 0.6  # 100 bpm: the clinical limit of tachycardia

# Set on MIT-BIH Arrhythmia and Noise Stress Test, and LUDB.
WITH_T, LEAST_EVIDENCE = (0.5, 1.0), (12.0, 7.5)  # T waves that repeat vouch for a noisy QRS
PROOF = 16.0  # in the same measure: clarity, times the share of like beats squared
STRETCHED_RR_S, STRETCHED_QRS_S = 1.9, 0.2  # both at once: the time axis is too long
WIDER_S = 0.02  # than the conducted beats
SPIKE = 0.09  # of the QRS's height
P_WAVE = 0.015  # of the QRS's height; ventricular rhythms show less
IRREGULAR = 0.08  # RR changes by this share from beat to beat in fibrillation
ABRUPT = 0.85  # ventricular tachycardia shortens RR to less than this share at once
LASTING_S = 600.0  # a slow wide rhythm that lasts this long in all is the subject's own
FEWEST_BEATS, LEAST_SHARE = 8, 0.05  # an episode that others are judged by, and all such episodes


def artefact(qrs: UsualQRS, with_t: Floats) -> Mask:
    """Mark the blocks whose usual shape is one of noise: electrode motion repeats itself too.

    `with_t` is the share of each block's usual beats whose T wave was found. One clear block
    proves its shape a heart's for as long as that shape lasts.
    """
    evidence = qrs.clarity * qrs.share**2
    filled = qrs.beats > 0
    episode = _episodes(qrs, filled)
    proven = np.zeros(len(filled), bool)
    proven[filled] = (np.bincount(episode, evidence[filled] > PROOF) > 0)[episode]
    return filled & ~proven & (evidence < np.interp(with_t, WITH_T, LEAST_EVIDENCE))


def inhuman(qrs: UsualQRS) -> Mask:
    """Mark the blocks that no heart could make, as when the sampling rate is given wrongly."""
    stretched = (qrs.rr > STRETCHED_RR_S) & (qrs.width > STRETCHED_QRS_S)
    return stretched | (qrs.echo < UNLIKE_MISFIT)


def paced(qrs: UsualQRS) -> Mask:
    """Mark the blocks whose QRS is wide and begins with a spike."""
    return (qrs.spike > SPIKE) & (qrs.width >= WIDE_S)


def ventricular(qrs: UsualQRS, heart: Mask) -> Mask:
    """Mark the blocks of ventricular tachycardia or idioventricular rhythm.

    An episode is a run of `heart` blocks of one shape. It is ventricular if it is wide, unpaced,
    has no P wave of its own, and differs in just those ways from a conducted episode: one beside
    it, or the longest. Bundle branch block keeps its P wave or its fibrillation, and posture
    keeps the width.
    """
    found = np.zeros(len(heart), bool)
    if not heart.any():
        return found
    episode = _episodes(qrs, heart)
    blocks = np.bincount(episode)
    usual = UsualQRS(*(group_median(column[heart], episode, len(blocks)) for column in qrs))
    fast = usual.rr < FAST_RR_S
    unled = (usual.p_wave < P_WAVE) & (fast | (usual.jitter < IRREGULAR * usual.rr))
    wide = (usual.width >= WIDE_S) & ~paced(usual)
    slow = wide & unled & ~fast
    suspect = (wide & fast) | (slow & (blocks[slow].sum() * BLOCK_S < LASTING_S))
    conducted = np.flatnonzero(~suspect & (usual.beats >= FEWEST_BEATS))
    if blocks[conducted].sum() < LEAST_SHARE * blocks.sum():
        return found

    foreign = np.zeros(len(blocks), bool)
    longest = np.full(len(blocks), conducted[blocks[conducted].argmax()])
    for other in (longest, *_either_side(conducted, len(blocks))):
        wider = usual.width > usual.width[other] + WIDER_S
        lost_p = usual.p_wave[other] > np.maximum(P_WAVE, 2 * usual.p_wave)
        foreign |= unled & (wider | lost_p)
    for other in _either_side(conducted, len(blocks)):
        foreign |= fast & _sudden(qrs.rr[heart], blocks, usual.rr, other)
    found[heart] = (suspect & foreign)[episode]
    return found


def _episodes(qrs: UsualQRS, chosen: Mask) -> Indices:
    """Count off the runs of one shape among the chosen blocks, from zero."""
    changed = qrs.change[chosen] > UNLIKE_MISFIT
    changed[:1] = False
    return np.cumsum(changed)


def _either_side(chosen: Indices, count: int) -> tuple[Indices, Indices]:
    """Return for each row the nearest chosen row before and after it, or the only one there is."""
    following = np.searchsorted(chosen, np.arange(count))
    return chosen[np.maximum(following - 1, 0)], chosen[np.minimum(following, len(chosen) - 1)]


def _sudden(rr: Floats, blocks: Indices, episode_rr: Floats, other: Indices) -> Mask:
    """Mark the episodes much faster than the nearest block of the `other` episode."""
    stop = np.cumsum(blocks)
    nearest = np.where(other < np.arange(len(blocks)), stop[other] - 1, (stop - blocks)[other])
    sudden: Mask = episode_rr < ABRUPT * rr[nearest]
    return sudden
