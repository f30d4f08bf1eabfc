import pytest

from evaluation.holter_files import write_holter


@pytest.fixture(scope="session")
def holter(tmp_path_factory):
    return write_holter(tmp_path_factory.mktemp("review") / "holter.hea", 200, 3)
