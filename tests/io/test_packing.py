import datetime
import gc
import gzip
import io
import tempfile
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import ecgqt
from ecgqt.simulate import simulate
from tests.io.fuzzing import fuzz

ECG = simulate("rest", duration=4).recording.samples()[:, 0].astype(float).round(3)
TEXT = ("time,II\n" + "".join(f"{n / 500},{mv}\n" for n, mv in enumerate(ECG))).encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(*sheets):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    book.save(stream)
    return stream.getvalue()


SAMPLES = [["A title"], [], ["time (s)", "II"], *zip(np.arange(2000) / 500, ECG, strict=True)]
PACKED = {
    "a.csv.gz": lambda: gzip.compress(TEXT),
    "a.zip": lambda: zipped({"../../a.csv": TEXT, "__MACOSX/._a.csv": b"x", "folder/": b""}),
    "a.xlsx": lambda: workbook([["About this study"]], SAMPLES),
    "a.xlsx.gz": lambda: gzip.compress(workbook(SAMPLES)),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_reads_as_the_plain_one_and_leaves_nothing(tmp_path, scratch, name):
    (tmp_path / name).write_bytes(PACKED[name]())
    recording = ecgqt.read(tmp_path / name)
    gc.collect()
    assert (recording.name, recording.fs, recording.leads) == (name, 500, ["II"])
    assert_allclose(recording.samples()[:, 0], ECG, atol=1e-6)
    assert any("sheet 2" in note for note in recording.notes) == (name == "a.xlsx")
    del recording
    gc.collect()
    assert list(scratch.iterdir()) == []


def test_workbooks_serve_for_intervals_and_manifests(tmp_path):
    noon = datetime.datetime(2026, 1, 1, 12)
    times = (noon + datetime.timedelta(seconds=1.012 * n) for n in range(20))
    beats = [["time", "RR (s)", "QT (s)", "valid"], *([t, 1.012, 0.41, True] for t in times)]
    (tmp_path / "beats.xlsx").write_bytes(workbook(beats))
    (tmp_path / "list.xlsx").write_bytes(workbook([["path", "subject"], ["beats.xlsx", 7]]))
    cohort = ecgqt.batch(tmp_path / "list.xlsx", tmp_path / "out", jobs=1, report=False)
    assert cohort.table[["subject", "rr_ms", "qt_ms"]].to_numpy().tolist() == [["7", 1012, 410]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "holds 2 files"),
        (zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2), "unusual way"),
        (zipped({"mimetype": b"x", "content.xml": b"x"}), "OpenDocument"),
        (gzip.compress(TEXT)[:-99], "cut short"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "within an archive"),
        (gzip.compress(TEXT.replace(b"\n1.0,", b"\n0.1,")), "goes backwards at line 502"),
        (workbook([]), "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old or a locked workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_users_file(tmp_path, scratch, content, cause):
    (tmp_path / "packed").write_bytes(content)
    with pytest.raises(ecgqt.InputError, match=f"packed: .*{cause}") as refusal:
        ecgqt.analyze(tmp_path / "packed")
    assert str(scratch) not in str(refusal.value)


@pytest.mark.parametrize("kind", ["gzip", "zip", "npz", "workbook"])
def test_a_file_that_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path, scratch, kind):
    if kind == "gzip":
        content = gzip.compress(b"0\n" * 2**22) * 640  # 5 GB
    else:
        name = {"zip": "a.csv", "npz": "a.npy", "workbook": "xl/workbook.xml"}[kind]
        content = zipped({name: bytes(65 << 20)})
    (tmp_path / "bomb").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(ecgqt.InputError, match="200 times its size"):
            ecgqt.read(tmp_path / "bomb")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert list(scratch.iterdir()) == []


def test_packed_xml_has_the_limit_of_xml(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgqt.io.limits.MAX_XML_BYTES", 2 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"<?xml " + bytes(9 << 20)))
    with pytest.raises(ecgqt.InputError, match="takes 3 MB, and the limit for XML"):
        ecgqt.read(tmp_path / "a.gz")


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped({"a.csv": text}), None])
def test_damaged_archives_are_read_or_refused(tmp_path, pack):
    content = pack(TEXT[: TEXT.index(b"\n0.1,")]) if pack else workbook(SAMPLES[:30])
    (tmp_path / "packed").write_bytes(content)
    fuzz(tmp_path / "packed", runs=80, header_bytes=len(content))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.xlsx").write_bytes(workbook(SAMPLES[:9]))
    monkeypatch.setattr("ecgqt.errors.find_spec", lambda name: None)
    with pytest.raises(ecgqt.InputError, match="pip install openpyxl"):
        ecgqt.read(tmp_path / "a.xlsx")
