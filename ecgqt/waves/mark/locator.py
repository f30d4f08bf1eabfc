"""The learned locator: where, on an averaged beat, the QRS begins and ends, and T ends."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

import ecgqt.waves.mark.network as network
from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.waves.average.shapes import QRS_HALF
from ecgqt.waves.mark.network import BIN_STEP, INPUT_STEP, MARKS, QRS_CORE, ST_T_STOP
from ecgqt.waves.windows import ANCHOR, TINY, WIDTH, samples

SAME_WAVE = samples(0.05)  # probability this close to a mark helps to place it; chosen by eye
SURE_WITHIN = samples(0.064)  # and this close, it counts as confidence; chosen by eye
STRIP_TEMPLATES = 6  # a minute or less is a strip; chosen by eye
LEAD_SPREAD = samples(0.03)  # SD of one lead's mark about the mark of all leads; chosen by eye
LEAD_FLAT_SHARE = 0.5  # probability added evenly to one lead's own; chosen by eye
NEIGHBOUR_TEMPLATES = 2  # on each side, that have a say in which wave is T; chosen by eye
NEIGHBOUR_CORRELATION = 0.85  # at which a neighbour loses that say; chosen by eye
NEIGHBOUR_T_STOP = samples(0.4)  # after the anchor: they are compared up to here; chosen by eye
PRIOR_SHARE = 0.1  # places the mark where a template itself prefers another wave; chosen by eye
READ_EVERY_N_TEMPLATES = 5  # for speed: the others reuse its answer where they are alike
REUSE_MIN_CONFIDENCE = 0.97  # chosen by eye
REUSE_QRS_MISFIT = 0.02  # share of the energy by which the QRS may differ; chosen by eye
REUSE_ST_T_MISFIT = 0.04  # and the ST-T: a shift of about 8 ms; chosen by eye
REUSE_P_MARGIN = samples(0.1)  # of a template's end is not compared; chosen by eye


class Located(NamedTuple):
    """Marks in samples from each template's start, and how sure the networks are of T end."""

    q_on: Floats
    qrs_off: Floats
    t_end: Floats
    confidence: Floats  # the probability that T ends near `t_end`
    end_shares: Floats  # templates x bins: the probability that it ends in each
    filters: Floats  # templates x the high-passes that the networks know, as probabilities

    @property
    def marks(self) -> tuple[Floats, Floats, Floats]:
        """QRS onset, QRS end and T end."""
        return self.q_on, self.qrs_off, self.t_end


def _shares(stack: Samples, length: Indices, leads: Mask, first: int) -> tuple[Floats, Floats]:
    """Run the networks as often as the templates' shapes need, taking turns.

    Their answers meet when neighbours are pooled. In a strip, all of them read every template.
    """
    networks, count = network.shipped_networks(), len(length)
    beats = network.as_points(stack)
    if count <= STRIP_TEMPLATES:
        shares, filters = network.probabilities(beats, length, leads, networks)
        # The median, since one network may never have seen a shape that the others know.
        agreed = np.median(shares, axis=0)
        return agreed / (agreed.sum(axis=2, keepdims=True) + TINY), filters.mean(axis=0)
    number = first + np.arange(count)
    shares = np.zeros((count, len(MARKS), WIDTH // BIN_STEP), np.float32)
    filters = np.zeros((count, network.N_FILTERS), np.float32)

    def read(wanted: Mask) -> None:
        for turn, weights in enumerate(networks):
            rows = np.flatnonzero(wanted & (number % len(networks) == turn))
            if rows.size:
                found = network.probabilities(beats[rows], length[rows], leads[rows], [weights])
                (shares[rows],), (filters[rows],) = found

    always = number % READ_EVERY_N_TEMPLATES == 0
    read(always)
    cycle = (number + READ_EVERY_N_TEMPLATES // 2) // READ_EVERY_N_TEMPLATES
    nearest = (cycle * READ_EVERY_N_TEMPLATES - first).clip(0, count - 1)
    sure = np.zeros(count, bool)
    end = shares[always, MARKS.index("t_end")]
    sure[always] = likeliest(end, end)[1] > REUSE_MIN_CONFIDENCE
    same = sure[nearest] & _alike(beats, length, nearest)
    shares[same], filters[same] = shares[nearest[same]], filters[nearest[same]]
    read(~same & ~always)
    return shares, filters


def _alike(beats: Samples, length: Indices, other: Indices) -> Mask:
    """Tell whether each template has the QRS and the ST-T of its `other`."""
    start, st, stop = ((ANCHOR + at) // INPUT_STEP for at in (-QRS_HALF, QRS_HALF, ST_T_STOP))
    before_p = np.arange(st, stop) * INPUT_STEP < length[:, None, None] - REUSE_P_MARGIN
    qrs, st_t = beats[..., start:st], beats[..., st:stop] * before_p
    alike = np.ones(len(other), bool)
    for part, limit in ((qrs, REUSE_QRS_MISFIT), (st_t, REUSE_ST_T_MISFIT)):
        alike &= (part - part[other]).var(axis=2).sum(axis=1) < limit * part.var(axis=2).sum(axis=1)
    return alike


def likeliest(shares: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Return the centre of each row of `shares` on the wave that `prior` favours, in samples.

    With it comes the probability that `prior` gives to that wave.
    """
    favoured = uniform_filter1d(prior, SAME_WAVE // BIN_STEP + 1, axis=1).argmax(axis=1)
    span = 2 * SAME_WAVE + 1  # bins: twice as far each way as anything counts
    first = (favoured - SAME_WAVE).clip(0, shares.shape[1] - span)
    own, prior = (
        sliding_window_view(p, span, 1)[np.arange(len(p)), first] for p in (shares, prior)
    )
    at = np.arange(span, dtype=np.float32) * BIN_STEP
    centre, guided = at[favoured - first], own + PRIOR_SHARE * prior
    for guide in (prior, prior, guided, guided):
        near = guide * np.clip(3 - np.abs(at - centre[:, None]) * (2 / SAME_WAVE), 0, 1)
        centre = (near * at).sum(axis=1) / (near.sum(axis=1) + TINY)
    confidence = (prior * (np.abs(at - centre[:, None]) <= SURE_WITHIN)).sum(axis=1)
    return centre + first * float(BIN_STEP), confidence


def with_neighbours(shares: Floats, stack: Samples) -> Floats:
    """Average each template's probabilities with those of nearby templates that look like it."""
    outline = stack[..., ANCHOR - QRS_CORE : ANCHOR + NEIGHBOUR_T_STOP : INPUT_STEP]
    energy = np.einsum("lkw,lkw->k", outline, outline)
    total, weight = shares.copy(), np.ones(len(shares), np.float32)
    for step in range(1, NEIGHBOUR_TEMPLATES + 1):
        shared = np.einsum("lkw,lkw->k", outline[:, step:], outline[:, :-step])
        correlation = shared / np.sqrt(energy[step:] * energy[:-step] + TINY)
        likeness = np.maximum(correlation - NEIGHBOUR_CORRELATION, 0) / (1 - NEIGHBOUR_CORRELATION)
        total[step:] += likeness[:, None] * shares[:-step]
        total[:-step] += likeness[:, None] * shares[step:]
        weight[step:] += likeness
        weight[:-step] += likeness
    return total / weight[:, None]


def _around(shares: Floats, centre: Floats) -> Floats:
    """Narrow the probabilities to `centre`, where they land if the lead points elsewhere."""
    distance = (np.arange(shares.shape[1]) * BIN_STEP - centre[:, None]) / LEAD_SPREAD
    narrowed = (shares + LEAD_FLAT_SHARE / shares.shape[1]) * np.exp(-0.5 * distance**2)
    normalised: Floats = narrowed / (narrowed.sum(axis=1, keepdims=True) + TINY)
    return normalised


def locate(
    stack: Samples, length: Indices, leads: Mask, first: int = 0, near: Located | None = None
) -> Located:
    """Find the marks of successive templates, numbered from `first`.

    Neighbours choose the wave together, so that T end does not hop between two candidates. For
    a single lead, `near` is what all leads together gave: it keeps the lead on their wave.
    """
    shares, filters = _shares(stack, length, leads, first)
    onset, j_point, end = shares.transpose(1, 0, 2)
    if near is not None:
        onset, j_point = _around(onset, near.q_on), _around(j_point, near.qrs_off)
        end = _around(end, near.t_end)
    agreed = with_neighbours(end, stack)
    t_end, confidence = likeliest(end, agreed)
    # A template without leads still gets marks in their order, for the stages that follow.
    return Located(
        q_on=likeliest(onset, onset)[0].clip(SAME_WAVE, ANCHOR),
        qrs_off=likeliest(j_point, j_point)[0].clip(ANCHOR),
        t_end=t_end.clip(ANCHOR + SAME_WAVE),
        confidence=confidence,
        end_shares=agreed,
        filters=filters,
    )
