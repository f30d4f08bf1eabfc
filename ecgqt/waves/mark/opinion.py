"""A second opinion on each template's T end, and the chance that its QT is grossly wrong."""

from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Mask, Samples
from ecgqt.waves.average.templates import Templates
from ecgqt.waves.mark.locator import Located
from ecgqt.waves.mark.marks import TANGENT_LEAD, TP_LEAD_IN, Marks, local_maxima
from ecgqt.waves.mark.network import BIN_STEP
from ecgqt.waves.windows import TINY, WIDTH, magnitude, samples

ST_SEGMENT = samples(0.04)  # after the QRS end: the low-pass smears the QRS so far; chosen by eye
PLAIN_DESCENT = samples(0.2)  # after the tallest peak, holds its steepest fall; chosen by eye
SAME_T_WAVE = samples(0.14)  # after the mark: a later wave may be U or P; chosen by eye
CROWDED_QT = samples(0.3)  # a shorter QT leaves room at any rate; tuned on the strips
STILL_UP = 0.75  # of the T wave's height; tuned on the strips
HALF_DOWN = 0.5  # of that height; by definition: T has not ended above it
GROSS = samples(0.05)  # by definition of a gross error
FAR = samples(0.044)  # from the mark, for the locator to speak against it; tuned on the strips
USUAL_QT = samples(0.4)  # physiological
LONGEST_GAP = 2  # gross errors: a wider gap between two marks is no worse; chosen by eye
SUREST = 1e-4  # the locator's least probability of being wrong that is believed; chosen by eye
LEAST_FALL = 1e-4  # mV a sample; chosen by eye: a slower fall is none


class Signs(NamedTuple):
    """The signs of a wrong T end, each larger where that is likelier; or their weights."""

    always: Floats | float
    locator: Floats | float  # its log odds that T ends far from the mark
    tangent_early: Floats | float  # against the locator's end
    tangent_late: Floats | float
    to_come: Floats | float
    plain_gap: Floats | float  # between the mark and the end of the plain tangent
    crowded: Floats | float  # the next P wave may cover the mark
    gentle: Floats | float  # the final slope


# From `python -m training.doubt`. A long QT is no sign, or doubt would hide what matters most.
WEIGHTS = {
    "tangent": Signs(-2.21, 0.73, 0.54, 0.0, 0.0, 0.58, 0.34, 0.19),
    "learned": Signs(-1.13, 0.95, 0.46, 0.54, 0.0, 0.75, 0.0, 0.08),
}
MAX_CHANCE = {"tangent": 0.36, "learned": 0.16}  # tuned on the QT Database and MIT-BIH
# A strip has no neighbouring templates to check its marks, and so less is risked on it.
MAX_STRIP_CHANCE = {"tangent": 0.22, "learned": 0.16}  # tuned on the strips


class Opinion(NamedTuple):
    """What is thought of each template's T end."""

    signs: Signs
    t_height: Floats  # mV, up to the mark
    to_come: Floats  # the height soon after the mark, over the greater of the two
    cut_short: Mask  # the next beat came before T was down, as an ectopic one may
    latest_end: Floats  # at which T may end, by any opinion

    def chance_of_gross(self, t_end: str) -> Floats:
        """Return the probability that each template's QT is over 50 ms wrong."""
        log_odds = np.array(WEIGHTS[t_end]) @ np.array(self.signs)
        return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def second_opinion(templates: Templates, located: Located, marks: Marks, t_end: str) -> Opinion:
    """Judge the mark of kind `t_end` by the locator, by the tangent, and by the wave alone."""
    by_tangent = marks.t_off + TANGENT_LEAD
    end = np.where(np.isfinite(by_tangent) & (t_end == "tangent"), by_tangent, located.t_end)
    index = np.arange(WIDTH)
    after_qrs = index >= (located.qrs_off + ST_SEGMENT)[:, None]
    marked = index <= end[:, None]
    before_p = index <= (templates.length - TP_LEAD_IN)[:, None]
    t_height = marks.wave.max(axis=1, where=after_qrs & marked, initial=0).astype(float)
    soon = index <= (end + SAME_T_WAVE)[:, None]
    later = marks.wave.max(axis=1, where=soon & before_p & ~marked, initial=0)
    to_come = later / (np.maximum(later, t_height) + TINY)
    by_plain = _plain_tangent(marks.wave, after_qrs & (before_p | marked)) + TANGENT_LEAD

    # A long T wave ends less sharply. Held to the same ms, it would be withheld for being long.
    leeway = np.sqrt(np.maximum((located.t_end - located.q_on) / USUAL_QT, 1))
    far = np.abs(index[::BIN_STEP] - end[:, None]) > FAR * leeway[:, None]
    against = np.clip(located.end_shares.sum(axis=1, where=far, dtype=float), SUREST, 1 - SUREST)
    signs = Signs(
        always=np.ones(len(end)),
        locator=np.log(against / (1 - against)),
        tangent_early=_gap((located.t_end - by_tangent) / leeway),
        tangent_late=_gap((by_tangent - located.t_end) / leeway),
        to_come=to_come**2,
        plain_gap=_gap(np.abs(by_plain - end) / leeway),
        crowded=np.clip(1 - (templates.length - end) / TP_LEAD_IN, 0, 1),
        gentle=-np.log(marks.fall + LEAST_FALL),
    )
    # The baseline may lie on a plateau of T, so what is left of the wave is judged from PR.
    rows = np.arange(len(end))
    pr = templates.stack[:, rows, located.q_on.astype(np.int64), None]
    above_pr = magnitude(marks.slow - pr)
    st_t = after_qrs & (index < templates.length[:, None])
    left = above_pr / (above_pr.max(axis=1, where=st_t, initial=0, keepdims=True) + TINY)
    no_tp = templates.length - located.t_end < TP_LEAD_IN
    crowded = no_tp & (located.t_end - located.q_on > CROWDED_QT)
    cut_short = crowded & (left[rows, located.t_end.astype(np.int64)] > STILL_UP)
    half_down = ((left < HALF_DOWN) & (index >= located.t_end[:, None])).argmax(axis=1)
    ends = np.array([located.t_end, by_tangent, by_plain, half_down])
    latest_end = ends.max(axis=0, where=ends < templates.length - TP_LEAD_IN / 2, initial=0)
    latest_end = np.where(cut_short, templates.length, np.maximum(latest_end, located.t_end))
    return Opinion(signs, t_height, to_come, cut_short, latest_end)


def _gap(later_by: Floats) -> Floats:
    """Return it in gross errors. Where a mark is missing, that counts as one."""
    return np.nan_to_num(later_by / GROSS, nan=1).clip(0, LONGEST_GAP)


def _plain_tangent(wave: Samples, inside: Mask) -> Floats:
    """Return where the steepest tangent after the tallest peak ends; NaN if there is no peak."""
    peaks = np.where(inside & local_maxima(wave), wave, 0)
    since = np.arange(WIDTH) - peaks.argmax(axis=1)[:, None]
    fall = np.where(inside & (since > 0) & (since <= PLAIN_DESCENT), -np.gradient(wave, axis=1), 0)
    steepest = fall.argmax(axis=1)
    end = steepest + wave[np.arange(len(wave)), steepest] / np.maximum(fall.max(axis=1), TINY)
    return np.where(peaks.any(axis=1), end, np.nan)
