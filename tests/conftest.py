import os
from pathlib import Path

import pytest
from hypothesis import settings

# Before NumPy loads. Tests run side by side, and BLAS's own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def _recordings(folder):
    """ECGQT_DATA names `data`, with `formats` beside it, or the folder that holds both."""
    if not os.environ.get("ECGQT_DATA"):
        pytest.skip("set ECGQT_DATA to the folder of public recordings (see data/README.md)")
    root = Path(os.environ["ECGQT_DATA"]).resolve()
    if (root / "data").is_dir():
        return root / folder
    return root if folder == "data" else root.parent / folder


@pytest.fixture(scope="session")
def data_dir():
    return _recordings("data")


@pytest.fixture(scope="session")
def formats_dir():
    return _recordings("formats")
