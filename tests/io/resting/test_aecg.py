import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.io.resting.writers import (
    aecg,
    counts,
    names,
    samples,
    sequence_set,
)

LEADS = counts()
NAMED = dict(zip(["I", "II"], LEADS, strict=True))


def test_aecg_in_other_units_with_prefixes(read):
    document = aecg(sequence_set(NAMED, 'value="0" unit="ms"', 'value="1" unit="ms"'))
    document = document.replace('"0" unit="uV"', '"0.1" unit="mV"')
    document = document.replace('"5" unit="uV"', '"2500" unit="nV"')
    contents = read(re.sub(r"<(/?)", r"<\1v3:", document).replace("xmlns", "xmlns:v3"))
    assert (names(contents), contents.channels[0].fs) == (["I", "II"], 1000)
    assert_allclose(samples(contents), 100 + 2.5 * LEADS, atol=1e-9)


@pytest.mark.parametrize(
    "heads",
    [
        ['value="20200101235959.800"', 'value="20200102000000.000+0100"'],
        ['value="0" unit="s"', 'value="200" unit="ms"'],
        ['value="10000000" unit="us"', 'value="10200000" unit="\xb5s"'],
        ['value="20200101" unit="ms"', 'value="20200301" unit="ms"'],
        ['value="0" unit="h"', 'value="200000000" unit="ns"'],
        ['value="20200101235959.800" unit="s"', 'value="20200102000000" unit="s"'],
    ],
)
def test_aecg_sequence_sets_keep_their_times(read, heads):
    one, two = LEADS
    contents = read(
        aecg(
            sequence_set({"I": one[:100], "II": two[:100]}, heads[0]),
            sequence_set({"V1": one[100:]}, heads[1]),
            sequence_set({"II": two}, heads[0]),
        )
    )
    gap = np.full(100, np.nan)
    expected = 5 * np.array([np.r_[one[:100], gap], two, np.r_[gap, one[100:]]])
    assert names(contents) == ["I", "II", "V1"]
    assert_allclose(samples(contents), expected)
    assert_allclose(1000 * contents.read([2, 0], 90, 130).T, expected[[2, 0], 90:130])


def test_aecg_qt_is_not_one_leads(read):
    qt = '<code code="MDC_ECG_TIME_PD_QT"/><value value="{}" unit="s"/>'
    in_lead = (
        '<support><supportingROI><component><boundary><code code="MDC_ECG_LEAD_I"/>'
        "</boundary></component></supportingROI></support>"
    )
    annotations = "".join(
        f"<component><annotation>{body}</annotation></component>"
        for body in (qt.format(0.3) + in_lead, qt.format(0.4))
    )
    subject = f"<subjectOf><annotationSet>{annotations}</annotationSet></subjectOf>"
    assert read(aecg(sequence_set(NAMED), subject)).device_qt == 0.4


@pytest.mark.parametrize("n_leads", [1, 2])
@pytest.mark.parametrize(("offset", "noise"), [(0, 0), (0, 1), (2, 0), (-2, 2)])
def test_a_pulse_a_little_off_its_levels_is_cut_off(read, n_leads, offset, noise):
    ecg = counts(n_leads, 1000)
    ecg[:, -20:] = 1 if offset == noise == 0 else 6  # as quiet as the pulse's baseline, nearly
    jitter = np.random.default_rng(0).integers(-noise, noise + 1, (n_leads, 200))
    pulse = np.repeat([0, 200, 0], [50, 100, 50]) + offset + jitter
    contents = read(aecg(sequence_set(dict(zip(NAMED, np.c_[ecg, pulse], strict=False)))))
    assert_allclose(samples(contents), 5 * ecg)
    assert "calibration pulse" in contents.notes[0]


def test_a_wave_that_ends_near_1_mv_is_no_pulse(read):
    wave = np.r_[np.zeros(500), np.linspace(0, 200, 50), np.full(50, 200)].astype(int)
    assert_allclose(samples(read(aecg(sequence_set({"II": wave})))), [5 * wave])
