from xml.etree import ElementTree

import pytest

import ecgqt
from ecgqt.simulate import simulate

LEAD = "<b>&\x1b"


@pytest.fixture(scope="module")
def result():
    signal = simulate("exercise").recording.samples()
    recording = ecgqt.Recording(signal, 500, [LEAD, "notes", "Z"])
    return ecgqt.analyze(recording, stretches={LEAD: (0, 300)})


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("beats", "median_qt_ms"),
        ("fit", "qtc_ms"),
        ("fast_slow", "nmse"),
        ("variability", "qtvi"),
        *((name, r"<b>&\x1b") for name in ("leads", "hysteresis", "stretches")),
    ],
)
def test_a_result_shows_as_a_table_and_as_text(result, name, shown):
    value = getattr(result, name)
    table = ElementTree.fromstring(value._repr_html_())
    assert {node.tag for node in table.iter()} <= {"table", "caption", "tr", "th", "td"}
    assert shown in table.itertext()
    assert shown in str(value)
    assert len(repr(value)) < 120


def test_an_analysis_shows_its_answer_and_its_notes(result):
    cells = list(ElementTree.fromstring(result._repr_html_()).itertext())
    qtc = f"{1e3 * result.fit.mean:.4g}"
    assert cells[:5] == ["Analysis", "verdict", "good", "qtc_ms", qtc]
    assert set(result.notes) <= set(cells)
    assert qtc in str(result)
    assert qtc in repr(result)
