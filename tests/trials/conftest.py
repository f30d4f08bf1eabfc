import pytest

import ecgqt
from ecgqt.trials import simulate_trial
from evaluation.trial_tables import FDA_COLUMNS, simulate_table
from tests.trials.helpers import shifted


@pytest.fixture
def table():
    return simulate_table("crossover", 0, subjects=6)


@pytest.fixture
def inert():
    table = simulate_table("crossover", 1, subjects=24)
    return shifted(table, -0.1 * table["concentration"])


@pytest.fixture(scope="session")
def fda(data_dir):
    return ecgqt.trial(data_dir / "ecgrdvq" / "SCR-002.Clinical.Data.csv", columns=FDA_COLUMNS)


@pytest.fixture(scope="session")
def holters(tmp_path_factory):
    """The table of a simulated trial, the folder of its results, and those results."""
    folder = tmp_path_factory.mktemp("trial")
    table = simulate_trial(folder / "holters", subjects=4)
    return table, folder / "out", ecgqt.trial(table, folder / "out", jobs=1)
