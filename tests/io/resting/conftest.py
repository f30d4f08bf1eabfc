import pytest

from ecgqt.io.opening.formats import read_contents


@pytest.fixture
def read(tmp_path):
    """Read an XML document as a file."""

    def read(document, encoding="utf-8"):
        (tmp_path / "ecg").write_bytes(document.encode(encoding))
        return read_contents(tmp_path / "ecg")

    return read
