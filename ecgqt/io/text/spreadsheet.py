"""Write tables that are safe to open in a spreadsheet."""

import csv
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]\s*\S")
_SIGNED_NUMBER = re.compile(r"\s*[+-](\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?%?\s*")


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell) else cell


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """Write `table` as UTF-8 CSV without its index, with its headings and cells `as_text`."""
    cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
    # A file's name need not be valid Unicode. CRLF has either character quoted inside a cell.
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(
            [as_text(str(cell)) for cell in row] for row in [list(table.columns), *cells]
        )
