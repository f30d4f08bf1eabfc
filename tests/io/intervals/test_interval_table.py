import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ecgqt
from ecgqt import InputError
from ecgqt.io import read_beats, read_intervals, write_results
from ecgqt.io.intervals.interval_table import is_interval_table
from ecgqt.simulate import simulate

QT = np.array([400, 404, 398, 402, 396, 401.0])
RR = np.array([980, 1012, 950, 1004, 930, 990.0])
TIME = np.cumsum(RR) / 1e3


def saved(folder, columns, encoding="utf-8", **options):
    path = folder / "table.csv"
    pd.DataFrame(columns).to_csv(path, index=False, encoding=encoding, **options)
    return path


def beats(folder, columns):
    return read_intervals(saved(folder, columns)).beats


@pytest.fixture(scope="module")
def tilt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tilt")
    analysis = ecgqt.analyze(simulate("tilt").recording)
    write_results(analysis, folder)
    return analysis, folder


@pytest.mark.parametrize(
    "columns",
    [
        {"QT": QT, "RR": RR},
        {"rr": RR / 1e3, "qt": QT},
        {"QT interval (s)": QT / 1e3, "R-R Interval [msec]": RR},
        {"QTc": QT + 9, "QTcB": QT + 8, "QTp": QT - 70, "QTi": QT + 5, "QT_ms": QT, "NN": RR},
        {"QT_min": QT - 9, "mean QT": QT + 1, "QT": QT, "RR (bpm)": RR / 60, "IBI": RR},
        {"QTms": QT, "Heart rate (1/min)": 6e4 / RR},
        {"QT": QT, "HR (bpm)": 6e4 / RR, "Subject": "a"},
        {"Time": TIME * 1e3, "QT": QT, "RR": RR},
        {"QT V5": QT, "RR": RR},
        {"II": QT, "RR": RR},
    ],
    ids=" ".join,
)
def test_usual_headings_and_units(tmp_path, columns):
    assert is_interval_table(saved(tmp_path, columns))
    found = beats(tmp_path, columns)
    assert_allclose([found.qt, found.rr], [QT / 1e3, RR / 1e3])
    assert np.isnan([found.q_on, found.t_off]).all()


@pytest.mark.parametrize(
    "times",
    [
        TIME,
        TIME * 1e3,
        TIME + 1.7e9,
        [f"{t:%H:%M:%S.%f}" for t in pd.Timestamp("23:59:57") + pd.to_timedelta(TIME, "s")],
        pd.Timestamp("2020-01-31 23:59:57") + pd.to_timedelta(TIME, "s"),
    ],
)
def test_rr_from_the_times_of_beats(tmp_path, times):
    found = beats(tmp_path, {"time": times, "QT": QT})
    assert_allclose(found.rr[1:], RR[1:] / 1e3, atol=1e-5)
    assert found.rr_repaired.tolist() == [True] + [False] * 5


@pytest.mark.parametrize("missing", ["", "NA", "0", "-1", "9999", "noise"])
def test_a_missing_value_is_no_interval(tmp_path, missing):
    found = beats(tmp_path, {"QT": [*QT[:2], missing, *QT[3:]], "RR": [*RR[:4], missing, RR[5]]})
    assert np.flatnonzero(~found.valid).tolist() == [2]
    assert np.flatnonzero(found.rr_repaired).tolist() == [4]
    assert 0.93 <= found.rr[4] <= 1.012


def test_a_long_gap_restarts_the_memory(tmp_path):
    late = TIME + 100 * (np.arange(6) >= 3)
    for columns in ({"time (s)": late, "RR": RR}, {"time (s)": late}):
        found = beats(tmp_path, columns | {"QT": QT})
        assert (np.flatnonzero(found.restart).tolist(), found.rr.max() < 1.1) == ([3], True)
    found = beats(tmp_path, {"QT": [400] * 52, "RR": [*RR, *["NA"] * 40, *RR]})
    assert (np.flatnonzero(found.restart).tolist(), found.valid.sum()) == ([46], 13)


def test_times_in_whole_seconds_invent_no_beats(tmp_path):
    rr = np.random.default_rng(0).uniform(0.5, 1.3, 300)
    found = beats(tmp_path, {"time": np.floor(rr.cumsum()), "QT": 0.35, "RR": rr})
    assert_allclose(found.rr, rr)


def test_an_rr_that_follows_its_beat_is_moved(tmp_path):
    rr = np.random.default_rng(0).uniform(0.8, 1.0, 51)
    found = beats(tmp_path, {"time": rr.cumsum()[:-1], "QT": 0.35, "RR": rr[1:]})
    assert_allclose(found.rr[1:], rr[1:-1])


@given(st.lists(st.booleans(), min_size=20, max_size=20))
def test_deleted_rows_keep_their_time(tmp_path_factory, kept):
    kept, rr = np.array([True, *kept, True]), 0.9 + 0.01 * np.sin(np.arange(22))
    columns = {"r_s": rr.cumsum()[kept], "qt_ms": 400, "rr_ms": 1e3 * rr[kept]}
    found = beats(tmp_path_factory.mktemp("rows"), columns)
    assert found.valid.tolist() == kept.tolist()
    assert_allclose(found.rr[kept], rr[kept])
    assert_allclose(np.diff(found.r), found.rr[1:])


def test_qt_does_not_jump_when_a_lead_drops_out(tmp_path):
    ii, v2 = np.where(np.arange(6) < 4, QT - 30, np.nan), np.where(np.arange(6) > 1, QT + 8, 0)
    path = saved(tmp_path, {"RR": RR, "QT_ii": ii, "QT (V2)": v2, "aVF QT": [*QT[:5], -1]})
    result = ecgqt.analyze(path)
    assert_allclose(result.beats.qt, QT / 1e3)
    assert (result.recording, result.name) == (None, "table.csv")
    assert_allclose(result.leads["II"].qt, ii / 1e3)
    assert list(read_intervals(path, leads=["v2", "AVF"]).leads) == ["V2", "aVF"]


def test_leads_serve_hysteresis_and_pueyo(tmp_path):
    truth = simulate("exercise")
    noisy = truth.qt + np.random.default_rng(0).normal(0.02, 0.01, len(truth.qt))
    noisy[::9] = np.nan
    path = saved(tmp_path, {"RR": truth.rr, "II": noisy, "V5": truth.qt})
    result = ecgqt.analyze(path, correction="pueyo")
    assert_allclose(result.beats.qt, truth.qt)
    expected = ecgqt.hysteresis_index({"II": noisy, "V5": truth.qt}, truth.rr)
    assert result.hysteresis.index == pytest.approx(expected.index)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"QTc": QT, "QTcF": QT, "RR": RR}, "No column holds QT"),
        ({"QT": QT}, "No column gives RR"),
        ({"QT (s)": QT, "RR": RR}, "median of 400.5 s"),
        ({"QT": QT, "qt": QT + 1, "RR": RR}, "same thing"),
        ({"QT": QT, "RR": RR, "Patient ID": list("aaabbb")}, "not one series"),
        ({"QT": QT, "RR": RR, "time (s)": [1, 2, 3] * 2}, "does not advance at line 5"),
        ({"QT": QT, "time (s)": range(6)}, "too coarse"),
        ({"QT": QT, "RR": RR, "valid": "perhaps"}, "yes or no"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, columns, cause):
    with pytest.raises(InputError, match=rf"table\.csv: .*{cause}"):
        ecgqt.analyze(saved(tmp_path, columns))


def test_separate_ecgs_of_many_subjects_are_refused(data_dir):
    with pytest.raises(InputError, match="not one series"):
        ecgqt.analyze(next((data_dir / "ecgrdvq").glob("*.csv")))


def test_samples_beside_a_held_rate_are_not_intervals(tmp_path):
    samples = {"II": np.arange(400, 900), "HR": np.repeat([60, 61], 250)}
    assert not is_interval_table(saved(tmp_path, samples))


def test_a_summary_is_no_table(tilt):
    assert not is_interval_table(tilt[1] / "summary.json")


def test_an_unedited_beats_csv_gives_the_same_result(tilt, tmp_path):
    analysis, folder = tilt
    again = ecgqt.analyze(folder / "beats.csv")
    assert_allclose(again.fit.qtc, analysis.fit.qtc, atol=1e-5)
    assert again.beats.reason.tolist() == analysis.beats.reason.tolist()
    assert again.beats.measurement == replace(analysis.beats.measurement, method=None, leads=())
    for name in ("qrs_off", "t_peak", "doubt"):
        assert np.isfinite(getattr(again.beats, name)).sum() == analysis.beats.valid.sum()
        assert_allclose(getattr(again.beats, name), getattr(analysis.beats, name), atol=1e-6)
    with pytest.raises(InputError, match="would replace"):
        write_results(again, folder, overwrite=True)


def test_a_beat_that_is_excluded_or_struck_out_loses_every_mark(tilt, tmp_path):
    table = read_beats(tilt[1])
    table.loc[table["r_s"] > 300, "valid"] = False
    found = ecgqt.analyze(saved(tmp_path, table), exclude=[(0, 100)]).beats
    assert not found.valid[(found.r < 100) | (found.r > 300)].any()
    for values in (found.q_on, found.qrs_off, found.t_peak, found.t_off, found.doubt):
        assert np.isfinite(values).tolist() == found.valid.tolist()


@pytest.mark.parametrize(("mark", "by"), [("qrs_off", -1), ("qrs_off", 1), ("t_peak", 1)])
def test_a_mark_retyped_out_of_order_is_dropped_and_the_qt_kept(tilt, tmp_path, mark, by):
    table = read_beats(tilt[1])
    table[f"{mark}_s"] += by
    found = beats(tmp_path, table)
    assert np.isnan(getattr(found, mark)).all()
    assert found.valid.sum() == table["valid"].sum()


@pytest.mark.parametrize(
    ("rows", "column", "value", "cause"),
    [
        (slice(9), "measurement_version", 1, "2 different values"),
        (slice(9), "measurement_t_end", "learned", "2 different values"),
        (slice(None), "measurement_version", 0.5, "no version"),
    ],
)
def test_a_table_must_come_from_one_measurement(tilt, tmp_path, rows, column, value, cause):
    table = read_beats(tilt[1])
    table.loc[rows, column] = value
    with pytest.raises(InputError, match=cause):
        beats(tmp_path, table)


@pytest.mark.parametrize(
    "edit",
    [
        *(("valid", word) for word in ("FALSE", 0, "no", "FALSCH", "x", "")),
        *((name, "") for name in ("qt_ms", "qtc_ms", "t_off_s")),
        ("reason", "=looks odd"),
        "deleted",
        "sorted",
    ],
    ids=str,
)
def test_every_way_of_striking_out_beats_gives_one_result(tilt, tmp_path, edit):
    analysis, folder = tilt
    table = read_beats(folder).astype(object)
    struck = (table.index % 10 > 6) & (table.index < len(table) - 5)
    if edit == "deleted":
        table = table[~struck]
    elif edit == "sorted":
        table = table[~struck].sort_values("qt_ms")
    else:
        table.loc[struck, edit[0]] = edit[1]
    result = ecgqt.analyze(saved(tmp_path, table))
    expected = ecgqt.fit_qtc(np.where(struck, np.nan, analysis.beats.qt), analysis.beats.rr)
    assert result.beats.valid.tolist() == (analysis.beats.valid & ~struck).tolist()
    assert result.fit.mean == pytest.approx(expected.mean, abs=2e-4)
    assert result.fit.tau == pytest.approx(expected.tau, rel=0.03)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_beats_csv_as_a_german_spreadsheet_saves_it(tilt, tmp_path, encoding):
    table = read_beats(tilt[1])
    words = {c: np.where(table[c], "WAHR", "FALSCH") for c in ("valid", "rr_repaired", "restart")}
    typed = table.assign(**words, Notiz="geprüft").rename(columns=str.upper)
    path = saved(tmp_path, typed, encoding, sep=";", decimal=",")
    pd.testing.assert_frame_equal(read_beats(path), table)
    assert_allclose(read_intervals(path).beats.qt, tilt[0].beats.qt, atol=1e-6)


def test_a_row_of_means_is_no_beat(tmp_path):
    found = beats(tmp_path, {"Beat": [*range(6), "Mean"], "QT": [*QT, 400], "RR": [*RR, 978]})
    assert len(found) == 6


def test_exclude_withholds_a_tables_beats(tmp_path):
    result = ecgqt.analyze(saved(tmp_path, {"time": TIME, "QT": QT, "RR": RR}), exclude=[(1.5, 3)])
    assert result.beats.reason.tolist() == ["", "excluded", "excluded", "", "", ""]


def test_batch_takes_tables_but_not_results_that_lie_among_them(tilt, tmp_path):
    source = tmp_path / "in"
    shutil.copytree(tilt[1], source / "earlier")
    saved(source, {"QT": QT, "RR": RR})
    for folder, record in ((source, "table.csv"), (source / "earlier", "beats.csv")):
        table = ecgqt.batch(folder, tmp_path / "out", jobs=1, report=False).table
        assert (table["record"].tolist(), table["error"].tolist()) == ([record], [""])
