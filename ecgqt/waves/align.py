"""The one aligner: how much later a wave comes in a beat than in its template."""

from typing import NamedTuple

import numpy as np

from ecgqt._jit import fast_kernel
from ecgqt._types import Floats, Indices, Samples
from ecgqt.preprocess.fir import correlate
from ecgqt.waves.windows import TINY, as_signal, cut, read_window

TAPER_SHARE = 0.2  # of a window, at each end, so that no one sample moves the delay; chosen by eye
LENGTH_MULTIPLE = 8  # samples: windows are padded with zeros to a multiple of this, for speed


class Pattern(NamedTuple):
    """One wave of each template, prepared for `align`. Arrays are templates x leads (x width)."""

    start: Floats  # where the wave's window starts in its template
    length: Indices
    taper: Samples  # templates x width, summing to one
    shape: Samples  # the wave less its mean
    probe: Samples  # its product with a beat crosses zero at the beat's delay
    energy: Samples  # variance of the wave, mV^2
    sharpness: Samples  # slope of that product at the crossing, mV^2 / sample^2
    noise: Samples  # a lead's usual noise variance, mV^2; infinite for a lead not in use


class Alignment(NamedTuple):
    """How each beat matches its template."""

    delay: Floats  # samples; NaN where no match lies within reach
    error: Floats  # residual noise as a delay, in samples: grows with noise, falls with slope
    misfit: Floats  # squared difference from the template, over the template's energy
    correlation: Floats


def make_pattern(templates: Samples, start: Floats, stop: Floats, noise: Samples) -> Pattern:
    """Prepare the span from `start` to `stop` of each smoothed template."""
    _, count, width = templates.shape
    span = np.maximum(stop - start, LENGTH_MULTIPLE)
    length = LENGTH_MULTIPLE * np.ceil(span / LENGTH_MULTIPLE).astype(np.int64)
    phase = (np.arange(length.max(initial=LENGTH_MULTIPLE)) + 0.5) / span[:, None]
    ramp = np.clip(np.minimum(phase, 1 - phase) / TAPER_SHARE, 0, 1).astype(np.float32)
    taper = ramp * ramp * (3 - 2 * ramp)
    taper /= taper.sum(axis=1, keepdims=True)

    def inner(a: Samples, b: Samples) -> Samples:
        product: Samples = np.einsum("klw,klw,kw->kl", a, b, taper)
        return product

    def centred(a: Samples) -> Samples:
        level: Samples = np.einsum("klw,kw->kl", a, taper)
        return np.ascontiguousarray(a - level[..., None])

    wave = cut(as_signal(templates), np.arange(count) * width + start - 1, taper.shape[1] + 2)
    wave = wave.transpose(1, 0, 2)
    shape = centred(wave[..., 1:-1])
    slope = centred((wave[..., 2:] - wave[..., :-2]) / 2)
    energy = inner(shape, shape)
    # What a change of offset or gain could also explain says nothing about delay.
    slope -= (inner(slope, shape) / (energy + TINY))[..., None] * shape
    probe = slope * taper[:, None]
    noise = np.ascontiguousarray(noise + TINY, np.float32)
    return Pattern(start, length, taper, shape, probe, energy, inner(slope, slope), noise)


def align(
    signal: Samples, origins: Floats, pattern: Pattern, which: Indices, reach: int
) -> Alignment:
    """Find each beat's delay behind its template, on all leads at once.

    The delay is where the correlation of Woody (1967) peaks, with each lead's offset and gain
    left free. It is found as the zero of the correlation's derivative, which is close to a
    straight line there and so gives fractions of a sample. Leads count by the inverse of their
    noise in that very beat.

    Parameters
    ----------
    signal : ndarray
        Leads x samples.
    origins : ndarray
        Where sample 0 of the template would fall for each beat at zero delay.
    pattern : Pattern
    which : ndarray
        The template of each beat.
    reach : int
        The largest delay tried, in samples.
    """
    delay = np.empty(len(origins))
    power = np.empty((len(origins), len(signal)), np.float32)
    overlap = np.empty_like(power)
    _align(
        signal,
        origins + pattern.start[which],
        which,
        reach,
        pattern.length,
        pattern.taper,
        pattern.shape,
        pattern.probe,
        pattern.energy,
        pattern.noise,
        delay,
        power,
        overlap,
    )
    energy, noise = pattern.energy[which].astype(float), pattern.noise[which].astype(float)
    residual = np.maximum(power - overlap.astype(float) ** 2 / (energy + TINY), 0)
    weight = 1 / (noise + residual)
    sharpness = (weight * pattern.sharpness[which]).sum(axis=1) + TINY
    error = np.sqrt((weight**2 * residual * pattern.sharpness[which]).sum(axis=1)) / sharpness
    # Shape is judged with the leads' usual weights, or an odd beat would excuse itself as noise.
    own, shared, theirs = ((part / noise).sum(axis=1) for part in (power, overlap, energy))
    misfit = (own - 2 * shared + theirs) / (theirs + TINY)
    return Alignment(delay, error, misfit, shared / np.sqrt(own * theirs + TINY))


@fast_kernel
def _best_crossing(products: Samples, weights: Samples) -> float:
    """Return the upward zero crossing of the weighted products with the highest correlation."""
    best, found, correlation, previous = -np.inf, np.nan, 0.0, 0.0
    for lag in range(products.shape[1]):
        value = 0.0
        for lead in range(products.shape[0]):
            value += weights[lead] * products[lead, lag]
        if previous < 0.0 <= value and correlation > best:
            best, found = correlation, lag - value / (value - previous)
        correlation -= value
        previous = value
    return found


@fast_kernel
def _align(
    signal: Samples,
    starts: Floats,
    which: Indices,
    reach: int,
    length: Indices,
    taper: Samples,
    shape: Samples,
    probe: Samples,
    energy: Samples,
    noise: Samples,
    delay: Floats,
    power: Samples,
    overlap: Samples,
) -> None:
    n_leads, n_lags = signal.shape[0], 2 * reach
    window = np.empty(taper.shape[1] + n_lags, np.float32)
    products = np.empty((n_leads, n_lags), np.float32)
    weights = np.empty(n_leads, np.float32)
    for beat in range(len(starts)):
        k = which[beat]
        n = length[k]
        for lead in range(n_leads):
            read_window(signal[lead], starts[beat] - reach, window[: n + n_lags])
            level = window[reach]  # the probe sums to zero, so a level only adds rounding error
            for j in range(n + n_lags):
                window[j] -= level
            correlate(window, probe[k, lead, :n], products[lead])
            weights[lead] = 1.0 / noise[k, lead]
        first_guess = _best_crossing(products, weights) - reach
        if np.isnan(first_guess):
            first_guess = 0.0
        for lead in range(n_leads):
            read_window(signal[lead], starts[beat] + first_guess, window[:n])
            level, wave, fade = window[0], shape[k, lead], taper[k]
            linear = square = cross = np.float32(0.0)
            for j in range(n):
                value = window[j] - level
                linear += fade[j] * value
                square += fade[j] * value * value
                cross += fade[j] * value * wave[j]
            power[beat, lead] = max(float(square - linear * linear), 0.0)
            overlap[beat, lead] = cross
            residual = power[beat, lead] - cross * cross / (energy[k, lead] + TINY)
            weights[lead] = 1.0 / (noise[k, lead] + max(residual, 0.0))
        delay[beat] = _best_crossing(products, weights) - reach
