import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.waves.mark.methods import BlockMarks
from ecgqt.waves.validate.continuity import (
    CARRY_BLOCKS,
    _fading_mean,
    agreed_marks,
    carried_under_p,
    pooled,
)

ONE_TRACK = np.ones(30, np.int64)
DELAY = np.random.default_rng(0).normal(0, 5, 30)
TRUTH = 200 + np.cumsum(DELAY)


def test_pooling_follows_every_move_of_the_wave_and_ignores_one_outlying_mark():
    mark = TRUTH + 70 * (np.arange(30) == 12)
    np.testing.assert_allclose(pooled(mark, DELAY, ONE_TRACK), TRUTH, atol=0.5)


def test_pooling_stops_at_the_end_of_a_track():
    mark = np.repeat([200.0, 230.0], [10, 2])
    np.testing.assert_allclose(pooled(mark, np.zeros(12), np.repeat([1, 2], [10, 2])), mark)


def test_a_mark_bent_by_the_p_wave_is_taken_from_where_it_was_clear():
    covered = np.abs(np.arange(30) - 15) < 8
    carried = carried_under_p(
        TRUTH - 10 * covered, DELAY, TRUTH + np.where(covered, -10, 150), ONE_TRACK
    )
    np.testing.assert_allclose(carried, TRUTH, atol=0.05)


@given(st.integers(0, 999), st.integers(0, 25))
def test_fading_mean_matches_a_sum_over_all_pairs(seed, count):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=count), rng.uniform(0.01, 1, count)
    track, at = np.sort(rng.integers(0, 3, count)), np.arange(count)
    share = np.exp(-np.abs(at - at[:, None]) / CARRY_BLOCKS) * (track == track[:, None]) * weights
    expected = share @ values / share.sum(axis=1)
    np.testing.assert_allclose(_fading_mean(values, weights, track), expected, atol=1e-12)


def steady_blocks(t_off):
    count = len(t_off)
    marks = np.where(np.isnan(t_off), np.nan, 0.0)
    return BlockMarks.blank(count)._replace(
        r=np.zeros(count),
        q_on=marks - 20,
        qrs_off=marks + 20,
        t_peak=marks + 130,
        t_off=np.array(t_off, float),
        p_onset=np.full(count, 400.0),
        back=np.ones(count, int),
    )


def test_a_minute_on_another_wave_takes_the_wave_of_its_track():
    agreed = agreed_marks(steady_blocks([170] * 20 + [220] * 8 + [170] * 20), constant=False)
    np.testing.assert_allclose(agreed.t_off, 170)


def test_a_mark_is_lent_by_many_neighbours_and_not_by_a_few():
    many, few = [170] * 20 + [np.nan] * 9, [170] * 2 + [np.nan] * 27
    np.testing.assert_allclose(agreed_marks(steady_blocks(many), constant=False).t_off, 170)
    assert np.isnan(agreed_marks(steady_blocks(few), constant=False).t_off[2:]).all()
