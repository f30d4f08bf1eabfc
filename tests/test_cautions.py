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
    given = {False: set(), True: set()}
    for path in Path(ecgqt.__file__).parent.rglob("*.py"):
        given["trials" in path.parts] |= set(re.findall(r'Caution\(\s*"(\w+)"', path.read_text()))
    assert given[False] <= CODES.keys()
    assert given[True] <= set(re.findall(r"`(\w+)`", GUIDE.with_name("trials.md").read_text()))
    explained = re.findall(r"^\| `(\w+)` \| (check|unreliable) \|", GUIDE.read_text(), re.M)
    assert dict(explained) == CODES
