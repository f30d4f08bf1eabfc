"""Which files make up a WFDB record. A damaged header is left for the reader to refuse."""

from pathlib import Path

from ecgqt.io.limits import MAX_HEADER_BYTES

_ABSENT = "~"  # in place of a segment's or a signal file's name


def find_header(path: Path) -> Path | None:
    """Return the header for a path to a record's name, header or samples, if there is one."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    if not path.is_file() and (named := Path(f"{path}.hea")).is_file():
        return named
    if not path.suffix or not (header := path.with_suffix(".hea")).is_file():
        return None
    is_samples = path.suffix in (".dat", ".mat") or path.name in _first_words(header)[1:]
    return header if is_samples else None


def segment_headers(header: Path) -> list[Path]:
    """Return the headers of a multi-segment record's segments; of any other record, none."""
    record, *names = _first_words(header)
    if "/" not in record:
        return []
    return [header.parent / f"{name}.hea" for name in names if name != header.stem]


def record_files(header: Path) -> list[Path]:
    """Return every header and signal file of the record, whether or not it exists."""
    files = [header]
    for part in segment_headers(header) or [header]:
        files += [part, *(part.parent / name for name in _first_words(part)[1:])]
    return list(dict.fromkeys(files))


def _first_words(header: Path) -> list[str]:
    """The record's name, then the name on each further line."""
    try:
        with header.open(encoding="ascii", errors="ignore") as text:
            lines = text.read(MAX_HEADER_BYTES).replace("\0", "").splitlines()
    except OSError:
        lines = []
    words = [line.split()[0] for line in lines if line.strip()]
    return [word for word in words if not word.startswith("#") and word != _ABSENT] or [""]
