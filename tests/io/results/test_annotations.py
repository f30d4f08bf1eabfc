import shutil

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose

import ecgqt
from ecgqt.io import write_annotations
from ecgqt.simulate import simulate


@pytest.mark.parametrize(("fs", "start"), [(500, 0), (360, 10)])
def test_wfdb_reads_the_marks_in_the_frame_of_the_file(tmp_path, fs, start):
    signal = simulate("rest", duration=40, fs=fs, noise=None).recording.samples().astype(float)
    wfdb.wrsamp("a", fs, ["mV"] * 3, list("XYZ"), signal, fmt=["16"] * 3, write_dir=tmp_path)
    result = ecgqt.analyze(ecgqt.read(tmp_path / "a.hea", start=start), exclude=[(5, 8)])
    path = write_annotations(result, tmp_path / "my marks, é.v2.qt1")
    shutil.copy(path, tmp_path / "a.qt")
    marks, beats = wfdb.rdann(str(tmp_path / "a"), "qt"), result.beats
    symbols, valid = np.array(marks.symbol), beats.valid

    assert marks.fs == fs
    assert "".join(symbols) == "".join(np.where(valid, "(Nt)", "N"))
    for symbol, times in (("(", beats.q_on[valid]), ("N", beats.r), (")", beats.t_off[valid])):
        assert_allclose(marks.sample[symbols == symbol], (times + start) * fs, atol=0.501, rtol=0)
    assert np.array(marks.aux_note)[symbols == "N"].tolist() == beats.reason.tolist()
    assert "excluded" in marks.aux_note
    assert set(marks.num[symbols == ")"]) == {2}
    size = np.linalg.norm(signal, axis=1)
    for peak, end in zip(marks.sample[symbols == "t"], marks.sample[symbols == ")"], strict=True):
        assert size[peak] > 0.97 * size[end - fs // 5 : end].max()
    with pytest.raises(ecgqt.InputError, match="exists"):
        write_annotations(result, path)
