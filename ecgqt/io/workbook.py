"""Turn a sheet of an Excel workbook into text, so that it is read as any other table is."""

import csv
import datetime
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

from ecgqt.cautions import Caution
from ecgqt.errors import InputError, require_extra
from ecgqt.io import limits

_MOST_ROWS = 1 << 20  # by the specification of a worksheet


def write_largest_sheet(path: Path, table: Path) -> tuple[str, ...]:
    """Write the visible sheet with most filled cells to `table`; note it if others have some."""
    require_extra("openpyxl", "excel", "A workbook")
    import openpyxl

    draft, cells, headers = table.with_suffix(".part"), [], []
    try:
        # A file object, since openpyxl would go by the suffix of a path.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                filled, header = _write(sheet, draft) if sheet.sheet_state == "visible" else (0, [])
                cells.append(filled)
                headers.append(header)
                if cells[-1] > max(cells[:-1], default=0):
                    draft.replace(table)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a dozen kinds on a damaged file
        raise InputError("The workbook is damaged; open it and save it again.") from error
    if not any(cells):
        raise InputError("The workbook is empty; check that its formulas have been calculated.")
    if sum(map(bool, cells)) == 1:
        return ()
    fullest = cells.index(max(cells))
    note = f"Only sheet {fullest + 1} of the workbook, the fullest, was read."
    if headers[fullest] and headers.count(headers[fullest]) > 1:
        text = f"{note} Another has the same headings; join them on one sheet, or save each apart."
        return (Caution("unread_sheet", text),)
    return (note,)


def _write(sheet: Any, table: Path) -> tuple[int, list[str]]:
    """Return how many cells are filled, and the first row of several words.

    Rows keep their numbers, for the sake of refusals.
    """
    sheet.reset_dimensions()  # some programs state them wrongly
    filled, header = 0, list[str]()
    with table.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer, width = csv.writer(file, delimiter=";"), 0
        for row in islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
            cells = [cell_text(value) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > limits.MAX_TABLE_COLUMNS:
                raise InputError(f"It has over {limits.MAX_TABLE_COLUMNS} columns; transpose it.")
            width = max(width, len(cells))
            writer.writerow(cells + [""] * (width - len(cells)) if width > 1 else cells)
            filled += sum(map(bool, cells))
            if not header and sum(isinstance(value, str) for value in row) > 1:
                header = cells
    return filled, header


def cell_text(value: object) -> str:
    """Write a typed cell so that the readers of text take it as it was meant."""
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # 1.012 alone might be read as a thousand and twelve
    return "" if value is None else str(value)
