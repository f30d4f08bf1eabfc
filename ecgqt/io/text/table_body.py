"""Turn the lines under a table's header into columns, with pandas' parser where it is safe."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ecgqt.errors import InputError
from ecgqt.io.limits import MAX_TABLE_COLUMNS
from ecgqt.io.text import cells
from ecgqt.io.text.table_layout import COMMENT, SPACES, Layout, split

if TYPE_CHECKING:
    import pandas as pd

Cells = tuple[NDArray[np.float64], NDArray[np.object_] | None]  # values, and text if any is text

_BLOCK_CHARS = 1 << 22  # for memory
_PASSED_OVER = " "  # blank, yet not the empty cell of a one-column table
_LONGEST_FOOTER = 20  # lines; chosen by eye
_NA_SPELLINGS = [*cells.MISSING, "NaN", "NA", "NAN"]  # the rest take the slower way


class Body:
    """The lines under the header, with comments and any footer blanked."""

    def __init__(self, file: TextIO, layout: Layout) -> None:
        self.layout = layout
        self.width = max(map(len, [layout.headings, *layout.rows]))
        if self.width > MAX_TABLE_COLUMNS:
            raise InputError(
                f"It has over {MAX_TABLE_COLUMNS} columns; transpose it, "
                "to one row a sample or beat."
            )
        self.head = [[row[n] for row in layout.rows if n < len(row)] for n in range(self.width)]
        self.mark = cells.proven_mark(chain(*self.head))
        self.data = b"".join(self._cleaned(file))
        self.ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))

    def _cleaned(self, file: TextIO) -> Iterator[bytes]:
        """Yield each block. Comments are blanked, not removed, so that lines keep count."""
        following = file.read(_BLOCK_CHARS)
        while following:
            block = cells.tidied(following + file.readline())
            if not (following := file.read(_BLOCK_CHARS)):
                block = self._without_footer(block)
            if any(sign in block for sign in "#%/"):
                block = COMMENT.sub(_PASSED_OVER, block)
            if self.layout.delimiter != SPACES and self.layout.headings:
                block = self._without_repeated_header(block)
            yield block.encode()

    def _without_repeated_header(self, block: str) -> str:
        word = max(self.layout.headings, key=len)
        if cells.is_value(word) or word not in block:
            return block
        repeated = (self.layout.headings, self.layout.units)
        return "\n".join(
            _PASSED_OVER if line and split(line, self.layout.delimiter) in repeated else line
            for line in block.split("\n")
        )

    def _without_footer(self, block: str) -> str:
        lines = block.rstrip().rsplit("\n", _LONGEST_FOOTER)
        while len(lines) > 1:
            row = split(lines[-1], self.layout.delimiter)
            if any(cell and (cells.is_value(cell) or cells.is_missing(cell)) for cell in row):
                break
            lines.pop()
        return "\n".join(lines) + "\n"

    def lines(self, n_rows: int) -> NDArray[np.int64]:
        """Return the line on which each row starts."""
        if n_rows == len(self.ends):
            return np.arange(n_rows) + self.layout.start + 1
        quotes = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord('"'))
        closed = np.flatnonzero(np.searchsorted(quotes, self.ends) % 2 == 0)
        starts: NDArray[np.int64] = np.r_[0, closed + 1]
        return np.take(starts, np.arange(n_rows), mode="clip") + self.layout.start + 1

    def _line(self, line: int) -> bytes:
        n = min(line - self.layout.start - 1, len(self.ends) - 1)
        return self.data[self.ends[n - 1] + 1 if n else 0 : self.ends[n]]

    def _parse(self, **options: Any) -> Iterator["pd.DataFrame"]:
        import pandas as pd

        spaced = self.layout.delimiter == SPACES
        # A full first row sets the width, so that pandas takes no column for an index.
        ruler = self.layout.delimiter.join("0" * (self.width + 1)).encode() + b"\n"
        try:
            with pd.read_csv(
                io.BytesIO(ruler + self.data),
                sep=r"\s+" if spaced else self.layout.delimiter,
                header=0,
                names=range(self.width + 1),
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                low_memory=False,
                engine="c",
                chunksize=max(1, _BLOCK_CHARS // 8 // self.width),
                **options,
            ) as chunks:
                yield from chunks
        except (ValueError, OverflowError, csv.Error) as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise _too_many_cells(int(found[1]) + self.layout.start - 1) from error
            raise InputError("A quotation mark is never closed; close or remove it.") from error

    def read(self) -> tuple[dict[int, Cells], NDArray[np.bool_], NDArray[np.bool_]]:
        """Return the columns by position, the rows that they hold, and the rows of empty cells."""
        values = self._plain_numbers()
        text: dict[int, NDArray[np.object_]] = {}
        if slow := [n for n in range(self.width + 1) if n not in values]:
            frames = list(self._parse(usecols=slow, dtype=object, na_filter=False))
            for n in slow:
                typed = np.concatenate([frame[n].to_numpy(object) for frame in frames])
                values[n], words = self._converted(typed, n)
                if words is not None:
                    text[n] = words
        filled = {n: text[n] != "" if n in text else ~np.isnan(values[n]) for n in sorted(values)}
        kept, empty = self._rows(np.any(list(filled.values()), axis=0))
        self._check_width(filled)
        used = [
            n for n in range(self.width) if filled[n].any() or any(self.layout.headings[n : n + 1])
        ]
        columns = {n: (values.pop(n)[kept], text[n][kept] if n in text else None) for n in used}
        return columns, kept, empty

    def _plain_numbers(self) -> dict[int, NDArray[np.float64]]:
        """Return the columns that pandas reads beyond doubt."""
        mark = self.mark or "."
        if mark == self.layout.delimiter:
            mark = "."
        proven = [self._shows(column, mark) for column in self.head] + [True]
        parts: dict[int, list[NDArray[np.float64]]] = {n: [] for n in range(self.width + 1)}
        for frame in self._parse(decimal=mark, na_values=_NA_SPELLINGS):
            for n in list(parts):
                kind = frame[n].dtype.kind
                if kind in "iu" or (kind == "f" and (proven[n] or frame[n].isna().all())):
                    parts[n].append(frame[n].to_numpy(np.float64))
                else:
                    del parts[n]
        values = {n: np.concatenate(parts.pop(n) or [np.empty(0)]) for n in list(parts)}
        for column in values.values():
            column[np.isinf(column)] = np.nan
        return values

    def _shows(self, head: list[str], mark: str) -> bool:
        """Tell whether a column's first cells leave no doubt that `mark` marks its decimals."""
        if proven := cells.proven_mark(head):
            return proven == mark
        always = all(mark in cell for cell in head if cell)
        return self.layout.delimiter == "," or (always and any(head))

    def _converted(self, typed: NDArray[np.object_], position: int) -> Cells:
        """Convert each distinct cell once. Return the values, and the text if any cell is text."""
        import pandas as pd

        codes, found = pd.factorize(typed, use_na_sentinel=False)
        distinct = [cells.trimmed(cell) if isinstance(cell, str) else "" for cell in found]
        distinct = ["" if cells.is_missing(cell) else cell for cell in distinct]
        if ":" in "".join(distinct[:3]):  # times, which are too many to try one by one
            numbers: list[float | None] = [None] * len(distinct)
        else:
            mark = self._column_mark(distinct, position)
            numbers = [cells.to_number(cell, mark) for cell in distinct]
        values = np.array(numbers, dtype=np.float64)
        values[np.isinf(values)] = np.nan
        all_numbers = all(n is not None or not c for n, c in zip(numbers, distinct, strict=True))
        return values[codes], None if all_numbers else np.array(distinct, dtype=object)[codes]

    def _column_mark(self, distinct: Sequence[str], position: int) -> str:
        """Return a column's decimal mark, which 1,012 or 1.012 alone does not show."""
        if mark := cells.proven_mark(distinct):
            return mark
        numbers = [cell for cell in distinct if cells.is_number(cell)]
        seen = next((mark for mark in ",." if any(mark in cell for cell in numbers)), None)
        if seen is None or (seen, self.layout.delimiter) == (".", ","):
            return "."
        if any(re.fullmatch(r"[+-]?[1-9]\d\d", cell) for cell in numbers):  # 980 beside 1,012
            return "." if seen == "," else ","
        if self.mark or seen == "." or self.layout.delimiter == ";":
            return self.mark or seen
        raise InputError(
            f"The commas in column {position + 1} could mark decimals or thousands; save the "
            "table with decimal points and no thousands separators."
        )

    def _rows(self, filled: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Sort rows with no value: NaN is a row, bare delimiters are empty, the rest nothing."""
        kept, empty = filled.copy(), np.zeros_like(filled)
        lines = self.lines(len(filled))
        delimiter = self.layout.delimiter.encode()
        for row in np.flatnonzero(~filled):
            line = self._line(lines[row])
            kept[row] = bool(line.strip(b" \t" + delimiter))
            empty[row] = not kept[row] and (delimiter in line if self.width > 1 else not line)
        if self.layout.delimiter == SPACES:
            empty[:] = False
        if not kept.any():
            raise InputError("There is a header but no values; export the table again.")
        return kept, empty

    def _check_width(self, filled: dict[int, NDArray[np.bool_]]) -> None:
        """Refuse cells that no heading covers: they may have slipped from another column."""
        lines = self.lines(len(filled[0]))
        for n in range(len(self.layout.headings) or self.width, self.width + 1):
            if filled[n].any():
                raise _too_many_cells(lines[np.argmax(filled[n])])
        if self.layout.delimiter == SPACES:  # where nothing shows which cell is the empty one
            for line in lines[:-1][(filled[0] & ~filled[self.width - 1])[:-1]]:
                if len(split(self._line(line).decode(), SPACES)) < self.width:
                    raise InputError(f"Line {line} lacks a cell; write NaN for a missing value.")


def _too_many_cells(line: int) -> InputError:
    return InputError(
        f"Line {line} has more cells than the table has columns; give each column a heading, and "
        "if commas mark both columns and decimals, save it with semicolons."
    )
