from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.beats import Reason
from ecgqt.simulate import simulate
from ecgqt.waves.detect.damage import find_damage

RUNS = st.lists(st.tuples(st.sampled_from([0, 1, np.nan, np.inf]), st.integers(1, 300)), min_size=1)


@given(RUNS)
def test_missing_and_dead_runs_match_a_plain_grouping(runs):
    values = np.repeat(*zip(*runs, strict=True)).astype(np.float32)
    expected, first = [], 0
    for value, run in groupby(np.where(np.isfinite(values), values, -1)):
        stop = first + len(list(run))
        if value == -1 or stop - first >= 200:
            expected.append((first, stop))
        first = stop
    damage = find_damage(values[:, None], 100.0)
    found = np.rint(np.c_[damage.start, damage.stop] * 100)[damage.reason == Reason.MISSING_SAMPLES]
    assert [tuple(span) for span in found] == expected


@pytest.mark.parametrize("gain", [1e-3, 1, -1e3])
def test_every_clipped_peak_is_found_at_any_gain(gain):
    case = simulate("rest", duration=20, noise=None)
    lead = case.recording.samples()[:, :1]
    rail = 0.6 * lead.max()
    damage = find_damage(gain * np.minimum(lead, rail), 500.0)
    assert set(damage.reason) == {Reason.SATURATION}
    np.testing.assert_allclose((damage.start + damage.stop) / 2, case.r, atol=0.02)


@pytest.mark.parametrize("step", [1e-9, 0.005, 0.02])
def test_the_plateaus_of_a_coarse_converter_are_not_clipping(step):
    signal = simulate("rest", duration=20, noise=None).recording.samples()
    assert find_damage(np.round(signal / step) * step, 500.0).lead.size == 0


def test_the_clipped_tip_of_a_qrs_does_not_damage_its_beat():
    case = simulate("rest", duration=20, noise=None)
    lead = case.recording.samples()[:, :1]
    damage = find_damage(np.minimum(lead, 0.7 * lead.max()), 500.0)
    assert len(damage.start) == len(case.r)
    assert not damage.in_beats(case.r, 1).any()
    assert damage.in_beats(case.r - 0.3, 1).all()
