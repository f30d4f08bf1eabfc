import numpy as np
import pytest

from ecgqt import InputError, read
from tests.io.fuzzing import fuzz

MV = np.random.default_rng(0).integers(-500, 1000, (800, 3)) / 1000


@pytest.fixture
def saved(tmp_path):
    def saved(array):
        np.save(tmp_path / "ecg.npy", array)
        return tmp_path / "ecg.npy"

    return saved


@pytest.mark.parametrize(
    "array",
    [MV, MV.T, np.asfortranarray(MV), MV[None], MV / 1000, np.rint(1000 * MV).astype(">i2")],
    ids=["samples x leads", "leads x samples", "fortran", "batch of one", "V", "uV"],
)
def test_any_orientation_and_unit(saved, array):
    recording = read(saved(array), fs=250)
    np.testing.assert_allclose(recording.samples(0, 800), MV, atol=1e-6)
    assert "states no units" in recording.notes[0]


def test_one_lead_needs_its_rate(saved):
    with pytest.raises(InputError, match="--fs"):
        read(saved(MV[:, 0]))
    assert read(saved(MV[:, 0]), fs=100).duration == 8


def test_a_time_column_gives_the_rate_and_gaps(saved):
    recording = read(saved(np.c_[np.r_[:400, 500:900] / 250, MV]))
    assert (recording.fs, len(recording.leads), recording.n_samples) == (250, 3, 900)
    assert np.isnan(recording.samples(400, 500)).all()


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{"ecg": 1}]), "Python objects"),
        (MV.astype(complex), "real numbers"),
        (np.zeros((4, 100, 2)), "shape"),
        (np.zeros((0, 2)), "shape"),
    ],
)
def test_refusals(saved, array, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(array), fs=250)


@pytest.mark.parametrize("array", [MV, np.c_[np.arange(800) / 250, MV]], ids=["plain", "timed"])
def test_fuzz(saved, array):
    fuzz(saved(array), runs=100, header_bytes=160, fs=250)
