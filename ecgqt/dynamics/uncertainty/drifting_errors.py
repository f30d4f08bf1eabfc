"""Linear regression whose errors drift: standard errors from the residuals' own spectrum.

Cosine coefficients of a stationary series are nearly independent, each with the variance of the
spectrum at its frequency. The spectrum is taken as flat within bands that double in width, so
no model of the drift is assumed.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from ecgqt._types import Floats

RISK = 0.05
LEAST_NOISE = 1e-4  # s: no QT is measured more finely, so a smaller residual proves nothing
# Cosines in the slowest band. More would give a steadier margin, but mistake fast noise for drift.
LEAST_SLOW_COSINES = 11
SLOW_COSINES_PER_ROOT_BEAT = 0.25
PASSES = 3  # the pull of the priors and the power of the slow noise depend on each other
LEAST_VARIANCE = 1e-30  # stands for zero, so that shares of it are defined


@dataclass(frozen=True, eq=False)
class DriftRegression:
    """Fitted `coefficients`, and their covariance in parts, each with its degrees of freedom."""

    coefficients: Floats
    covariances: Floats
    freedoms: Floats

    @classmethod
    def fit(cls, columns: Floats, values: Floats, prior_sd: Floats) -> Self:
        """Regress `values`, less their main trend, on `columns[term, beat]`.

        Coefficients have normal priors about zero; an infinite `prior_sd` leaves one free.
        """
        spectra = dct(np.vstack([columns, values]), norm="ortho")
        terms, target = spectra[:-1], spectra[-1]
        starts = _band_starts(target.size)
        grams = np.array([band @ band.T for band in np.split(terms, starts[1:], axis=1)])
        sizes = np.diff(starts, append=target.size)
        power = np.add.reduceat(target**2, starts) / sizes
        for _ in range(PASSES):
            slow_power = max(power[0], LEAST_NOISE**2)
            penalty = np.diag(slow_power / prior_sd**2)
            inverse = invert(grams.sum(axis=0) + penalty)
            coefficients = inverse @ (terms @ target)
            freedoms = np.maximum(sizes - np.einsum("ij,bji->b", inverse, grams), 1)
            power = np.add.reduceat((target - coefficients @ terms) ** 2, starts) / freedoms
        parts = np.array([*(power[:, None, None] * grams), slow_power * penalty])
        return cls(coefficients, inverse @ parts @ inverse, np.append(freedoms, np.inf))

    def margins(self, levers: Floats, claims: Floats) -> Floats:
        """How far below and above each of `claims` its `levers[row] @ coefficients` may lie.

        This is the 95% interval, stretched if need be to one standard error past the claim.
        """
        parts = np.einsum("ri,bij,rj->rb", levers, self.covariances, levers).clip(LEAST_VARIANCE)
        variance = parts.sum(axis=1)
        shares = parts / variance[:, None]
        freedom = 1 / (shares**2 / self.freedoms).sum(axis=1)  # Satterthwaite's rule
        error, offset = np.sqrt(variance), levers @ self.coefficients - claims
        reach = stdtrit(freedom, 1 - RISK / 2) * error
        return np.asarray(np.maximum([reach - offset, reach + offset], error).T)


def invert(information: Floats) -> Floats:
    """Invert a matrix whose columns differ widely in scale, and may be dependent."""
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(information / scales, hermitian=True) / scales)


def _band_starts(beats: int) -> list[int]:
    start = max(LEAST_SLOW_COSINES, round(SLOW_COSINES_PER_ROOT_BEAT * math.sqrt(beats)))
    starts = [0]
    while 2 * start <= beats:
        starts.append(start)
        start *= 2
    return starts
