import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.waves.detect import detector as detect
from ecgqt.waves.detect.detector import detect_beats

FS = 500


def bumps(t, centres, width):
    wave = np.zeros(len(t))
    for centre in centres:
        near = slice(*np.searchsorted(t, [centre - 5 * width, centre + 5 * width]))
        wave[near] += np.exp(-0.5 * ((t[near] - centre) / width) ** 2)
    return wave


def ecg(r, seconds, *, leads=3, t_height=0.3, t_width=0.05, p=None, noise=0.01, qt=0.3):
    t = np.arange(round(seconds * FS)) / FS
    squeeze = np.sqrt(min(np.median(np.diff(r)), 1.5))
    wave = bumps(t, r, 0.011) - 0.25 * bumps(t, r + 0.028, 0.009)
    wave += t_height * bumps(t, r + qt * squeeze, t_width * squeeze)
    wave += 0.2 * bumps(t, r - 0.17 * squeeze if p is None else p, 0.022)
    wander = 0.3 * np.sin(1.5 * t)[:, None]
    hiss = np.random.default_rng(0).normal(0, noise, (len(t), leads))
    return np.outer(wave, [1.0, -0.6, 0.8][:leads]) + wander + hiss


def assert_found(signal, r, tolerance=0.02):
    np.testing.assert_allclose(detect_beats(signal), r, atol=tolerance, rtol=0)


STEADY = np.arange(0.5, 89.6, 0.83)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize("bpm", [20, 30, 45, 60, 100, 140, 200, 250, 300])
def test_rate_is_never_halved_or_doubled(bpm, leads):
    r = np.arange(0.4, 39.9, 60 / bpm)
    assert_found(ecg(r, 40, leads=leads), r)


@pytest.mark.parametrize("bpm", [40, 60, 120])
@pytest.mark.parametrize(("height", "width"), [(1.5, 0.04), (2, 0.05), (-3, 0.06)])
@pytest.mark.parametrize("qt", [0.3, 0.45])
def test_t_taller_than_r_is_not_a_beat(bpm, height, width, qt):
    r = np.arange(0.4, 29.5, 60 / bpm)
    assert_found(ecg(r, 30, leads=1, t_height=height, t_width=width, qt=qt), r)


def test_p_waves_of_complete_block_are_not_beats():
    r = np.arange(0.5, 59, 1.7)
    assert_found(ecg(r, 60, p=np.arange(0.1, 60, 0.73)), r)


def test_blocked_p_waves_are_not_hidden_beats():
    r = np.delete(STEADY, np.arange(5, 100, 7))
    assert_found(ecg(r, 90, p=STEADY - 0.16), r)


@pytest.mark.parametrize("fundamental", [0.1, 0.2])
def test_flutter_waves_are_not_beats(fundamental):
    r = 0.3 + 0.21 * np.cumsum(np.random.default_rng(1).choice([2, 3, 4, 6], 60))
    signal = ecg(r, r[-1] + 0.5, p=[])
    phase = 2 * np.pi * np.arange(len(signal)) / FS / 0.21
    sawtooth = sum(np.sin(k * phase) / k**1.5 for k in range(1, 5))
    assert_found(signal + fundamental * sawtooth[:, None], r)


@pytest.mark.parametrize("pause", [2, 4, 7, 10, 30])
@pytest.mark.parametrize("leads", [1, 3])
def test_pause_holds_no_beat(pause, leads):
    r = STEADY[(STEADY < 30) | (29.6 + pause < STEADY)]
    assert_found(ecg(r, 90, leads=leads, noise=0.02), r)


@pytest.mark.parametrize("noise", [0, 0.05, 5])
def test_bad_start_does_no_damage_later(noise):
    signal = ecg(STEADY, 90)
    signal[: 45 * FS] = np.random.default_rng(2).normal(0, noise, (45 * FS, 3))
    found = detect_beats(signal)
    assert not (found < 41).any()
    settled = 47.2 if noise > 1 else 45  # noise taller than the beats shades the next 2 s
    np.testing.assert_allclose(found[found > settled], STEADY[settled < STEADY], atol=0.02)


@pytest.mark.parametrize("fault", ["dead", "noisy", "drops out", "pops", "only pops"])
@pytest.mark.parametrize("leads", [2, 3])
def test_one_bad_lead_does_not_hurt(fault, leads):
    signal = ecg(STEADY, 90, leads=leads)
    rng = np.random.default_rng(3)
    t = np.arange(len(signal)) / FS
    pops = 3 * bumps(t, rng.uniform(0, 90, 60), 0.006)
    signal[:, 0] = {
        "dead": 0.0,
        "noisy": rng.normal(0, 3, len(t)),
        "drops out": np.where(t % 10 < 3, 0, signal[:, 0] - 0.3 * np.sin(1.5 * t)),
        "pops": signal[:, 0] + pops,
        "only pops": pops + rng.normal(0, 0.01, len(t)),
    }[fault]
    assert_found(signal, STEADY, 0.04)


@pytest.mark.parametrize("samples", [0, 1, 7, 499, 20_000])
@pytest.mark.parametrize("level", [0, 300])
def test_flat_line_has_no_beats(samples, level):
    found = detect_beats(np.full((samples, 2), level))
    assert found.shape == (0,)
    assert found.dtype == np.float64


@pytest.mark.parametrize("edge", [0.04, 0.1, 0.5])
@pytest.mark.parametrize("rr", [0.6, 0.97, 1.5])
def test_three_beats_up_to_the_edges(edge, rr):
    r = edge + rr * np.arange(3)
    assert_found(ecg(r, r[-1] + edge), r)


@given(
    gain=st.floats(0.1, 100),
    signs=st.lists(st.sampled_from([-1, 1]), min_size=3, max_size=3),
    offset=st.floats(-300, 300),
    order=st.permutations(range(3)),
)
def test_blind_to_sign_gain_offset_and_lead_order(gain, signs, offset, order):
    signal = ecg(STEADY[:20], 17)
    assert_found((gain * signal * signs + offset)[:, order], detect_beats(signal), 2e-4)


def noisy_record(data_dir):
    import wfdb
    from scipy.signal import resample_poly

    def read(name):
        return resample_poly(wfdb.rdrecord(str(data_dir / name), sampto=216_000).p_signal, 25, 18)

    return read("mitdb/104") + 0.5 * read("nstdb/em") + read("nstdb/ma")


def test_chunks_give_the_beats_of_the_whole(data_dir):
    signal = noisy_record(data_dir)
    whole = detect_beats(signal)
    for start in range(0, 560, 10):
        part = start + detect_beats(signal[start * FS : (start + 34) * FS])
        inner = [beats[(beats > start + 12) & (beats < start + 22)] for beats in (part, whole)]
        np.testing.assert_allclose(*inner, atol=1e-5, rtol=0)


@pytest.mark.parametrize("name", ["100", "104", "107", "109", "113", "228", "232", "233"])
def test_cardiologists_beats_are_found(data_dir, name):
    import wfdb
    from scipy.signal import resample_poly

    path = str(data_dir / "mitdb" / name)
    labels = wfdb.rdann(path, "atr", sampto=216_000)
    truth = labels.sample[np.isin(labels.symbol, list("NLRAaJSVFejE/fQ"))] / 360
    found = detect_beats(resample_poly(wfdb.rdrecord(path, sampto=216_000).p_signal, 25, 18))
    close = np.abs(found[:, None] - truth) < 0.15
    assert close.any(axis=0).mean() > 0.99
    assert close.any(axis=0).sum() / len(found) > 0.99


seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_peaks_match_their_twin(seed):
    strength = np.random.default_rng(seed).random(400, np.float32)
    peaks, times = detect._peaks(strength)
    tops = [i for i in range(400) if strength[i] == strength[max(i - 20, 0) : i + 21].max()]
    assert peaks.tolist() == tops
    for peak, time in zip(peaks, times, strict=True):
        near = np.arange(max(peak - 12, 0), min(peak + 13, 400))
        excess = np.maximum(strength[near] - 0.6 * strength[peak], 0)
        assert time == pytest.approx(np.average(near, weights=excess) / 125, abs=1e-6)


@given(seeds)
def test_likeness_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    band, gain = rng.normal(size=(2, 500)).astype("f4"), rng.random((2, 20), np.float32)
    peaks, tall = np.arange(20, 480, 70), rng.random(7) < 0.6

    def correlation(a, b):
        x, y = ((band[:, i - 12 : i + 12] * gain[:, [a // 25]]).ravel() for i in (a, b))
        return x @ y / np.sqrt((x @ x) * (y @ y))

    def best(a):
        others = [b for b in peaks[tall] if 0 < abs(a - b) < 225]
        return max([0, *(correlation(a, b + lag) for b in others for lag in range(-2, 3))])

    found = detect._likeness(band, gain, peaks, tall)
    np.testing.assert_allclose(found, [best(a) for a in peaks], atol=1e-5)


@given(seeds)
def test_surroundings_match_their_twin(seed):
    rng = np.random.default_rng(seed)
    times, clear = np.cumsum(rng.uniform(0.2, 1, 30)), rng.random(30) < 0.7
    likeness, merit = rng.uniform(0.8, 1, 30), rng.random(30)
    found = np.empty((4, 30))
    detect._surroundings(times, clear, likeness, merit, np.arange(30), found)
    for k, delay in enumerate(times - times[:, None]):
        near, better = clear & (np.abs(delay) < 3), delay[merit > merit[k]]
        intervals, similar = np.diff(times[near]), likeness[near] >= 0.9
        both = similar[1:] & similar[:-1]
        ranked = np.sort(intervals[both] if both.any() else intervals)
        expected = [
            min([3, *-better[better < 0]]),
            min([3, *better[better > 0]]),
            ranked[len(ranked) // 2] if len(ranked) else np.nan,
            min(likeness[(near & side) | (delay == 0)].mean() for side in (delay < 0, delay > 0)),
        ]
        np.testing.assert_allclose(found[:, k], expected)


@given(seeds)
def test_sharpness_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    band, gain = rng.normal(size=(2, 100)).astype("f4"), rng.random((2, 4), np.float32)
    peaks = np.array([10, 40, 80])
    for peak, found in zip(peaks, detect._sharpness(band, gain, peaks), strict=True):
        x = band[:, peak - 7 : peak + 8] * gain[:, [peak // 25]]
        expected = np.linalg.norm(np.diff(x, 2)) / np.linalg.norm(x[:, 1:-1])
        assert found == pytest.approx(expected, rel=1e-4)
