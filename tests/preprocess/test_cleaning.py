import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from ecgqt.preprocess import bridge_gaps, clean, high_pass, remove_mains, resample

RATES = [100, 128, 250, 360, 500, 513.625, 1000, 8000]
VALUES = st.floats(-10, 10, width=32) | st.sampled_from([np.nan, np.inf, -np.inf])
BROKEN_SIGNALS = arrays(np.float32, st.tuples(st.integers(1, 40), st.just(2)), elements=VALUES)


def sine(hz, seconds, fs=500):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs)


@given(BROKEN_SIGNALS)
def test_bridging_matches_linear_interpolation(signal):
    for lead, bridged in zip(signal.T, bridge_gaps(signal).T, strict=True):
        known = np.flatnonzero(np.isfinite(lead))
        expected = np.interp(np.arange(len(lead)), known, lead[known]) if len(known) else 0
        assert_allclose(bridged, expected, atol=1e-5)


@given(BROKEN_SIGNALS, st.sampled_from(RATES))
def test_clean_takes_any_scrap_of_signal_and_leaves_it_unchanged(signal, fs):
    signal = np.asfortranarray(signal)  # the layout that needs no copy
    before = signal.copy()
    cleaned = clean(signal, fs)
    assert cleaned.shape == (np.ceil(len(signal) * 500 / fs), 2)
    assert cleaned.dtype == np.float32
    assert cleaned.T.flags.c_contiguous
    assert np.isfinite(cleaned).all()
    assert_array_equal(signal, before)


def test_clean_is_its_stages_in_turn_and_none_changes_its_input():
    signal = sine(3, 10, 360) + 0.2 * sine(60, 10, 360) + 5
    signal[100:200] = np.nan
    staged = signal
    for stage in (bridge_gaps, lambda x: resample(x, 360), high_pass, remove_mains):
        given_signal, before = staged, staged.copy()
        staged = stage(given_signal)
        assert_array_equal(given_signal, before)
    assert_array_equal(clean(signal, 360), staged)


def test_high_pass_is_3_db_down_at_a_hundredth_of_a_hertz_and_spares_the_beats():
    middle = high_pass(sine(0.01, 800))[100_000:-100_000]
    assert np.sqrt(2) * middle.std() == pytest.approx(0.707, abs=0.01)
    assert_allclose(high_pass(sine(0.7, 200))[20_000:-20_000, 0], sine(0.7, 120), atol=0.005)


@given(st.integers(1, 9000))
def test_high_pass_matches_a_plain_weighted_average(length):
    signal = np.random.default_rng(length).normal(size=length).cumsum() / 30
    block = np.arange(length) // 500
    edges = np.arange(block[-1] + 2)
    tau = np.sqrt(1 + np.sqrt(2)) / (2 * np.pi * 0.01)
    level = [np.average(signal, weights=np.exp(-abs(block + 0.5 - e) / tau)) for e in edges]
    expected = signal - np.interp(np.arange(length) / 500, edges, level)
    assert_allclose(high_pass(signal)[:, 0], expected, atol=1e-5)


def test_a_chunk_matches_the_whole_but_for_a_slow_offset():
    fs = 513.625
    signal = sine(1.1, 120, fs) + 0.3 * sine(50.1, 120, fs)
    first = int(40 * fs)
    chunk = clean(signal[first : int(90 * fs)], fs, offset=40 - first / fs)
    difference = chunk[5000:20_000] - clean(signal, fs)[25_000:40_000]
    assert np.ptp(difference.reshape(-1, 500), axis=1).max() < 1e-3
