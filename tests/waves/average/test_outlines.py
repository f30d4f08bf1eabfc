import numpy as np
import pytest
from scipy.signal import detrend

from ecgqt.waves.average.outlines import cut_outlines
from ecgqt.waves.windows import cut


@pytest.mark.parametrize("step", [1, 4, 8])
def test_outlines_match_their_plain_twin(step):
    signal = np.random.default_rng(0).normal(size=(2, 500)).astype("f4")
    starts = np.array([-20.5, 100.25, 470.0])
    means = cut(signal, starts, 10 * step).reshape(2, 3, 10, step).mean(axis=3)
    found = cut_outlines(signal, starts, points=10, step=step)
    np.testing.assert_allclose(found, detrend(means).transpose(1, 0, 2), atol=1e-5)
