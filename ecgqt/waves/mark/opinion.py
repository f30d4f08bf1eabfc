"""A second opinion on each template's T end, and the chance that its QT is grossly wrong."""

from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Samples
from ecgqt.waves.average.templates import Templates
from ecgqt.waves.mark.locator import Located
from ecgqt.waves.mark.marks import TANGENT_LEAD, TP_LEAD_IN, Marks, local_maxima
from ecgqt.waves.windows import TINY, WIDTH, samples

ST_SEGMENT = samples(0.04)  # after the QRS end: the low-pass smears the QRS so far; chosen by eye
PLAIN_DESCENT = samples(0.2)  # after the tallest peak, holds its steepest fall; chosen by eye
GAP_UNIT = samples(0.05)  # by definition of a gross error; no gap counts as more than two of these
LEAST_T_MV = 0.005  # numerical: a step of most converters


class Opinion(NamedTuple):
    """What each template shows about its baseline, wherever the locator put T end."""

    t_height: Floats  # mV, up to the mark
    to_come: Floats  # the height after the mark and before the next P wave, over the greater
    plain_end: Floats  # of the tangent after the tallest peak; NaN if there is no peak


class Signs(NamedTuple):
    """The signs of a wrong T end: each is larger where that is likelier. Also their weights."""

    always: Floats | float
    spread: Floats | float  # of the locator's probabilities
    tangent_early: Floats | float  # against the locator's end
    tangent_late: Floats | float
    to_come: Floats | float
    plain_late: Floats | float  # against the mark
    small_t: Floats | float
    noisy_t: Floats | float
    one_lead: Floats | float


WEIGHTS = {
    "tangent": Signs(-7.5, 1.5, 3.0, 3.0, 2.0, 0.5, 0.3, 0.2, 0.0),
    "learned": Signs(-8.0, 2.0, 1.0, 1.0, 2.0, 0.5, 0.3, 0.2, 0.0),
}
MAX_CHANCE = {"tangent": 0.2, "learned": 0.2}


def second_opinion(wave: Samples, templates: Templates, located: Located) -> Opinion:
    """Judge the located T end by the vector magnitude `wave` alone."""
    index = np.arange(WIDTH)
    after_qrs = index >= (located.qrs_off + ST_SEGMENT)[:, None]
    before_p = index <= (templates.length - TP_LEAD_IN)[:, None]
    marked = index <= located.t_end[:, None]
    t_height = wave.max(axis=1, where=after_qrs & marked, initial=0)
    later = wave.max(axis=1, where=~marked & before_p, initial=0)

    peaks = np.where(after_qrs & (before_p | marked) & local_maxima(wave), wave, 0)
    since = index - peaks.argmax(axis=1)[:, None]
    descent = (since > 0) & (since <= PLAIN_DESCENT) & (before_p | marked)
    fall = np.where(descent, -np.gradient(wave, axis=1), 0)
    steepest, slope = fall.argmax(axis=1), fall.max(axis=1)
    plain_end = steepest + wave[np.arange(len(wave)), steepest] / np.maximum(slope, TINY)
    return Opinion(
        t_height=t_height.astype(float),
        to_come=later / (np.maximum(later, t_height) + TINY),
        plain_end=np.where(peaks.any(axis=1) & (plain_end < templates.length), plain_end, np.nan),
    )


def template_noise(templates: Templates) -> Floats:
    """Return the SD of the noise that is left in each template's noisiest lead, in mV."""
    variance = np.where(templates.leads, templates.noise, 0).max(axis=1)
    return np.asarray(np.sqrt(variance / np.maximum(templates.beats, 1)))


def signs(templates: Templates, located: Located, marks: Marks, opinion: Opinion) -> Signs:
    """Gather the signs for each template."""
    gap = (marks.t_off - located.t_end + TANGENT_LEAD) / GAP_UNIT
    height = opinion.t_height + LEAST_T_MV
    return Signs(
        always=np.ones(len(gap)),
        spread=np.log(located.spread + TINY),
        tangent_early=np.nan_to_num(-gap, nan=1).clip(0, 2),
        tangent_late=np.nan_to_num(gap, nan=1).clip(0, 2),
        to_come=opinion.to_come**2,
        plain_late=np.nan_to_num((opinion.plain_end - located.t_end) / GAP_UNIT).clip(0, 2),
        small_t=-np.log(height),
        noisy_t=np.minimum(template_noise(templates) / height, 1),
        one_lead=(templates.leads.sum(axis=1) == 1).astype(float),
    )


def chance_of_gross(found: Signs, t_end: str) -> Floats:
    """Return the probability that each template's QT is over 50 ms wrong."""
    log_odds = np.array(WEIGHTS[t_end]) @ np.array(found)
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)
