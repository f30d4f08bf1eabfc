import os
import subprocess
import sys

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ecgqt import InputError, analyze, read
from ecgqt.cautions import cautions_among
from ecgqt.io.holter import wfdb_signals
from ecgqt.io.holter.wfdb_record import read_contents, record_files
from tests.io.fuzzing import fuzz

COUNTS = np.random.default_rng(0).integers(-1000, 1000, (1001, 2)).astype("<i2")
MILLIVOLTS = COUNTS / 100
LINES = "r.dat 16 100/mV 16 0 0 0 0 II\nr.dat 16 100/mV 16 0 0 0 0 V5\n"
BITS = {16: 16, 24: 24, 32: 32, 80: 8, 212: 12, 508: 8, 516: 16, 524: 24}


@pytest.fixture
def write(tmp_path):
    """Write a header beside `r.dat`, which holds COUNTS."""
    COUNTS.tofile(tmp_path / "r.dat")

    def write(text, name="r"):
        (tmp_path / f"{name}.hea").write_bytes(text.encode())
        return tmp_path / f"{name}.hea"

    return write


def codes(recording):
    return [caution.code for caution in cautions_among(recording.notes)]


def assert_as_wfdb(header):
    """Every channel, whole and in windows that begin inside a frame or a run of packed bytes."""
    contents = read_contents(header)
    theirs = wfdb.rdrecord(header.with_suffix(""), smooth_frames=False, return_res=32)
    assert [channel.name for channel in contents.channels] == [x or "" for x in theirs.sig_name]
    for column, expected in enumerate(theirs.e_p_signal):
        length = contents.channels[column].n_samples
        assert contents.channels[column].fs == theirs.fs * theirs.samps_per_frame[column]
        assert_array_equal(contents.read([column], 0, length)[:, 0], expected)
        for start, stop in [(1, 2), (2, 7), (length // 2, length - 1), (length - 1, length)]:
            assert_array_equal(contents.read([column], start, stop)[:, 0], expected[start:stop])


def written_by_wfdb(folder, fmt, per_frame=(1, 1, 1)):
    limit = 1 << BITS[fmt] - 1
    rng = np.random.default_rng(fmt)
    signals = [rng.integers(-limit, limit, 1001 * count) for count in per_frame]
    signals[0][5:7] = -limit, limit - 1
    wfdb.wrsamp(
        "w",
        250,
        ["mV"] * 3,
        ["I", "II", "V1"],
        e_d_signal=signals,
        samps_per_frame=list(per_frame),
        fmt=[str(fmt)] * 3,
        adc_gain=[200.0, 81.5, 1000.0],
        baseline=[0, -7, 12],
        write_dir=folder,
    )
    return folder / "w.hea"


@pytest.mark.parametrize("per_frame", [(1, 1, 1), (3, 3, 1)])
@pytest.mark.parametrize("fmt", BITS)
def test_what_the_wfdb_package_writes(tmp_path, monkeypatch, fmt, per_frame):
    header = written_by_wfdb(tmp_path, fmt, per_frame)
    assert_as_wfdb(header)
    monkeypatch.setattr(wfdb_signals, "_HELD_SAMPLES", 0)
    assert_as_wfdb(header)


@pytest.mark.parametrize("n_frames", [999, 1000, 1001])
@pytest.mark.parametrize("fmt", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_any_bytes_are_decoded_as_by_the_wfdb_package(tmp_path, write, monkeypatch, fmt, n_frames):
    monkeypatch.setattr(wfdb_signals, "_LEVEL_SPACING", 100)
    used_bits = 30 if fmt == 311 else 32
    np.random.default_rng(fmt).integers(0, 2**used_bits, 5000, np.uint32).tofile(tmp_path / "r.dat")
    lines = f"r.dat {fmt}+4 100(3) 8 0 11 0 0 II\nr.dat {fmt}x3+4 50 8 9 -4 0 0 V5\n"
    assert_as_wfdb(write(f"r 2 250 {n_frames}\n{lines}"))


@pytest.mark.parametrize(
    ("fmt", "n_bytes", "n_samples"),
    [(212, 4, 2), (212, 5, 3), (310, 7, 4), (310, 8, 6), (311, 6, 4), (311, 7, 5), (24, 8, 2)],
)
def test_a_file_may_end_inside_a_run_of_packed_bytes(tmp_path, write, fmt, n_bytes, n_samples):
    (tmp_path / "r.dat").write_bytes(bytes(n_bytes))
    assert read(write(f"r 1 250\nr.dat {fmt}\n")).samples().shape == (n_samples, 1)


def test_real_records_are_read_as_by_the_wfdb_package(data_dir, formats_dir):
    folders = {samples.parent for samples in data_dir.glob("*/*.dat")}
    headers = [min(folder.glob("*.hea")) for folder in folders]
    segmented = formats_dir / "wfdb_multiseg"
    headers += [segmented / name / f"{name}.hea" for name in ("041s", "mixedsignals")]
    assert len(headers) > 10
    for header in [*headers, *segmented.glob("*/s25047*.hea")]:
        assert_as_wfdb(header)


@pytest.mark.parametrize(
    "text",
    [
        *(f"r 2 {rate} 1001\n{LINES}" for rate in ("5e2", "500.", "+.5E+3", "0x1f4", "500/24(-7)")),
        *(
            f"r 2 500 {rest}\n{LINES}"
            for rest in ("", "0 1:2:3", "1001 0:0:0 0/0/0", "+1001 9-May")
        ),
        *(
            "r 2 500\n" + LINES.replace("100/mV", gain)
            for gain in ("1.0E2/mV", "+1e+2", "100.(+0)", "1e-1(0)/uV", "100(0.0)/mv")
        ),
        "r 2 500\n" + LINES.replace(" 16 100", " 16x1:0+0 100"),
        "r 2 500\n" + LINES.replace(" 0 0 0 0", ""),
        f"r 2 500\n{LINES}other.dat 16 200\nanything at all\n",
        f"\ufeff# é\n\n  r\t2  500\n # between\n{LINES}".replace("\n", "\r\n"),
        "#\n" * 5000 + f"r 2 500\n{LINES}",
    ],
    ids=range(19),
)
def test_other_spellings_of_one_header(write, text):
    recording = read(write(text))
    assert (recording.fs, recording.leads, recording.notes) == (500, ["II", "V5"], ())
    assert_allclose(recording.samples(), MILLIVOLTS, rtol=1e-6)


def test_the_baseline_and_the_first_level_default_to_the_zero(tmp_path, write):
    recording = read(write("r 2 500\nr.dat 16 100 12 50\nr.dat 16 -100(7) 12 50\n"))
    assert_allclose(recording.samples(), (COUNTS - [50, 7]) / [100, -100], rtol=1e-6)
    np.ones(3, np.int8).tofile(tmp_path / "r.dat")
    assert read(write("r 1 500\nr.dat 8 1(0) 12 50\n")).samples().T.tolist() == [[51, 52, 53]]


def test_skew_is_in_frames_and_leaves_a_gap_at_the_end(write):
    header = write("r 2 250 500\nr.dat 16x2 100 16 0 0 0 0 II\nr.dat 16x2:3 100 16 0 0 0 0 V5\n")
    stored = MILLIVOLTS[:1000].reshape(500, 2, 2)
    expected = np.c_[stored[:, 0].ravel(), np.r_[stored[3:, 1].ravel(), [np.nan] * 6]]
    assert_allclose(read(header).samples(), expected, rtol=1e-6)
    assert_allclose(read(header).samples(995, 999), expected[995:999], rtol=1e-6)


@pytest.mark.parametrize("name", ["s01.ecg.dat", "data0", "d0.7001", "a/b/r.dat", "a/../é.dat"])
def test_a_signal_file_may_have_any_name_within_the_folder(tmp_path, write, name):
    (tmp_path / "a" / "b").mkdir(parents=True)
    (tmp_path / "r.dat").rename(tmp_path / name)
    header = write("r 2 500\n" + LINES.replace("r.dat", name))
    assert_allclose(read(header).samples(), MILLIVOLTS, rtol=1e-6)
    assert record_files(header) == [header, tmp_path / name]


@pytest.mark.parametrize("way", ["..", "sub/../..", "link", "absolute"])
def test_nothing_outside_the_folder_is_read(tmp_path, write, way):
    write(f"r 2 500\n{LINES}")
    (tmp_path / "in" / "sub").mkdir(parents=True)
    (tmp_path / "in" / "link").symlink_to(tmp_path)
    way = tmp_path if way == "absolute" else way
    for text in ("r 2 500\n" + LINES.replace("r.dat", f"{way}/r.dat"), f"r/1 2 500\n{way}/r 9\n"):
        header = write(text, "in/r")
        with pytest.raises(InputError, match="outside its own folder"):
            read(header)
        assert record_files(header) == [header]


def test_a_pipe_is_not_waited_for(tmp_path, write):
    os.mkfifo(tmp_path / "pipe.hea")
    for text in ("r 1 500 9\npipe.hea 16\n", "r/1 1 500\npipe 9\n"):
        with pytest.raises(InputError, match=r"pipe\.hea is missing"):
            read(write(text))
        assert len(record_files(tmp_path / "r.hea")) == 2


@pytest.mark.parametrize(("version", "offset"), [("4", 24), ("5", 184)])
def test_a_matlab_file_is_read_at_its_offset(tmp_path, write, version, offset):
    savemat(tmp_path / "r.mat", {"val": COUNTS.T}, format=version)
    write("r 2 500 1001\n" + LINES.replace("r.dat 16", f"r.mat 16+{offset}"))
    assert_allclose(read(tmp_path / "r.mat").samples(), MILLIVOLTS, rtol=1e-6)


def test_what_was_assumed_is_said_unless_it_was_given(write):
    header = write("r 2\nr.dat 16\nr.dat 16 0\n")
    assert read(header).fs == 250
    assert_allclose(read(header).samples(), COUNTS / 200, rtol=1e-6)
    assert codes(read(header)) == ["assumed_rate", "assumed_gain"]
    assert codes(read(header, fs=250)) == ["assumed_gain"]
    assert codes(read(header, units="mV")) == ["assumed_rate"]


def test_an_uncalibrated_signal_beside_the_ecg_brings_no_caution(write):
    lines = "r.dat 16 100 16 0 0 0 0 II\nr.dat 16 0 16 0 0 0 0 Resp\n"
    assert codes(read(write(f"r 2 500\n{lines}"))) == []


def test_a_null_signal_is_a_gap_and_takes_no_room_in_the_file(write):
    first, second = LINES.splitlines()
    recording = read(write(f"r 3 500\n{first}\nr.dat 0 0 0 0 0 0 0 V1\n{second}\n"))
    assert_allclose(recording.samples(), np.insert(MILLIVOLTS, 1, np.nan, axis=1), rtol=1e-6)
    assert codes(recording) == []


def test_with_no_length_the_shortest_file_that_is_there_ends_the_record(tmp_path, write):
    header = write(f"r 3 500\n{LINES}r.bp 16 1/mmHg\n")
    assert read(header).n_samples == 1001
    (tmp_path / "r.bp").write_bytes(bytes(1000))
    assert read(header).n_samples == 500
    assert "differ in length" in read(header).notes[0]


def test_segments_of_every_kind_in_a_fixed_layout(tmp_path, write):
    write(f"r 2 500 1001\n{LINES}")
    write("null 2 500 10\n* 0 0 0 0 0 0\n* 0 0 0 0 0 0\n", "null")
    (tmp_path / "sub").mkdir()
    np.ones(200, np.int8).tofile(tmp_path / "sub" / "d.dat")
    write("d 2 500 100\nd.dat 8 1/uV 8 0 11\nd.dat 8 1/uV 8 0 25\n", "sub/d")
    write("swapped 2\n" + "\n".join(LINES.splitlines()[::-1]), "swapped")
    recording = read(write("m/5 2\nnull 10\nr 1001\n~ 10\nsub/d 100\nswapped 1001\n", "m"))
    gap, ramps = np.full((10, 2), np.nan), (np.arange(1, 101)[:, None] + [11, 25]) / 1000
    expected = np.vstack([gap, MILLIVOLTS, gap, ramps, MILLIVOLTS[:, ::-1]])
    assert (recording.fs, recording.leads, recording.notes) == (500, ["II", "V5"], ())
    for start in (0, 10, 1015, 1060, 1121):
        assert_allclose(recording.samples(start), expected[start:], rtol=1e-6)
    assert "run past" in read(write("m/1 2 500 1000\nr 1001\n", "m")).notes[0]


def test_a_variable_layout_finds_signals_by_name(write):
    write(f"r 2 500 1001\n{LINES}")
    write("one 1 500 2002\nr.dat 16 0 16 0 0 0 0 V5\n", "one")
    write("lay 2 500 0\n~ 0 1/mV 16 0 0 0 0 V5\n~ 0 1/mV 16 0 0 0 0 II\n", "lay")
    recording = read(write("m/3 2 500\nlay 0\nr 1001\none 2002\n", "m"))
    expected = np.vstack([MILLIVOLTS[:, ::-1], np.c_[COUNTS.ravel() / 200, [np.nan] * 2002]])
    assert_allclose(recording.samples(), expected, rtol=1e-6)
    assert codes(recording) == ["assumed_gain"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("r 0 500\n", "holds no signal"),
        (f"r 2 fast\n{LINES}", "sampling rate is not a number"),
        (f"r 2 500 -5\n{LINES}", "length is not a possible"),
        ("r 1 500\nr.dat 17\n", "no signal format 17"),
        ("r 1 500\nr.dat 16y\n", "format cannot be read"),
        ("r 1 500\nr.dat 16x0\n", "0 samples a frame"),
        ("r 1 500\nr.dat 16 200,5/mV\n", "gain is not a number"),
        ("r 1 500\nr.dat 16 200(3\n", "gain cannot be read"),
        ("r 1 500\nr.dat 16 1e-40\n", "gain is impossible"),
        ("r 1 500\nr.dat 16 1(1e40)\n", "baseline is impossible"),
        ("r 2 500\nr.dat 16\nr.dat 212\n", "differ in format"),
        ("r 2 500\nr.dat 16\nr.dat 16+2\n", "differ in format or byte offset"),
        ("r 2 500\nr.dat 516\nr.dat 516x2\n", "differ in rate"),
        ("r 1 500\nr.dat 516\n", "do not match the header"),
        (f"r 1 500 9\nr.dat 8+{10**17}\n", "cut short"),
        (f"r 1 500\n{'r' * 999}.dat 16\n", "is missing"),
        ("r/1 2 500\nr 9\n", "segments of its own"),
        ("r/1 2 500 2000\ngood 1001\n", "longer than the sum"),
        ("r/1 2 500\ngood 1002\n", "good is shorter"),
        ("r/1 2 250\ngood 1001\n", "differ in sampling rate"),
        ("r/2 2 500\ngood 1001\nfast 9\n", "differ in sampling rate"),
        ("r/2 2 500\ngood 1001\npressure 9\n", "differ in units"),
        ("r/2 2 500\ngood 1001\nabsent 9\n", r"absent\.hea is missing"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(write, text, cause):
    write(f"good 2 500 1001\n{LINES}", "good")
    write("fast 2 500\n" + LINES.replace(" 16 100", " 16x2 100"), "fast")
    write("pressure 2 500\n" + LINES.replace("mV", "mmHg"), "pressure")
    with pytest.raises(InputError, match=cause):
        read(write(text))


def test_flac_that_is_not_as_its_header_says_is_refused(tmp_path):
    header = written_by_wfdb(tmp_path, 516)
    text = header.read_text()
    for changed in (text.replace("w 3", "w 2"), text.replace(" 516", " 508")):
        header.write_text(changed)
        with pytest.raises(InputError, match="do not match the header"):
            read(header)


def test_a_file_that_shrinks_or_goes_after_opening_is_refused(tmp_path, write):
    recording = read(write(f"r 2 500\n{LINES}"))
    COUNTS[:10].tofile(tmp_path / "r.dat")
    with pytest.raises(InputError, match="cut short"):
        recording.samples()
    (tmp_path / "r.dat").unlink()
    with pytest.raises(InputError, match=r"r\.dat is missing"):
        recording.samples()


def test_reading_needs_neither_wfdb_nor_pandas(tmp_path, write):
    script = (
        "import sys, ecgqt; [ecgqt.read(path).samples() for path in sys.argv[1:]]; "
        "print(*{'wfdb', 'pandas'} & set(sys.modules))"
    )
    paths = [write(f"r 2 500\n{LINES}"), written_by_wfdb(tmp_path, 516)]
    assert subprocess.check_output([sys.executable, "-c", script, *paths], text=True) == "\n"


@pytest.mark.parametrize("fmt", ["8", "212x2:3+6", "310"])
def test_a_damaged_header_is_read_or_refused(write, fmt):
    lines = LINES.replace(" 16 100/mV", f" {fmt} 1e2(4)/mV")
    fuzz(write(f"r 2 250/10(2) 400 0:0:0 0/0/0\n{lines}"))


@pytest.mark.parametrize(("part", "held"), [("w.hea", 0), ("w.dat", 0), ("w.dat", 10**6)])
def test_a_damaged_flac_record_is_read_or_refused(tmp_path, monkeypatch, part, held):
    monkeypatch.setattr(wfdb_signals, "_HELD_SAMPLES", held)
    fuzz(tmp_path / part, opened=written_by_wfdb(tmp_path, 516), header_bytes=200)


def test_a_damaged_segment_is_read_or_refused(write):
    write(f"good 2 500 1001\n{LINES}", "good")
    fuzz(write(f"r 2 500 1001\n{LINES}"), opened=write("m/2 2 500\ngood 1001\nr 1001\n", "m"))


@pytest.fixture
def cases(data_dir):
    if not (folder := data_dir.parent / "cases" / "files" / "wfdb").is_dir():
        pytest.skip("the cases are not beside ECGQT_DATA")
    return folder


def test_the_cases_that_are_the_control_in_other_words(cases):
    control = read(cases / "control").samples()
    spellings = ("length0", "date0", "rate_exponent", "gain_exponent", "extra_line")
    for name in (*spellings, "segments_no_length", "dots", "subfolder", "null_segment"):
        recording = read(cases / name)
        assert (recording.fs, recording.leads, recording.notes) == (500, ["II", "V5"], ())
        gap = np.full((1000 * (name == "null_segment"), 2), np.nan)
        assert_array_equal(recording.samples(), np.vstack([control[:5000], gap, control[5000:]]))


def test_the_case_of_differences_in_a_segment(cases):
    recording = read(cases / "format8_segment")
    assert_array_equal(recording.samples(7000, 8000), recording.samples()[7000:8000])
    assert_array_equal(recording.samples(5000), read(cases / "s8").samples())
    assert_as_wfdb(cases / "s8.hea")


@pytest.mark.parametrize(("name", "code"), [("no_rate", "rate"), ("uncalibrated", "gain")])
def test_the_cases_of_defaults_reach_the_verdict(cases, name, code):
    result = analyze(cases / name, threads=1)
    assert f"assumed_{code}" in [caution.code for caution in result.cautions]
    assert result.verdict != "good"
