"""Keeping Python's garbage collector away from the libraries that a process loads once."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_LOADING_THRESHOLD = 200_000  # new objects between two collections, for speed; Python's is 700


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Collect seldom inside, and afterwards never look again at what was made there.

    Numba and SciPy make half a million objects that live to the end. Looking through them again
    and again, and once more on exit, takes a fifth of a short run. This is only for a process that
    is ours: the command, or a worker.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_LOADING_THRESHOLD)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*usual)
