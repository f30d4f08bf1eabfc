"""Read a manifest: a table with each recording's path and any other columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, dropwhile, islice
from pathlib import Path
from sys import intern

from ecgqt.errors import InputError
from ecgqt.io.text.table_text import sniff_table

# The first of these that a manifest has holds the paths.
PATH_HEADINGS = ("path", "filepath", "file", "filename", "recording", "record")
MOST_TITLE_ROWS = 50  # for speed: from the first row that might be the header to the true one


@dataclass(frozen=True)
class Manifest:
    """A manifest's text. Each row has one cell for each heading."""

    headings: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()
    lines: list[int] = field(default_factory=list)  # of each row in the file
    delimiter: str = ","

    @property
    def paths(self) -> list[str]:
        """Each row's path, as typed."""
        column = next(cells for name in PATH_HEADINGS if (cells := self.column(name)) is not None)
        return [cell.strip('"') for cell in column]  # Windows quotes a copied path

    def column(self, name: str) -> list[str] | None:
        """Return the trimmed cells under the heading `name`, in any letter case, or None."""
        key = heading_key(name)
        found = [n for n, heading in enumerate(self.headings) if heading_key(heading) == key]
        if len(found) > 1:
            raise InputError(f"The table has {len(found)} columns named {name}; rename one.")
        return [row[found[0]].strip() for row in self.rows] if found else None


def read_manifest(path: Path) -> Manifest:
    """Read the manifest `path`."""
    manifest = read_headed(path, lambda cell: heading_key(cell) in PATH_HEADINGS)
    if not manifest.headings:
        raise InputError(
            f"{path}: No column is headed 'path'; give a folder of recordings, or a CSV file "
            "with their paths under that heading."
        )
    if not manifest.rows:
        raise InputError(f"{path}: No recording is listed; add a row for each.")
    return manifest


def read_headed(path: Path, is_known: Callable[[str], bool]) -> Manifest:
    """Read the table under the row with most headings that are known, or return an empty one.

    Empty rows, and any title above the headings, are passed over.
    """
    is_known = cache(is_known)

    def merit(cells: list[str]) -> tuple[int, bool]:
        """A title of one word, such as "Recording", is not the header."""
        return len({cell for cell in cells if is_known(cell)}), sum(map(bool, cells)) > 1

    text = sniff_table(path, is_header=lambda cells: any(map(is_known, cells)))
    rest = dropwhile(lambda row: not any(map(is_known, row[1])), text.rows())
    top = list(islice(rest, MOST_TITLE_ROWS))
    if not top:
        return Manifest([], [])
    first = max(range(len(top)), key=lambda n: merit(top[n][1]))
    headings, rows, lines = top[first][1], [], []
    width = len(headings)
    for line, cells in chain(top[first + 1 :], rest):
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{path}: Line {line} has more cells than there are headings; put quotation "
                f"marks around a cell that holds {text.delimiter!r}."
            )
        # Most cells of a long table repeat others, and then share their memory.
        rows.append([*map(intern, cells[:width]), *[""] * (width - len(cells))])
        lines.append(line)
    used = [n for n in range(width) if any(row[n].strip() for row in chain([headings], rows))]
    if len(used) < width:
        rows = [[row[n] for n in used] for row in rows]
    headings = [headings[n].strip() or f"column_{n + 1}" for n in used]
    return Manifest(headings, rows, text.notes, lines, text.delimiter)


def heading_key(heading: str) -> str:
    """Return what a heading's spellings share, whatever their case, spaces and brackets."""
    return re.sub(r"[\s_()\[\]-]", "", heading.casefold())
