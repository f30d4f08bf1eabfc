"""Read a manifest: a table with each recording's path and any other columns."""

from dataclasses import dataclass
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

    @property
    def paths(self) -> list[str]:
        """Each row's path, as typed."""
        column = next(cells for name in PATH_HEADINGS if (cells := self.column(name)) is not None)
        return [cell.strip('"') for cell in column]  # Windows quotes a copied path

    def column(self, name: str) -> list[str] | None:
        """Return the trimmed cells under the heading `name`, in any letter case, or None."""
        found = [n for n, heading in enumerate(self.headings) if _key(heading) == _key(name)]
        if len(found) > 1:
            raise InputError(f"The manifest has {len(found)} columns named {name}; rename one.")
        return [row[found[0]].strip() for row in self.rows] if found else None


def read_manifest(path: Path) -> Manifest:
    """Read the manifest `path`, passing over empty rows and any title above the headings."""
    text = sniff_table(path, is_header=_is_header)
    rows = list(text.rows())
    headers = [n for n, (_, cells) in enumerate(rows) if _is_header(cells)]
    if not headers:
        raise InputError(
            f"{path}: No column is headed 'path'; give a folder of recordings, or a CSV file "
            "with their paths under that heading."
        )
    # A title of one word, such as "Recording", is not the header.
    first = next((n for n in headers if sum(map(bool, rows[n][1])) > 1), headers[0])
    (_, headings), *body = rows[first:]
    if not body:
        raise InputError(f"{path}: No recording is listed; add a row for each.")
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
    return Manifest(headings, [[row[n] for n in used] for row in table[1:]], text.notes)


def _is_header(cells: list[str]) -> bool:
    return any(_key(cell) in PATH_HEADINGS for cell in cells)


def _key(heading: str) -> str:
    return "".join(heading.casefold().replace("_", " ").split())
