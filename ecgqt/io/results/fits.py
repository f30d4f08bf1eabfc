"""Save a fitted correction, and load it to use on another recording."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ecgqt.errors import InputError
from ecgqt.io._naming import naming
from ecgqt.io.atomic import staged
from ecgqt.io.results.result_files import SUMMARY_FILE, locate
from ecgqt.io.results.summary import SAVED_FIT

if TYPE_CHECKING:
    from ecgqt.dynamics import QTcFit


def save_fit(fit: "QTcFit", path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write `fit.to_json()` to the file `path`, whole or not at all, and return that path.

    An existing file raises `InputError` unless `overwrite` is set.
    """
    from ecgqt.dynamics import QTcFit  # loads Numba, which reading a recording does not need

    if not isinstance(fit, QTcFit):
        raise InputError(f"A {type(fit).__name__} is not a fit; give a QTcFit, as in result.fit.")
    with staged([Path(path)], overwrite=overwrite) as (draft,):
        draft.write_text(fit.to_json() + "\n", encoding="utf-8")
    return Path(path)


def load_fit(path: str | PathLike[str]) -> "QTcFit":
    """Read a file that `save_fit` wrote, a summary.json, or the folder of a summary.json.

    The fit applies as the original did and has its figures, but no per-beat arrays.
    """
    from ecgqt.dynamics import QTcFit

    file = locate(path, SUMMARY_FILE)
    content = file.read_bytes()
    with naming(file):
        try:
            document = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError("This is not valid JSON; give a saved fit or a summary.") from error
        is_summary = isinstance(document, dict) and SAVED_FIT in document
        return QTcFit.from_json(json.dumps(document[SAVED_FIT]) if is_summary else content)
