import json
import re

import numpy as np
import pandas as pd
import pytest

from ecgqt import InputError, read
from ecgqt.io.samples.sample_table import read_contents
from ecgqt.io.text.table_text import looks_like_text
from tests.io.fuzzing import fuzz

N = 1500
PHASE = np.arange(N) % 300
LEAD = 1.4 * np.exp(-(((PHASE - 60) / 5) ** 2)) + 0.3 * np.exp(-(((PHASE - 160) / 20) ** 2))
MV = np.round(np.c_[LEAD - 0.1, -0.8 * LEAD] + np.random.default_rng(0).normal(0, 0.01, (N, 2)), 3)
ROWS = [f"{n / 360:.3f},{a:.3f},{b:.3f}" for n, (a, b) in enumerate(MV)]
CLEAN = "\n".join(["time,II,V5", *ROWS, ""])
UV = np.rint(1000 * MV).astype(int)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return read(path, **keywords)

    return load


def signal(recording):
    return recording.samples(0, recording.n_samples)


def check(recording, fs=360, leads=("II", "V5"), expected=MV):
    assert (recording.fs, tuple(recording.leads)) == (fs, leads)
    np.testing.assert_allclose(signal(recording), expected, atol=1e-6)


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*([header] if header else []), *rows, ""])


def commas(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def headed(header, text=CLEAN):
    return header + text[text.index("\n") :]


def inserted(line):
    return "\n".join(["time,II,V5", *ROWS[:700], line, *ROWS[700:], ""])


FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "comma and space": CLEAN.replace(",", ", "),
    "space and comma": CLEAN.replace(",", " , "),
    "semicolons": commas(CLEAN),
    "tabs, decimal commas": commas(CLEAN, "\t"),
    "spaces, decimal commas": commas(CLEAN, " "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "declared": "sep=;\n" + commas(CLEAN),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on rows": headed("time,II,V5", CLEAN.replace("\n", ",\n")),
    "empty columns": "," + CLEAN.replace(",", ",,").replace("\n", "\n,"),
    "units in brackets": headed("Time [s],II (mV),V5/mV"),
    "units as suffixes": headed("time_s,II_mV,V5 in mV"),
    "units row": headed("time,II,V5\ns,mV,mV"),
    "dashes for units": headed("time,II,V5\n-,-,-"),
    "rule": headed("time II V5\n---- --- ---", CLEAN.replace(",", " ")),
    "spaced names": headed("Time (s) Lead II Lead V5", CLEAN.replace(",", " ")),
    "titles": "Holter, ward 3\n2024\nAge,45\n\n,,\n" + CLEAN,
    "titles, semicolons": "Roe, Jane; 1970-02-03\n\n" + commas(CLEAN),
    "comments": "# from the monitor\n# v1.2\n" + inserted("# lead off, 2"),
    "commented header": "# " + CLEAN,
    "empty line": inserted(""),
    "empty row": inserted(",,"),
    "repeated header": inserted("time,II,V5"),
    "footer": CLEAN + "\n,,\nEnd of export\n",
    "index": table(",time,II,V5", range(N), ROWS),
    "named index": table("Unnamed: 0,time,II,V5", range(N), ROWS),
    "row names": table("time,II,V5", range(1, N + 1), ROWS),
    "text column": table("time,II,V5,note", ROWS, ["", "ok"] * (N // 2)),
    "other signal": table("time,II,V5,Resp", ROWS, MV[:, 0]),
    "rdsamp": table(
        "'Elapsed time','II','V5'\n'hh:mm:ss.mmm','mV','mV'",
        [f"'0:{n / 360:06.3f}'" for n in range(N)],
        *MV.T,
    ),
    "rdsamp, intervals": table(
        "'sample interval','II','V5'\n'0.00277778 sec','mV','mV'", range(N), *MV.T
    ),
    "rdsamp, tabs": table(
        "   Elapsed time\t     II\t     V5\n      (seconds)\t   (mV)\t   (mV)",
        [row.replace(",", "\t  ") for row in ROWS],
    ),
    "rate in a title": table("Sampling rate: 360 Hz\nLow pass: 150 Hz\nII,V5", *MV.T),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_result(load, form):
    check(load(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    check(load(table("t (ms),II (µV),V5 (µV)", np.arange(N) * 2, *UV.T), encoding), fs=500)


@pytest.mark.parametrize(("group", "delimiter"), [(",", "\t"), (".", ";"), ("\u202f", ";")])
def test_thousands_separators(load, group, delimiter):
    columns = [[f"{n:,}".replace(",", group) for n in c] for c in (range(0, 4 * N, 4), *UV.T)]
    check(load(table(delimiter.join(["ms", "II", "V5"]), *columns, delimiter=delimiter)), fs=250)


@pytest.mark.parametrize("header", ["", "ECG", "ECG (mV)", "ECG time series"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column(load, header, mark):
    recording = load(table(header, MV[:, 0]).replace(".", mark), fs=360)
    np.testing.assert_allclose(signal(recording), MV[:, :1], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        table("", *MV.T),
        table("", *(MV.T / 1000)),
        table("", *UV.T),
        table("", range(N), *UV.T),
        table("", np.arange(N) % 16, *MV.T, PHASE == 0).replace("True", "1").replace("False", "0"),
        pd.DataFrame(MV).to_csv(),
        pd.DataFrame(MV).to_csv(index=False),
    ],
    ids=["mV", "V", "uV", "counter", "wrapping counter, flag", "pandas", "pandas, no index"],
)
def test_no_names_no_rate(load, text):
    with pytest.raises(InputError, match="--fs"):
        load(text)
    recording = load(text, fs=360)
    check(recording, leads=("lead1", "lead2"))
    assert "states no units" in " ".join(recording.notes)


def test_a_counter_and_raw_counts_are_two_columns(load):
    recording = load(table("", range(N), UV[:, 0] + 512), fs=360)
    check(recording, leads=("lead1",), expected=MV[:, :1] + 0.512)


STAMPS = pd.date_range("2024-03-31 23:59:58", periods=N, freq="4ms")
TIMES = {
    "seconds": np.arange(N) / 250 + 100,
    "ms": np.arange(N) * 4,
    "epoch s": [f"{1.7e9 + n / 250:.3f}" for n in range(N)],
    "epoch ms": 1_700_000_000_000 + np.arange(N) * 4,
    "epoch ns": 1_700_000_000 * 10**9 + np.arange(N) * 4_000_000,
    "iso": STAMPS.strftime("%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "day first": STAMPS.strftime("%d/%m/%Y %H:%M:%S.%f"),
    "clock": STAMPS.strftime("%H:%M:%S.%f"),
    "12 hours": (STAMPS + pd.Timedelta(hours=1)).strftime("%I:%M:%S.%f %p"),
    "minutes": STAMPS.strftime("%M:%S.%f"),
}


@pytest.mark.parametrize("header", ["time,II,V5", ""])
@pytest.mark.parametrize("kind", TIMES)
def test_times_give_the_rate_and_the_gaps(load, kind, header):
    kept = np.r_[:400, 401:900, 1100:N]
    expected = np.full_like(MV, np.nan)
    expected[kept] = MV[kept]
    recording = load(table(header, np.array(TIMES[kind])[kept], *MV[kept].T))
    check(recording, 250, ("II", "V5") if header else ("lead1", "lead2"), expected)
    np.testing.assert_allclose(recording.samples(850, 1150), expected[850:1150], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (pd.Series(MV[:, 0]).to_csv(index=False), MV[:, 0]),
        (table("", [f"{n + 2000:,.1f}" for n in UV[:, 0]]), MV[:, 0] + 2),
        (table("II", ["NaN"] * 20_000 + list(MV[:, 0])), np.r_[[np.nan] * 20_000, MV[:, 0]]),
    ],
    ids=["pandas series", "thousands in every row", "long run of NaN"],
)
def test_awkward_single_columns(load, text, expected):
    np.testing.assert_allclose(signal(load(text, fs=360))[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "#N/A", "#DIV/0!", '""', "inf"])
@pytest.mark.parametrize("width", [1, 2])
def test_a_missing_sample_keeps_its_place(load, cell, width):
    cells, expected = MV[:, :width].astype(object), MV[:, :width].copy()
    cells[700:710], expected[700:710] = cell, np.nan
    leads = ("II", "V5")[:width]
    check(load(table(",".join(leads), *cells.T), fs=360), leads=leads, expected=expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (inserted("1.944,oops,0.1"), "Line 702, column 2"),
        (table("II\nca. 0.5", MV[:, 0]), "Line 2, column 1"),
        (inserted("0.1,0.1,0.1"), "backwards at line 702"),
        (inserted("1.944,0.1").replace(",", " "), "Line 702 lacks a cell"),
        (CLEAN.replace(".", ","), "Line 2 has more cells"),
        (inserted('1.944,"0.1,0.1'), "quotation mark"),
        (table("time,II", range(N), MV[:, 0]), "--fs"),
        (table("II,stage", MV[:, 0], np.arange(N) // 150), "--fs"),
        (table("II,distance", MV[:, 0], np.arange(N) / 200), "--fs"),
        (table("time,II", np.arange(N) ** 2 / 1e5, MV[:, 0]), "not evenly spaced"),
        (table("II\tV5", *[[f"1,{n % 7}00" for n in PHASE]] * 2, delimiter="\t"), "thousands"),
        (",".join(map(str, MV[:, 0])), "transpose"),
        ("time,II\n", "No column of numbers"),
        (table("QT,RR", [400, 401, 402], [800, 810, 820]), "ecgqt.analyze"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_refusals_name_the_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize(
    "title",
    ["Jane Mortimer", "Mortimer,Jane", "name,mortimer", "ECG Jane Mortimer", "# Jane Mortimer",
     "Patient,Mortimer,Jane", "Born,1970-02-03", "ECG,Jane Mortimer", "DOB 1970-02-03"],
)  # fmt: skip
@pytest.mark.parametrize("delimiter", ", ")
def test_no_title_reaches_an_output(load, title, width, delimiter):
    text = table(title, *MV[:, [0, 1, 0][:width]].T, delimiter=delimiter)
    if (delimiter, width, title.count(",")) == (",", 3, 1):  # like a header over decimal commas
        with pytest.raises(InputError, match=r"Line 2 has more cells[^A-Z\d]*$"):
            load(text, fs=360)
        return
    recording = load(text, fs=360)
    assert not re.search("(?i)jane|mortimer|1970", str([recording.leads, recording.notes]))
    assert recording.n_samples == N


@pytest.mark.parametrize(
    ("rate", "unit", "mark"),
    [
        ("Sample Rate,513.625 hertz", "Unit,µV", "."),
        ('Messrate,"513,625 Hertz"', "Einheit,µV", ","),
        ("Fréquence d'échantillonnage,513,625\u00a0hertz", "Unité,µV", ","),
        ("Frecuencia de muestreo;513,625 hercios", "Unidad;µV", ","),
        ("サンプルレート,513.625ヘルツ", "単位,µV", "."),
    ],
)
def test_apple_watch_in_any_language(load, rate, unit, mark):
    head = f'Name,Jane Roe\nGeburtstag,03.02.1970\nModell,"Watch5,1"\n{rate}\n\n\n{unit}\n\n'
    recording = load(head + table("", UV[:, 0] + 0.125).replace(".", mark))
    check(recording, 513.625, ("I",), MV[:, :1] + 0.000125)
    assert not recording.notes


def opensignals(rows=range(N), **changes):
    device = {
        "device": "bitalino_rev",
        "sampling rate": 1000,
        "column": ["nSeq", "I1", "A1", "A5"],
        "label": ["A1", "A5"],
        "sensor": ["EMG", "ECGBIT"],
        "resolution": [4, 1, 10, 6],
    } | changes
    head = f"# OpenSignals Text File Format\n# {json.dumps({'00:11': device})}\n# EndOfHeader\n"
    return head + "".join(f"{n % 16}\t0\t500\t{n % 64}\t\n" for n in rows)


def test_opensignals_takes_the_ecg_at_its_own_resolution_and_keeps_lost_frames(load):
    expected = (np.arange(N)[:, None] % 64 / 64 - 0.5) * 3
    expected[46:50] = np.nan
    check(load(opensignals(np.r_[:46, 50:N])), 1000, ("A5",), expected)


def test_opensignals_with_no_ecg(load):
    with pytest.raises(InputError, match="No channel is an ECG"):
        load(opensignals(sensor=["EMG", "EDA"]))


@pytest.mark.parametrize("name", ["apple_watch/ecg_a.csv", "opensignals/bitalino_1000hz.txt"])
def test_real_exports(formats_dir, name):
    expected = json.loads((formats_dir / "expected.json").read_text())[name]
    recording = read(formats_dir / name)
    assert (recording.fs, list(recording.leads)) == (expected["fs"], expected["leads"])
    assert recording.n_samples == expected["samples"]
    span = [signal(recording).min(), signal(recording).max()]
    assert span == pytest.approx(expected["first_lead_mv_range"], abs=1e-4)


def test_a_long_gap_takes_no_memory(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(table("ms,II", np.r_[0:1000:2, 4e9 : 4e9 + 2000 : 2], MV[:, 0]))
    assert read_contents(path).channels[0].n_samples == 2_000_001_000


def test_recognises_text_only():
    assert looks_like_text(CLEAN.encode("utf-16-le")[:8191])
    assert not looks_like_text(UV.astype("<i2").tobytes())


@pytest.mark.parametrize(
    "text",
    [
        *(FORMS[form] for form in ("titles, semicolons", "spaced names", "rdsamp", "quoted")),
        table("stamp,ECG", TIMES["iso"], MV[:, 0]),
        "fs=500\n" + commas(table("", MV[:, 0])),
        opensignals(),
    ],
    ids=["semicolons", "spaces", "rdsamp", "quoted", "iso", "one column", "opensignals"],
)
def test_fuzz(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text("\n".join(text.split("\n")[:80]))
    fuzz(path, runs=30, header_bytes=300)
