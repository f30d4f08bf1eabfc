import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from ecgqt import InputError, fit_qtc
from ecgqt.dynamics.qtc.comparison import ROWS, compare, paired_tests
from ecgqt.simulate.protocols import simulate_intervals
from evaluation import twin

FIXED = ["bazett", "fridericia", "hodges", "sagie"]
FITTED = ["jacquemet", "jacquemet_unweighted", "halamek", "pueyo", "pueyo_arx", "veski"]
FITTED += ["karjalainen"]
FIGURES = ["qtc_ms", "sd_ms", "rr_correlation", "held_out_ms"]


def fit_row(row, qt, rr, **options):
    if row == "jacquemet_unweighted":
        return fit_qtc(qt, rr, "jacquemet", weighted=False, **options)
    return fit_qtc(qt, rr, row, **options)


@pytest.fixture(scope="module")
def tilt():
    truth = simulate_intervals("tilt")
    qt = truth.qt.copy()
    qt[::50] = np.nan
    return qt, truth.rr


@pytest.fixture(scope="module")
def table(tilt):
    return compare(*tilt)


def test_every_method_has_every_figure(table):
    assert list(table.index) == FITTED + FIXED
    assert np.isfinite(table[FIGURES]).all(axis=None)


def test_rows_are_what_fit_qtc_gives(tilt):
    restart = np.arange(tilt[0].size) == 1100
    table = compare(*tilt, restart=restart, held_out=False)
    assert table.held_out_ms.isna().all()
    for row in table.itertuples():
        fit = fit_row(row.Index, *tilt, restart=restart)
        assert (row.qtc_ms, row.sd_ms) == pytest.approx((1000 * fit.mean, 1000 * fit.sd))
        assert (row.beats, row.note) == (np.isfinite(fit.qtc).sum(), " ".join(fit.notes))


@pytest.mark.parametrize("column", ["sd_ms", "held_out_ms"])
def test_the_true_model_is_left_with_the_jitter(table, column):
    error = table[column]
    assert error["jacquemet"] == pytest.approx(3, abs=0.2)
    assert error["jacquemet"] < error["karjalainen"] < error["bazett"]


def test_correlation_is_with_one_two_minute_memory(tilt, table):
    qt, rr = tilt
    c = 1 - (0.1 / 0.81) ** (1 / (120 / rr.mean() + 1))
    for row in ("bazett", "karjalainen", "jacquemet"):
        expected = pd.Series(fit_row(row, qt, rr).qtc).corr(pd.Series(twin.memory(rr, c, 0.19)))
        assert table.rr_correlation[row] == pytest.approx(expected)


def test_held_out_error_matches_a_plain_loop_on_shared_beats():
    qt, rr = twin.simulate(twin.tilt(1.0, 0.8, minutes=14))
    qt[::50] = np.nan
    beat = np.arange(qt.size)
    repaired = beat < 200  # Pueyo's method alone rejects these beats
    table = compare(qt, rr, repaired=repaired)
    assert table.beats["pueyo"] == np.isfinite(qt[200:]).sum() < table.beats["jacquemet"]
    parts = np.array_split(np.flatnonzero(np.isfinite(qt) & ~repaired), 5)
    for row in table.index:
        residuals = []
        for part in parts:
            training = np.where((beat >= part[0]) & (beat <= part[-1]), np.nan, qt)
            fit = fit_row(row, training, rr, repaired=repaired)
            residuals.extend(fit.apply(qt, rr).qtc[part] - fit.mean)
        expected = 1000 * np.sqrt(np.mean(np.square(residuals)))
        assert table.held_out_ms[row] == pytest.approx(expected)


@pytest.fixture
def fewer_rows(monkeypatch):
    """Spare the slow fits, for a test that reads none of them."""
    rows = {row: ROWS[row] for row in ("jacquemet", "halamek", *FIXED)}
    monkeypatch.setattr("ecgqt.dynamics.qtc.comparison.ROWS", rows)


@pytest.mark.usefixtures("fewer_rows")
def test_held_out_error_exposes_a_fit_to_drift():
    truth = simulate_intervals("exercise")
    drift = 0.030 * np.linspace(-1, 1, truth.qt.size)
    row = compare(truth.qt + drift, truth.rr).loc["jacquemet"]
    assert row.held_out_ms > 1.3 * row.sd_ms


@settings(max_examples=15)
@given(beats=st.integers(1, 29), rr=st.floats(0.5, 1.5))
def test_a_strip_gets_the_formulas_and_reasons_for_the_rest(beats, rr):
    table = compare([0.4] * beats, [rr] * beats)
    assert table.qtc_ms["bazett"] == pytest.approx(400 / rr**0.5)
    assert table.loc[FITTED, FIGURES].isna().all(axis=None)
    assert list(table.beats) == [0] * len(FITTED) + [beats] * len(FIXED)
    assert table.note[FITTED].str.len().min() > 0
    assert table[["rr_correlation", "held_out_ms"]].isna().all(axis=None)
    assert table.note[FIXED].str.contains("No held-out error").all()


def test_a_constant_rate_leaves_only_the_formulas():
    qt = np.random.default_rng(0).normal(0.4, 0.003, 1500)
    table = compare(qt, np.ones(qt.size))
    assert table.sd_ms[FITTED].isna().all()
    assert table.note[FITTED].str.contains("constant").all()
    assert list(table.held_out_ms[FIXED]) == pytest.approx([3] * 4, abs=0.2)


@pytest.mark.usefixtures("fewer_rows")
def test_a_refusal_without_one_span_costs_only_that_figure():
    rr = np.where(np.arange(1500) < 1400, 1.0, 0.7)
    noise = np.random.default_rng(0).normal(0, 0.003, rr.size)
    table = compare(0.25 + 0.15 * twin.memory(rr, twin.C, twin.F) + noise, rr)
    assert table.sd_ms["halamek"] == pytest.approx(3, abs=0.2)
    assert np.isnan(table.held_out_ms["halamek"])
    assert "without one of the spans" in table.note["halamek"]
    assert table.held_out_ms[FIXED].notna().all()


@pytest.mark.parametrize(
    ("qt", "rr", "cause"),
    [
        ([400.0] * 50, [1.0] * 50, "seconds"),
        ([np.nan] * 50, [1.0] * 50, "No beat has a QT"),
        ([], [], "No beat has a QT"),
        ([0.4] * 50, [1.0] * 49, "one of each"),
    ],
)
def test_input_that_no_method_can_use_is_refused(qt, rr, cause):
    with pytest.raises(InputError, match=cause):
        compare(qt, rr)


def tables_of(errors, column="sd_ms"):
    return [pd.DataFrame({column: row}, index=FIXED) for row in errors]


@pytest.mark.parametrize("column", ["sd_ms", "held_out_ms"])
def test_paired_tests_match_scipy(column):
    errors = np.random.default_rng(0).normal([9, 8, 7, 7], 1, (12, 4))
    result = paired_tests(tables_of(errors, column), column=column)
    assert list(result.mean_ms) == pytest.approx(errors.mean(axis=0))
    assert list(result.sd_ms) == pytest.approx(errors.std(axis=0, ddof=1))
    expected = ttest_rel(errors[:, 1:], errors[:, :1]).pvalue
    assert list(result.p_bazett) == pytest.approx([np.nan, *expected], nan_ok=True)


def test_paired_tests_cover_the_same_recordings_for_every_method():
    errors = [[5, 4, 4, np.nan], [7, 5, 5, np.nan], [90, np.nan, 80, np.nan]]
    result = paired_tests(dict(zip("abc", tables_of(errors), strict=True)))
    assert result.mean_ms.to_dict() == {"bazett": 6, "fridericia": 4.5, "hodges": 4.5}
    assert set(result.recordings) == {2}
    assert np.isnan(result.p_hodges["fridericia"])


def test_paired_tests_refuse_what_they_cannot_test(table):
    for tables in ([], [table], tables_of(np.full((3, 4), np.nan))):
        with pytest.raises(InputError, match="Fewer than two"):
            paired_tests(tables)
    with pytest.raises(InputError, match="list of results"):
        paired_tests(table)
    with pytest.raises(InputError, match="column="):
        paired_tests([table, table], column="qtc_ms")
