import json

import numpy as np
import pytest

from ecgqt import InputError
from ecgqt.dynamics.qtc.stretches import fit_stretches
from evaluation import twin


@pytest.fixture
def day():
    qt, rr = twin.simulate(twin.TILT)
    late = np.cumsum(rr) > 31 * 60  # QT is still adapting to a tilt here
    return qt + 0.015 * late, rr, np.where(late, "after", "before")


def test_each_stretch_gets_its_own_qtc_and_the_whole_history(day):
    _, rr, labels = day
    fits = fit_stretches(*day)
    after = fits["after"]
    assert list(fits) == ["before", "after"]
    np.testing.assert_array_equal(np.isfinite(after.qtc), labels == "after")
    np.testing.assert_allclose(after.effective_rr, twin.memory(rr, after.c, after.f))
    assert after.lag == pytest.approx(after.tau * rr[labels == "after"].mean())
    table = fits.to_frame()
    np.testing.assert_allclose(table["qtc_ms"], [400, 415], atol=0.5)
    assert table["beats"].sum() == rr.size
    assert json.loads(json.dumps(fits.to_dict()))["after"]["qtc_ms"] == table["qtc_ms"]["after"]
    assert repr(fits).startswith(f"<StretchFits: before {1e3 * fits['before'].mean:.1f} ms")


@pytest.mark.parametrize("blank", [None, np.nan, ""])
def test_unlabelled_beats_are_left_out(day, blank):
    qt, rr, labels = day
    fits = fit_stretches(qt, rr, [7 if name == "after" else blank for name in labels])
    assert list(fits) == [7]
    assert fits[7].mean == pytest.approx(0.415, abs=0.001)


def test_a_short_stretch_gets_a_formula_and_says_so(day):
    qt, rr, _ = day
    fits = fit_stretches(qt, rr, np.arange(rr.size) < 20)
    assert fits[True].method == "fridericia"
    assert "too short" in " ".join(fits[True].notes)
    assert "different methods" in fits[False].notes[-1]


def test_refusals_name_the_cause(day):
    qt, rr, labels = day
    with pytest.raises(InputError, match=r"Stretch 'True'.*too few"):
        fit_stretches(qt, rr, np.arange(rr.size) < 20, method="jacquemet")
    for wrong, cause in ((labels[1:], "each of"), ([""] * rr.size, "No beat"), (rr, "different")):
        with pytest.raises(InputError, match=cause):
            fit_stretches(qt, rr, wrong)


@pytest.mark.parametrize(("method", "lag"), [("fixed_memory", 120), ("pueyo", None)])
def test_a_stretch_has_its_own_length_and_rate(method, lag):
    qt, rr = twin.simulate([(0, 1.2), (20, 1.2), (21, 0.55), (24, 0.65), (28, 0.5)])
    late = np.cumsum(rr) > 24 * 60
    fit = fit_stretches(qt, rr, np.where(late, "late", ""), method=method, family=None)["late"]
    assert any("(4.0 minutes) is too short" in caution for caution in fit.cautions)
    if lag:
        assert fit.lag == pytest.approx(lag)
    else:
        assert fit.profile.size == pytest.approx(300 / rr[late].mean(), abs=2)
