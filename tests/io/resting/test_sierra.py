import base64
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError
from tests.io.resting.writers import (
    TWELVE,
    names,
    samples,
    twelve,
)
from tests.io.resting.writers import sierra as sierra_xml


@pytest.mark.parametrize("fs", [500, 1000])
@pytest.mark.parametrize(
    ("form", "residuals"), [("XLI", True), ("Base64", True), ("Base64", False), ("Plain", False)]
)
def test_sierra_forms_lose_only_the_pulse(read, fs, form, residuals):
    pulse = np.tile(np.repeat([0, 200, 0], [fs // 10, fs // 5, fs // 10]), (12, 1))
    for leads in (twelve(), np.hstack([twelve(), pulse])):
        contents = read(sierra_xml(leads, fs, form, residuals))
        assert (names(contents), contents.channels[0].fs) == (TWELVE, fs)
        assert_allclose(samples(contents), 5 * twelve())


def test_sierra_cut_inside_its_waveforms(read):
    document = sierra_xml(twelve())
    text = re.search(r'"5">(.*?)<', document)[1]
    with pytest.raises(InputError, match="cut short"):
        read(document.replace(text, base64.b64encode(base64.b64decode(text)[:-9]).decode()))
