"""Find, from its first lines, how a table of numbers is split and where its header is."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from statistics import median_low

from ecgqt.errors import InputError
from ecgqt.io.text.cells import is_missing, is_number, is_value, known_unit, trimmed

SPACES = " "  # as a delimiter: any run of spaces and tabs
ONE_COLUMN = "\x1f"  # as a delimiter: one that no table holds
COMMENT = re.compile(r'^[ \t]*"?(#(?![A-Z/0]+[!?]|N/A|NV\b)|%|//).*', re.MULTILINE)
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_CELL = re.compile(r""""[^"]*"|'[^']*'|[^ \t]+(?: [(\[][^)\]]*[)\]])?""")
_INTEGER_PAIR = re.compile(r"([+-]?\d+)(?:,(\d+)(?:[eE][+-]?\d+)?)?")
_OTHER_UNITS = re.compile(
    r"[\d.]+ ?m?s(ec)?|[(\[].*[)\]]|.*[/:%].*|mmhg|adu|a\.?u\.?|nu|g|counts?|samples?|#", re.I
)
_NO_NAME = re.compile(r"^[-=_*]+$|^\D{0,8}\s-?\d+[.,]\d+$")  # a rule; a value such as "ca. 0.5"
_DATA_RUN = 3  # chosen by eye: so many rows of values in a row are no longer a title


@dataclass(frozen=True)
class Layout:
    """The parts of a table's first lines. Cells are trimmed."""

    delimiter: str
    preamble: list[str]  # the lines above the values, as typed
    headings: list[str]  # empty without a header
    units: list[str]  # empty without a row of units
    rows: list[list[str]]  # the first rows of values

    @property
    def start(self) -> int:
        """How many lines come before the first that may hold values."""
        return len(self.preamble)


def find_layout(lines: list[str], declared: str | None) -> Layout:
    """Lay out the table that begins with `lines`; `declared` is a delimiter that it names."""
    delimiter = declared or _delimiter(lines)
    rows = {n: cells for n, line in enumerate(lines) if any(cells := split(line, delimiter))}
    plain = {n: cells for n, cells in rows.items() if not COMMENT.match(lines[n])}
    valued = _valued_columns(list(plain.values()))
    if not valued:
        raise InputError("No column of numbers was found; give a table with one row a line.")
    first = _first_values(plain, valued)
    above = {n: _uncommented(lines[n], delimiter) for n in rows if n < first}
    header = _header_lines(above, set(plain), valued)
    if header:
        rules = [n for n in plain if header[-1] < n <= first and _is_rule(plain[n])]
        start = max(header + rules) + 1
    elif _numbers_the_columns(plain[first], [plain[n] for n in plain if n > first]):
        above[first], header, start = plain[first], [first], first + 1
    else:
        start = min(n for n in plain if n == first or (n < first and _is_full(plain[n], valued)))
    headings, units = [*(above[n] for n in header), [], []][:2]
    body = [cells for n, cells in plain.items() if n >= start]
    if header and body and _has_row_names(headings, body):
        headings = ["", *headings]
    elif header and delimiter == SPACES:
        headings = _regrouped(lines[header[0]], headings, body)
    return Layout(delimiter, lines[:start], headings, units, body)


def split(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line."""
    if delimiter == SPACES:
        return [trimmed(cell) for cell in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell longer than any number
        cells = [line]
    return [trimmed(cell) for cell in cells]


def _uncommented(line: str, delimiter: str) -> list[str]:
    """Split a line above the values, where a comment may be the header, as NumPy writes it."""
    bare = line.lstrip("#%/ ")
    return split(line if delimiter != SPACES and bare.startswith(delimiter) else bare, delimiter)


def _delimiter(lines: list[str]) -> str:
    """Return what splits most of the later lines, which are past any title."""
    filled = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    later = [_QUOTED.sub("0.0", line) for line in filled[len(filled) // 2 :]]

    def most(count: int) -> bool:
        return 2 * count > len(later)

    for delimiter in ";|\t":
        if most(sum(delimiter in line for line in later)):
            padded = delimiter == "\t" and most(sum(" \t" in line for line in later))
            return SPACES if padded and _spaced_values(later) else delimiter
    if _spaced_values(later):
        return SPACES
    if most(sum("," in line for line in later)):
        return ONE_COLUMN if _commas_are_in_numbers(lines, later) else ","
    spaced = sum(" " in line.strip() and not is_number(line.strip()) for line in later)
    return SPACES if most(spaced) else ONE_COLUMN


def _spaced_values(lines: list[str]) -> bool:
    rows = [split(line, SPACES) for line in lines]
    spaced = [
        len(row) > 1 and all(is_missing(c) or (is_value(c) and c[-1] != ",") for c in row)
        for row in rows
    ]
    return 2 * sum(spaced) > len(rows)


def _commas_are_in_numbers(lines: list[str], later: list[str]) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    # The last line may be a footer.
    if not all(is_number(trimmed(line)) for line in later[:-1] or later):
        return False
    if any(re.search(r",0\d", line) for line in later):  # no number of its own begins so
        return True
    pairs = [found for line in later if (found := _INTEGER_PAIR.fullmatch(line.strip()))]
    if not pairs:  # 1.234,5 is one number, but 1,234.5 is more likely two
        return (
            all(line.rfind(",") > line.rfind(".") for line in later)
            and not any(line.strip().endswith(",") for line in later)
            and not _is_headed_pair(lines)
        )
    if any(pair[1] == "-0" for pair in pairs):
        return True
    one_digit = all(len(pair[2] or "") <= 1 for pair in pairs)
    return (one_digit or any(pair[2] is None for pair in pairs)) and not _is_headed_pair(lines)


def _is_headed_pair(lines: list[str]) -> bool:
    rows = [cells for line in lines if any(cells := split(line, ","))]
    first = next((n for n, row in enumerate(rows) if all(map(is_number, row))), 0)
    return first > 0 and len(rows[first - 1]) == 2 and not known_unit(rows[first - 1][1])


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def _valued_columns(rows: list[list[str]]) -> list[int]:
    """Return the columns whose later rows are mostly numbers or times."""
    rows = [row for row in rows if any(map(is_value, row))]
    columns = zip_longest(*rows[len(rows) // 2 :], fillvalue="")
    return [
        n
        for n, cells in enumerate(columns)
        if sum(map(is_value, cells)) > sum(map(_is_word, cells))
    ]


def _under(row: list[str], columns: list[int]) -> list[str]:
    return [row[n] if n < len(row) else "" for n in columns]


def _is_full(row: list[str], valued: list[int]) -> bool:
    cells = _under(row, valued)
    return all(cells) and not any(map(_is_word, cells))


def _first_values(rows: dict[int, list[str]], valued: list[int]) -> int:
    """Return the line that opens the first run of values; a lone number may be a title."""
    run: list[int] = []
    for n, row in rows.items():
        cells = _under(row, valued)
        if any(map(_is_word, cells)) or (not run and _is_rule(row)):
            run = []
        elif any(cells):
            run.append(n)
        if len(run) == _DATA_RUN:
            break
    return run[0] if run else next(n for n, row in rows.items() if any(map(is_value, row)))


def _header_lines(above: dict[int, list[str]], plain: set[int], valued: list[int]) -> list[int]:
    """Return the line of the headings, and that of their units if there is one."""

    def names_columns(n: int) -> bool:
        cells = filter(None, _under(above[n], valued))
        kinds = Counter(_is_word(cell) and not _NO_NAME.search(cell) for cell in cells)
        if n not in plain and len(list(filter(None, above[n]))) != len(valued):  # prose
            return False
        unheaded_index = not above[n][0] and 0 in valued
        return kinds[True] > kinds[False] and kinds.total() >= min(len(valued), 2) - unheaded_index

    def gives_units(n: int) -> bool:
        cells = [cell for cell in above[n] if not is_missing(cell)]
        known = sum(bool(known_unit(cell.strip("()[]"))) for cell in cells)
        others = sum(bool(_OTHER_UNITS.fullmatch(cell)) for cell in cells)
        return known > 0 and 2 * (known + others) > len(cells)

    named = [n for n in above if names_columns(n)]
    named = [n for n in named if n in plain] or named
    if not named:
        return []
    if len(named) > 1 and gives_units(named[-1]):
        return named[-2:]
    return [named[-1], *[n for n in above if n > named[-1] and gives_units(n)][:1]]


def _is_rule(row: list[str]) -> bool:
    """Tell dashes under the header, as a line or for "no unit", from missing values."""
    return not "".join(row).strip("-=_*")


def _regrouped(line: str, words: list[str], body: list[list[str]]) -> list[str]:
    """Join the words of each heading, where spaces also part the columns."""
    width = median_low(map(len, body or [words]))
    joined = re.sub(r"(?i)\b(lead|elapsed|channel) ", r"\1_", line.strip("#%/ "))
    for headings in (words, re.split(r"\s{2,}", line.strip("#%/ ")), split(joined, SPACES)):
        if len(headings) == width:
            return headings
    return []  # prose, which names no column


def _has_row_names(headings: list[str], body: list[list[str]]) -> bool:
    """Tell R's tables, whose rows are numbered from 1 in a column with no heading."""
    return all(
        len(row) == len(headings) + 1 and row[0] == str(n + 1) and row[-1]
        for n, row in enumerate(body[:_DATA_RUN])
    )


def _numbers_the_columns(row: list[str], below: list[list[str]]) -> bool:
    """Tell the header that pandas gives an array: 0, 1, 2, after an empty cell if indexed."""
    labels = row[1:] if row[0] == "" else row
    over_floats = bool(below) and all("." in cells[0] for cells in below)
    return (len(row) > 1 or over_floats) and labels == [str(n) for n in range(len(labels))]
