import re
from pathlib import Path

import ecgqt
from ecgqt.cautions import CODES, Caution, cautions_among, verdict_of

GUIDE = Path(__file__).parents[1] / "docs" / "guide" / "reading.md"


def test_the_gravest_caution_gives_the_verdict_and_remarks_give_none():
    notes = ["A remark.", Caution("gap", "A gap."), Caution("faulty_fit", "A fault.")]
    assert [verdict_of(notes[:count]) for count in (1, 2, 3)] == ["good", "check", "unreliable"]
    assert [caution.code for caution in cautions_among(notes)] == ["faulty_fit", "gap"]
    assert verdict_of([Caution("of_a_later_release", "")]) == "check"


def test_every_code_that_is_given_is_known_and_explained():
    source = " ".join(path.read_text() for path in Path(ecgqt.__file__).parent.rglob("*.py"))
    assert set(re.findall(r'Caution\(\s*"(\w+)"', source)) <= CODES.keys()
    explained = re.findall(r"^\| `(\w+)` \| (check|unreliable) \|", GUIDE.read_text(), re.M)
    assert dict(explained) == CODES
