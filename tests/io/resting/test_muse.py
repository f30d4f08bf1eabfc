import pytest
from numpy.testing import assert_allclose

from tests.io.resting.writers import (
    TWELVE,
    counts,
    muse,
    names,
    samples,
)

LEADS = counts()
NAMED = dict(zip(["I", "II"], LEADS, strict=True))


@pytest.mark.parametrize(("base", "exponent", "fs"), [(250, 0, 250), (1, 3, 1000), (2400, -1, 240)])
def test_muse_rates_and_fifteen_leads(read, base, exponent, fs):
    leads = dict(zip([*TWELVE, "V3R", "V4R", "V7"], counts(15), strict=True))
    contents = read(muse(leads, base, exponent))
    assert (names(contents), contents.channels[0].fs) == (list(leads), fs)
    assert_allclose(samples(contents), 5 * counts(15))


def test_muse_off_its_specification(read):
    document = muse(NAMED).replace(">5.0<", ">5,0<").replace(">200<", ">400<")
    contents = read(document.replace("<LeadDataCRC32>", "<LeadDataCRC32>1"))
    assert_allclose(samples(contents), 5 * LEADS)
    assert len(contents.notes) == 2
