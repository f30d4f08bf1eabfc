import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.io.samples.sample_times import fit_grid


@given(
    st.sampled_from([100, 128, 130, 250, 256, 257, 360, 500, 512, 720, 1000, 1024, 2000]),
    st.integers(100, 9000),
    st.sampled_from([0, 5, 73, 100_000]),
)
def test_rounded_times_give_the_exact_rate(fs, at, lost):
    samples = np.r_[:at, at + lost : 10_000 + lost]
    grid = fit_grid(np.round(samples / fs, 3), samples)
    assert grid.rate(1) == fs
    np.testing.assert_array_equal(grid.samples, samples)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: np.floor(t),
        lambda t: np.floor(t * 130 / 73 + 1e-6) * 73 / 130,
        lambda t: np.sort(t + np.random.default_rng(1).exponential(0.005, len(t))),
    ],
    ids=["whole seconds", "packets", "jitter"],
)
def test_a_poor_clock_makes_no_gaps(clock):
    samples = np.arange(20_000)
    grid = fit_grid(clock(samples / 130), samples)
    assert grid.rate(1) == 130
    np.testing.assert_array_equal(grid.samples, samples)


@pytest.mark.parametrize("fs", [250, 360, 1000])
def test_frequent_lost_samples_do_not_lower_the_rate(fs):
    samples = np.flatnonzero(np.random.default_rng(2).random(10_000) > 0.05)
    grid = fit_grid(np.round(samples / fs, 3), samples)
    assert grid.rate(1) == fs
    np.testing.assert_array_equal(grid.samples, samples - samples[0])


@pytest.mark.parametrize("fs", [400, 492, 499, 800, 989])
def test_rounding_alone_makes_no_gap(fs):
    samples = np.arange(10_000)
    grid = fit_grid(np.round(samples / fs, 3), samples)
    assert (grid.rate(1), grid.samples[-1]) == (fs, 9999)


def test_an_odd_rate_is_not_rounded():
    samples = np.arange(15_000)
    assert fit_grid(np.round(samples / 513.625, 6), samples).rate(1) == 513.625
