from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from ecgqt import InputError, read
from ecgqt.io.opening.formats import sort_files
from tests.io.fuzzing import fuzz

COUNTS = np.random.default_rng(0).integers(-1000, 1000, (1000, 2)).astype("<i2")


def record(folder, first_line="r 2 250 1000", units=("mV", "mV"), encoding="utf-8", counts=COUNTS):
    folder.mkdir(exist_ok=True)
    lines = [
        f"r.dat 16 100/{unit} 16 0 0 0 0 {name}"
        for unit, name in zip(units, ("II", "V5"), strict=True)
    ]
    (folder / "r.hea").write_text("\n".join([first_line, *lines, ""]), encoding)
    counts.tofile(folder / "r.dat")
    return folder / "r.hea"


@pytest.mark.parametrize("name", ["r", "r.hea", "r.dat"])
@pytest.mark.parametrize("folder", ["plain", "visit [1].v2 é", "a::b"])
def test_any_name_of_the_record_opens_it(tmp_path, folder, name):
    recording = read(record(tmp_path / folder).with_name(name))
    assert (recording.fs, recording.leads, recording.duration) == (250, ["II", "V5"], 4)
    assert (recording.name, recording.notes) == ("r.hea", ())
    assert_allclose(recording.samples(), COUNTS / 100, rtol=1e-6)


def test_a_relative_path_survives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(record(tmp_path / "a").parent)
    recording = read("r")
    monkeypatch.chdir(tmp_path)
    assert_allclose(recording.samples(), COUNTS / 100, rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "encoding"),
    [("uV", "ascii"), ("\xb5V", "utf-8"), ("\xb5V", "cp1252"), ("\u03bcV", "utf-8")],
)
def test_each_lead_is_converted_to_millivolts(tmp_path, unit, encoding):
    recording = read(record(tmp_path, units=(unit, "V"), encoding=encoding))
    assert_allclose(recording.samples(), COUNTS / 100 * [1e-3, 1e3], rtol=1e-6)


def test_keywords_replace_what_the_file_says(tmp_path):
    recording = read(record(tmp_path), fs=500, leads=["v5", "ii"], units="uV")
    assert (recording.fs, recording.leads) == (500, ["V5", "II"])
    assert "250 Hz" in recording.notes[0]
    assert_allclose(recording.samples(), COUNTS[:, ::-1] / 1e5, rtol=1e-6)


def test_a_pressure_is_left_out_with_a_note(tmp_path):
    recording = read(record(tmp_path, units=("mmHg", "mV")))
    assert recording.leads == ["V5"]
    assert "II" in recording.notes[0]
    with pytest.raises(InputError, match="II is in mmHg"):
        read(tmp_path / "r", leads="II")


def test_invalid_samples_are_nan(tmp_path):
    counts = COUNTS.copy()
    counts[10:20, 1] = -32768
    assert_array_equal(np.isnan(read(record(tmp_path, counts=counts)).samples()), counts == -32768)


def test_a_header_may_leave_the_length_out(tmp_path):
    recording = read(record(tmp_path, "r 2 250"))
    assert recording.n_samples == 1000
    assert_allclose(recording.samples(7, 90), COUNTS[7:90] / 100, rtol=1e-6)


def test_a_window_of_first_differences_starts_from_the_right_level(tmp_path):
    (tmp_path / "r.hea").write_text("r 1 250 100\nr.dat 8 100/mV 8 0 0 0 0 II\n")
    np.ones(100, np.int8).tofile(tmp_path / "r.dat")
    assert_allclose(read(tmp_path / "r").samples(50, 52)[:, 0], [0.51, 0.52], rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "keywords", "cause"),
    [
        ({"first_line": "r 2 250 2000"}, {}, "cut short"),
        ({"first_line": "r 2 250 1001"}, {}, "cut short"),
        ({"first_line": "r 2 250 0", "counts": COUNTS[:0]}, {}, "no samples"),
        ({"first_line": "r 3 250 1000"}, {}, "not valid WFDB"),
        ({"first_line": "<html>"}, {}, "not valid WFDB"),
        ({"first_line": "r 2 50 1000"}, {}, "50 Hz cannot be right"),
        ({"units": ("mmHg", "NU")}, {}, "II is in mmHg, not a voltage"),
        ({}, {"leads": ["V1"]}, "no lead 'V1'; choose among II, V5"),
        ({"first_line": "r 2 250 99999999999"}, {}, "days, gaps included"),
        ({"first_line": "r 99999 250 1000"}, {}, "claims 99999 channels"),
        ({"first_line": "r/99999999999 2 250 1000"}, {}, "not valid WFDB"),
        ({}, {"start": 4}, "lasts 4 s"),
        ({}, {"start": 2, "stop": 1}, "Nothing lies between"),
        ({}, {"start": -1}, "not a time"),
        ({}, {"stop": float("nan")}, "not a time"),
        ({}, {"leads": []}, "No lead was named"),
        ({}, {"units": "kg"}, "not a voltage"),
        ({}, {"fs": 0.004}, "cannot be right"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, header, keywords, cause):
    with pytest.raises(InputError, match=rf"^[^\n]*r\.hea: [^\n]*{cause}[^\n]*$"):
        read(record(tmp_path, **header), **keywords)


def test_what_is_not_a_local_record_is_refused(tmp_path):
    record(tmp_path).with_suffix(".dat").unlink()
    (tmp_path / "empty.hea").touch()
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    record(tmp_path / "lone").unlink()
    record(tmp_path / "renamed").rename(tmp_path / "renamed" / "r.txt")
    for path, cause in [
        (tmp_path / "r.hea", r"r\.dat is missing"),
        (tmp_path / "empty.hea", "is empty"),
        (tmp_path / "absent.hea", "No such file"),
        (tmp_path / "photo.png", "no format that ecgqt reads"),
        (tmp_path / "lone" / "r.dat", r"r\.hea is missing"),
        (tmp_path / "renamed" / "r.txt", r"give it the suffix \.hea"),
        (tmp_path, "is a folder"),
        ((tmp_path / "r.hea").as_uri(), "Only local files"),
        (COUNTS, r"wrap samples as ecgqt\.Recording"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(path)


def test_windows_read_on_threads_match_the_whole_record(data_dir):
    recording = read(data_dir / "stdb" / "303.hea")
    assert recording.leads == ["ECG", "ECG_2"]
    assert read(data_dir / "stdb" / "303", leads=["ECG_2"]).leads == ["ECG_2"]
    with ThreadPoolExecutor(4) as pool:
        starts = range(0, recording.n_samples, 50_001)
        windows = list(pool.map(lambda start: recording.samples(start, start + 50_001), starts))
    whole = wfdb.rdrecord(data_dir / "stdb" / "303").p_signal
    assert_allclose(np.concatenate(windows), whole, rtol=1e-6)


def test_a_file_of_other_signals_may_be_missing(tmp_path):
    header = record(tmp_path, "r 3 250 1000")
    header.write_text(header.read_text() + "r.bp 16 100/mmHg 16 0 0 0 0 ABP\n")
    assert_allclose(read(header).samples(), COUNTS / 100, rtol=1e-6)


def test_the_whole_part_of_a_cut_record_can_be_read(tmp_path):
    assert read(record(tmp_path, "r 2 250 2000"), stop=4).samples().shape == (1000, 2)


def test_start_and_stop_take_a_part_and_say_where_it_lies(tmp_path):
    part = read(record(tmp_path), start=1, stop=2.5)
    assert (part.start, part.duration, part.format) == (1, 1.5, "WFDB")
    assert part.notes == ("Times count from 1 s into the file.",)
    assert_allclose(part.samples(10, 9999), COUNTS[260:625] / 100, rtol=1e-6)
    assert read(tmp_path / "r", stop=float("inf")).duration == 4


@pytest.mark.parametrize("name", ["r.hea", "long.hea"])
def test_a_damaged_header_is_read_or_refused(tmp_path, name):
    record(tmp_path)
    (tmp_path / "layout.hea").write_text("layout 1 250 0\n~ 0 100/mV 16 0 0 0 0 II\n")
    (tmp_path / "long.hea").write_text("long/4 1 250 2500\nlayout 0\nr 1000\n~ 500\nr 1000\n")
    fuzz(tmp_path / name, runs=100)


def test_a_folder_gives_its_recordings_and_nothing_else(tmp_path):
    record(tmp_path)
    numbers = "".join(f"{n}\n" for n in range(100, 600))
    pairs = numbers.replace("\n", ",400\n")
    others = {
        "RECORDS": numbers,
        "README.txt": "Recorded in 2020.\n" * 300,
        "manifest.csv": "path,age\n" + pairs,
        "cohort.csv": "record,qtc_ms\n" + pairs,
        "beats.csv": "r_s,qt_ms\n" + pairs,
        "summary.json": f"[{pairs.replace('400', '')}0]",
        "report.html": "<!doctype html><html></html>",
        "settings.xml": "<?xml version='1.0'?><settings/>",
        "r.hea-": (tmp_path / "r.hea").read_text(),
        "r.atr": "\0\x70\x17\xfc\1\2",
    }
    recordings = {"samples.csv": "II (mV)\n" + numbers, "empty.edf": "", "holter": "ISHNE1.0"}
    for name, text in (others | recordings).items():
        (tmp_path / name).write_text(text, "latin-1")
    found, skipped = sort_files(list(tmp_path.iterdir()))
    assert {file.name for file in found} == {"r.hea", "beats.csv", *recordings}
    assert {file.name for file in skipped} == others.keys() - {"beats.csv", "r.hea-", "r.atr"}
