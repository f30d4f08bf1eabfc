"""Read a manifest: a table with each recording's path and any other columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ecgqt.errors import InputError
from ecgqt.io.text.table_text import sniff_table

# The first of these that a manifest has holds the paths.
PATH_HEADINGS = ("path", "filepath", "file", "filename", "recording", "record")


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
    manifest = read_headed(path, PATH_HEADINGS)
    if not manifest.headings:
        raise InputError(
            f"{path}: No column is headed 'path'; give a folder of recordings, or a CSV file "
            "with their paths under that heading."
        )
    if not manifest.rows:
        raise InputError(f"{path}: No recording is listed; add a row for each.")
    return manifest


def read_headed(path: Path, known: Iterable[str]) -> Manifest:
    """Read the table that has one of the `known` headings, or return an empty one.

    Empty rows, and any title above the headings, are passed over.
    """
    keys = set(map(heading_key, known))

    def is_header(cells: list[str]) -> bool:
        return any(heading_key(cell) in keys for cell in cells)

    text = sniff_table(path, is_header=is_header)
    rows = list(text.rows())
    headers = [n for n, (_, cells) in enumerate(rows) if is_header(cells)]
    if not headers:
        return Manifest([], [])
    # A title of one word, such as "Recording", is not the header.
    first = next((n for n in headers if sum(map(bool, rows[n][1])) > 1), headers[0])
    (_, headings), *body = rows[first:]
    width = len(headings)
    for line, cells in body:
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{path}: Line {line} has more cells than there are headings; put quotation "
                f"marks around a cell that holds {text.delimiter!r}."
            )
    table = [headings, *([*cells, *[""] * width] for _, cells in body)]
    used = [n for n in range(width) if any(row[n].strip() for row in table)]
    headings = [headings[n].strip() or f"column_{n + 1}" for n in used]
    cells_used = [[row[n] for n in used] for row in table[1:]]
    return Manifest(headings, cells_used, text.notes, [line for line, _ in body], text.delimiter)


def heading_key(heading: str) -> str:
    """Return what a heading's spellings share, whatever their case, spaces and brackets."""
    return re.sub(r"[\s_()\[\]-]", "", heading.casefold())
