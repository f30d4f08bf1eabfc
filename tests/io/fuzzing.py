"""Damage a good file in seeded ways. A reader may read it or refuse it, and nothing else."""

import os
import random

from ecgqt import InputError, read

WINDOW = 5000
EXTREMES = [
    *(b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0", b"\xff\x7f"),
    *(b"0", b"-1", b"99999999", b"1e308", b"1e-300", b"nan", b"inf", b" " * 8, b"\n", b","),
]


def damaged(data, rng, header_bytes):
    """Most of the damage falls in the first `header_bytes`, where it changes the most."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        reach = min(header_bytes, len(data)) if rng.random() < 0.8 else len(data)
        at, extreme = rng.randrange(reach + 1), rng.choice(EXTREMES)
        match rng.randrange(10):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + rng.randint(1, 20)]
            case 2:
                data[at:at] = extreme
            case 3 | 4 | 5:
                data[at : at + 1] = rng.randbytes(1)
            case _:
                data[at : at + len(extreme)] = extreme
    return bytes(data)


def fuzz(path, *, runs=150, header_bytes=2048, opened=None, **keywords):
    """Overwrite `path` with damaged copies and read each. ECGQT_FUZZ multiplies the runs.

    `opened` is the file to give the reader, where `path` is only a part of a recording.
    """
    original, opened = path.read_bytes(), opened or path
    read(opened, **keywords)
    runs *= int(os.environ.get("ECGQT_FUZZ", "1"))
    refusals = []
    for seed in range(runs):
        path.write_bytes(damaged(original, random.Random(seed), header_bytes))
        try:
            _read_windows(read(opened, **keywords))
        except InputError as error:
            refusals.append(str(error))
        except Exception as error:
            error.add_note(f"seed {seed}, left in {path}")
            raise
    path.write_bytes(original)
    assert refusals, "the damage never reached the parser"
    assert [line for line in refusals if opened.name not in line or "\n" in line] == []


def _read_windows(recording):
    length = recording.n_samples
    for start in (0, length // 2, max(length - WINDOW, 0)):
        window = recording.samples(start, start + WINDOW)
        assert window.shape == (min(WINDOW, length - start), len(recording.leads))
