import re

import pytest

from ecgqt import InputError, fit_qtc
from ecgqt.cli import main
from ecgqt.dynamics.qtc.corrections import CORRECTIONS, METHODS, FitOptions


def test_each_row_is_a_formula_or_a_fit_with_its_needs():
    for method in CORRECTIONS.values():
        assert bool(method.fit) == bool(method.minutes) == bool(method.families)
        assert bool(method.fit) != bool(method.formula)


def test_the_docstring_and_the_help_name_every_method():
    assert all(f'``"{name}"``' in fit_qtc.__doc__ for name in METHODS)
    # The help cannot read the table, since it must not load NumPy.
    (option,) = (each for each in main.commands["analyze"].params if each.name == "correction")
    assert set(CORRECTIONS) <= set(re.findall(r"\w+", option.help))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "veski", "family": "tanh"}, "choose one of None, 'linear'"),
        ({"method": "pueyo", "family": "pow"}, "choose one of None, 'linear'"),
        ({"family": "linear"}, "choose one of None, 'lin'"),
        ({"memory": "minutes"}, "choose one of"),
        ({"method": "pueyo", "memory": "seconds"}, "leave memory out"),
    ],
)
def test_options_are_checked_without_beats(options, cause):
    with pytest.raises(InputError, match=cause):
        FitOptions(**options)
