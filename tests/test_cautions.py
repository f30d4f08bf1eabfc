import ast
import copy
import json
import pickle
import re
from pathlib import Path

import pytest

import ecgqt
from ecgqt.cautions import CODES, Caution, cautions_among, verdict_of

GUIDE = Path(__file__).parents[1] / "docs" / "guide"
FAULT = Caution("faulty_fit", "A fault.")


def test_the_gravest_caution_gives_the_verdict_and_remarks_give_none():
    notes = ["A remark.", Caution("gap", "A gap."), FAULT]
    assert [verdict_of(notes[:count]) for count in (1, 2, 3)] == ["good", "check", "unreliable"]
    assert [caution.code for caution in cautions_among(notes)] == ["faulty_fit", "gap"]


def test_only_a_stored_caution_may_have_an_unknown_code():
    with pytest.raises(ValueError, match="'fauly_fit' is not the code"):
        Caution("fauly_fit", "")
    later = Caution.stored("of_a_later_release", "")
    assert verdict_of([pickle.loads(pickle.dumps("In lead I: " + later))]) == "check"
    with pytest.raises(AttributeError, match="cannot be changed"):
        FAULT.code = "gap"


@pytest.mark.parametrize(
    "reword",
    [
        lambda text: text + "",
        lambda text: "In lead I: " + text,
        lambda text: text + Caution("gap", " A gap."),
        lambda text: Caution("gap", "A gap. ") + text,
        lambda text: text.replace("A", "One"),
        lambda text: text.removeprefix("A").removesuffix("."),
        lambda text: text.strip().lstrip("A").rstrip("."),
        copy.deepcopy,
    ],
)
def test_a_reworded_caution_keeps_its_verdict(reword):
    assert verdict_of([reword(FAULT)]) == "unreliable"
    assert reword(FAULT) == reword("A fault.")


def test_a_caution_serves_as_text():
    assert " ".join([FAULT, FAULT]) == "A fault. A fault."
    assert json.dumps(FAULT) == '"A fault."'
    assert FAULT in {"A fault."}
    assert type(FAULT.text) is type(f"{FAULT}") is str
    with pytest.raises(TypeError):
        FAULT + 1


def codes_given():
    """The texts in the first argument of every call of Caution, whether or not a test runs it."""
    for path in Path(ecgqt.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Caution":
                first = node.args[0]
                options = [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]
                yield from (each.value for each in options if isinstance(each, ast.Constant))


def test_every_code_that_is_given_is_known_and_explained():
    assert {"gap", "delay"} <= set(codes_given()) <= CODES.keys()
    reading = (GUIDE / "reading.md").read_text()
    explained = dict(re.findall(r"^\| `(\w+)` \| (check|unreliable) \|", reading, re.M))
    assert explained.items() <= CODES.items()
    of_trials = re.findall(r"`(\w+)`", (GUIDE / "trials.md").read_text())
    assert CODES.keys() <= {*explained, *of_trials}
