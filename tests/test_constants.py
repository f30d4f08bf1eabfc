"""Every number that the package names stands on its own line, and says where it came from."""

import ast
import re
from pathlib import Path

import pytest

import ecgqt

PACKAGE = Path(ecgqt.__file__).parent
SOURCE = re.compile(
    r"\b(19|20)\d\d\b|Pueyo|Varadarajan"  # a paper; these two bear no year
    r"|tuned on|chosen by eye|numerical|for speed|for memory|for display"
    r"|by definition|clinical|physiolog|specification|ICH E14",
    re.IGNORECASE,
)


def is_numeric(value):
    """Tell a number, or a few of them, from text, a table of names and a derived constant."""
    if isinstance(value, ast.Constant):
        return type(value.value) in (int, float)
    if isinstance(value, ast.UnaryOp):
        return is_numeric(value.operand)
    if isinstance(value, ast.BinOp):
        return is_numeric(value.left) and is_numeric(value.right)
    if isinstance(value, ast.Call):
        return len(value.args) == 1 and is_numeric(value.args[0])
    return isinstance(value, ast.Tuple) and any(map(is_numeric, value.elts))


def unanswerable(text):
    """List the constants that share a line, or name no source on it or in the comment above."""
    lines = text.splitlines()
    for node in ast.parse(text).body:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or not is_numeric(node.value):
            continue
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        first = node.lineno - 1
        while first and lines[first - 1].startswith("#"):
            first -= 1
        comments = " ".join(line.partition("#")[2].strip() for line in lines[first : node.lineno])
        if isinstance(target, ast.Tuple) or not SOURCE.search(comments):
            yield ast.unparse(target)


def test_a_bare_or_packed_constant_is_seen():
    text = "A = 1\nB, C = 2, 3  # numerical\n# Tuned on LUDB.\nD = (4, 5)\nE = f(6)\nF = 2 * D"
    assert list(unanswerable(text)) == ["A", "(B, C)", "E"]


@pytest.mark.parametrize("layer", [*sorted(path.name for path in PACKAGE.glob("[a-z]*/")), "."])
def test_constants_name_their_source(layer):
    files = PACKAGE.glob("*.py") if layer == "." else (PACKAGE / layer).rglob("*.py")
    found = [f"{file.name}: {name}" for file in files for name in unanswerable(file.read_text())]
    assert found == []
