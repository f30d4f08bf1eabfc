import numpy as np
import pytest

from ecgqt import InputError, analyze, fit_qtc
from ecgqt.io import load_fit, save_fit, write_results
from ecgqt.simulate import simulate, simulate_intervals


@pytest.fixture
def fit():
    truth = simulate_intervals()
    return fit_qtc(truth.qt, truth.rr)


def test_a_fit_is_saved_and_never_replaced_unasked(fit, tmp_path):
    path = save_fit(fit, tmp_path / "new" / "fit.json")
    other = fit_qtc([0.4], [1.0])
    with pytest.raises(InputError, match="exists"):
        save_fit(other, path)
    assert load_fit(path).to_json() == fit.to_json()
    save_fit(other, path, overwrite=True)
    assert load_fit(path).method == "fridericia"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_fit_saved_again_by_an_editor_loads(fit, tmp_path, encoding):
    (tmp_path / "fit.json").write_text(fit.to_json(), encoding=encoding, newline="\r\n")
    assert load_fit(tmp_path / "fit.json").to_json() == fit.to_json()


def test_a_fit_is_loaded_from_a_summary_or_its_folder(tmp_path):
    result = analyze(simulate(duration=130).recording)
    _, summary = write_results(result, tmp_path)
    for path in (summary, tmp_path):
        again = load_fit(path).apply(result.beats.qt, result.beats.rr)
        np.testing.assert_array_equal(again.qtc, result.fit.qtc)


@pytest.mark.parametrize(
    ("text", "cause"), [(None, "No such file"), ("", "not valid"), ('{"format": 1}', "no saved")]
)
def test_a_refusal_names_the_file(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "fit.json").write_text(text)
    with pytest.raises(InputError, match=rf"fit\.json: .*{cause}"):
        load_fit(tmp_path / "fit.json")
