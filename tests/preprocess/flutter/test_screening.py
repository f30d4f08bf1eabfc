import numpy as np
import pytest

import ecgqt
from ecgqt.preprocess import clean
from ecgqt.preprocess.flutter.screening import suspect_blocks, with_line
from ecgqt.recording import lead_major
from ecgqt.simulate import simulate
from ecgqt.waves import detect_beats


@pytest.mark.parametrize("record", ["mitdb/210", "stdb/303"])
def test_false_suspects_are_spared_the_full_fit(data_dir, record):
    recording = ecgqt.read(data_dir / record)
    signal = clean(recording.samples(0, round(1800 * recording.fs)), recording.fs)
    leads, beats = lead_major(signal), detect_beats(signal)
    suspects = suspect_blocks(leads, beats)
    assert len(suspects) > 5
    assert with_line(leads, beats, suspects) == []


def test_the_line_is_found_in_the_same_blocks_of_any_chunk():
    truth, without = (simulate("flutter", duration=400, flutter=mv) for mv in (0.1, 0))
    sizes = np.linspace(0, 0.5, truth.recording.n_samples)[:, None]  # across the least size
    signal = sizes * truth.recording.samples() + (1 - sizes) * without.recording.samples()
    leads = lead_major(signal)
    whole = with_line(leads, truth.r, np.arange(7, 40))
    cut = with_line(leads[:, 60 * 500 :], truth.r[truth.r > 60] - 60, np.arange(1, 34))
    assert 5 < len(whole) < 30
    assert whole == [block + 6 for block in cut]
