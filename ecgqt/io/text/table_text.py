"""Tell the encoding and delimiter in which a table was saved, and save one for a spreadsheet."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from ecgqt.errors import InputError
from ecgqt.io.files import naming
from ecgqt.io.packing import Plain, unpacked

if TYPE_CHECKING:
    import pandas as pd

# In order of preference: a comma that splits as evenly as a semicolon is a decimal comma.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)  # Excel's first line
_SAMPLE_CHARS = 1 << 16  # for speed: the delimiter is told from these
_BLOCK_BYTES = 1 << 20  # for memory
_BLOCK_ROWS = 5000  # for memory
_CHARS_PER_CONTROL = 200  # chosen by eye: text has at most one control character in so many
_UTF16_ZERO_SHARE = 1 / 8  # chosen by eye: by so much, zeros favour its odd or its even bytes
_MARKS = {  # UTF-32 first, as its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_WINDOWS = "cp1252"
_FORMULA = re.compile(r"\s*[=+\-@]\s*\S")
_SIGNED_NUMBER = re.compile(r"\s*[+-](\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?%?\s*")


@dataclass(frozen=True)
class TableText:
    """A delimited text file, and how to read it. Nothing of it is held in memory."""

    path: Path
    plain: Plain  # `path` itself, or what it was unpacked to
    encoding: str
    delimiter: str
    declared: bool = False  # the file's first line names the delimiter

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be guessed."""
        guess = (
            f"{self.path.name} is not UTF-8 and was read as Windows-1252; if its letters look "
            "wrong, save it as CSV UTF-8."
        )
        return self.plain.notes + (guess,) * (self.encoding == _WINDOWS)

    def open(self, newline: str | None = None) -> TextIO:
        """Open the text for reading."""
        return self.plain.path.open(encoding=self.encoding, newline=newline)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the untrimmed cells of each row that is not empty."""
        with self.open(newline="") as text:
            reader = csv.reader(text, delimiter=self.delimiter, strict=True)
            line = 1
            try:
                for cells in reader:
                    if any(map(str.strip, cells)) and not (self.declared and line == 1):
                        yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self.path}: Line {line} has a stray quotation mark; close or remove it."
                ) from error


def sniff_table(path: Path, *, is_header: Callable[[list[str]], bool] | None = None) -> TableText:
    """Work out how the table `path` was saved.

    The delimiter is the one that splits most of the first rows, and most evenly. If `is_header`
    is given, one under which some row satisfies it comes first.
    """
    with naming(path):
        plain = unpacked(path)
        encoding = _encoding(plain.path)
    with plain.path.open(encoding=encoding, newline="") as text:
        sample = text.read(_SAMPLE_CHARS)
    if declared := _DECLARATION.match(sample):
        return TableText(path, plain, encoding, declared[1], declared=True)

    def merit(delimiter: str) -> tuple[bool, int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        headed = is_header is not None and any(map(is_header, rows))
        return headed, widths.total(), max(widths.values(), default=0)

    return TableText(path, plain, encoding, max(_DELIMITERS, key=merit))


def decoded(head: bytes) -> str:
    """Return a file's first bytes as text, as well as may be, with plain line ends."""
    text = head.decode(_candidates(head)[0], errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def looks_like_text(head: bytes) -> bool:
    """Tell whether a file that begins with `head` is text."""
    text = decoded(head)
    return len(_CONTROL.findall(text)) <= len(text) // _CHARS_PER_CONTROL


def _candidates(head: bytes) -> list[str]:
    marked = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)][:1]
    if not marked and b"\0" in head:  # Latin letters in UTF-16 have a zero byte each
        even, odd = head[::2].count(0), head[1::2].count(0)
        if abs(odd - even) > _UTF16_ZERO_SHARE * len(head):
            return ["utf-16-le" if odd > even else "utf-16-be"]
    return marked or ["utf-8", _WINDOWS]


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_SAMPLE_CHARS)
    for encoding in _candidates(head):
        with suppress(UnicodeError), path.open(encoding=encoding, newline="") as text:
            if all("\0" not in block for block in iter(lambda: text.read(_BLOCK_BYTES), "")):
                return encoding
    raise InputError("This is not text in a known encoding; save it as CSV UTF-8.")


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell


def write_table(table: "pd.DataFrame", path: Path, *, real: str = "") -> None:
    """Write `table` as UTF-8 CSV without its index, with its headings and cells `as_text`.

    `real` is the format of its real numbers.
    """

    def text(cell: object) -> str:
        return format(cell, real) if real and isinstance(cell, float) else as_text(str(cell))

    # A file's name need not be valid Unicode. CRLF has either character quoted inside a cell.
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(text, table.columns))
        for start in range(0, len(table), _BLOCK_ROWS):
            block = table.iloc[start : start + _BLOCK_ROWS]
            cells = block.astype(object).where(block.notna(), "").to_numpy().tolist()
            writer.writerows(map(text, row) for row in cells)
