import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgqt
from ecgqt.edits import Edit
from ecgqt.io.results.edit_log import append_edit, fingerprint_of, read_log
from ecgqt.simulate import simulate

SPAN = Edit(action="exclude", start_s=1.0, stop_s=2.0, why='U wave } "é"\n')


def append(path, edit=SPAN, recording="abc"):
    append_edit(path, edit, recording=recording, after_cut=path.exists() and read_log(path).is_cut)


def test_a_line_cut_anywhere_loses_only_itself_and_the_log_goes_on(tmp_path):
    path = tmp_path / "edits.jsonl"
    append(path)
    line = path.read_bytes()
    for cut in [*(line[:kept] for kept in range(1, len(line) - 1)), bytes(40)]:
        path.write_bytes(line + cut)
        assert [note.code for note in read_log(path).notes] == ["edit_lost"]
        append(path)
        assert path.read_bytes().startswith(line + cut)
        assert [(edit.line, edit.why) for edit in read_log(path).edits] == [
            (1, SPAN.why),
            (3, SPAN.why),
        ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_script_may_save_it_in_any_usual_way(tmp_path, encoding):
    text = '\r\n{"action": "exclude", "beat_s": 3, "why": "é", "mine": 1}\r\n'
    (tmp_path / "edits.jsonl").write_bytes(text.encode(encoding))
    assert read_log(tmp_path).edits[0].beat_s == 3
    if encoding == "utf-16":
        with pytest.raises(ecgqt.InputError, match="save it as UTF-8"):
            append(tmp_path / "edits.jsonl")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"action": "t_e\n{"action": "exclude", "beat_s": 1}', "Line 1 is not one JSON object"),
        ("{'action': 'undo'}", "Line 1 is not one JSON object"),
        ("[1]", "Line 1 is not one JSON object"),
        ('{"action": "move"}', "Line 1: action='move' is not known"),
        ('{"action": "t_end", "beat_s": 3}', "t_end needs to_s"),
        ('{"action": "exclude", "start_s": 3}', "exclude needs stop_s"),
        ('{"action": "exclude", "start_s": 3, "stop_s": 2}', "comes before start_s"),
        ('{"action": "exclude", "beat_s": NaN}', "beat_s=nan is not a time"),
        ('{"action": "exclude", "beat_s": "3"}', "is not a time"),
        ('{"action": "exclude", "beat_s": 3, "like": "no"}', "neither true nor false"),
        ('{"action": "t_end", "beat_s": 612, "to_s": 0.4}', "cannot lie -612 s from its beat"),
        ('{"action": "undo"}', "nothing to undo"),
    ],
)
def test_a_wrong_line_is_refused_by_its_number(tmp_path, text, cause):
    (tmp_path / "edits.jsonl").write_text(text + "\n")
    with pytest.raises(ecgqt.InputError, match=f"edits.jsonl: .*{cause}"):
        read_log(tmp_path)


VALUES = st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.lists(st.none())
KEYS = st.sampled_from(["beat_s", "to_s", "start_s", "stop_s", "t_end_s", "like", "why"])


@given(st.sampled_from(["t_end", "exclude", "accept", []]), st.dictionaries(KEYS, VALUES))
def test_any_line_is_read_or_refused(tmp_path_factory, action, fields):
    path = tmp_path_factory.getbasetemp() / "fuzzed.jsonl"
    path.write_text(json.dumps({"action": action, **fields}))
    try:
        (edit,) = read_log(path).edits
    except ecgqt.InputError:
        return
    assert edit.describe()


def test_a_log_belongs_to_its_recording_whatever_the_leads_and_gain(tmp_path):
    first, second = (simulate("rest", duration=12, seed=n).recording.samples() for n in (0, 1))
    first[:, 2] = second[:, 2] = 0
    append(tmp_path / "log", recording=fingerprint_of(ecgqt.Recording(first, 500)))
    log = read_log(tmp_path / "log")
    log.require_of(ecgqt.Recording(2 * first[:, 1], 500))
    for other in (second, first[500:], np.roll(first, 100, axis=0)):
        with pytest.raises(ecgqt.InputError, match="made on another recording"):
            ecgqt.analyze(ecgqt.Recording(other, 500), edits=tmp_path / "log")
    with pytest.raises(ecgqt.InputError, match="No such file"):
        read_log(tmp_path / "absent")
