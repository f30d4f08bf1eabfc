"""Read a column of yes and no, in the languages that spreadsheets save them in."""

import numpy as np

from ecgqt._types import Mask
from ecgqt.errors import InputError
from ecgqt.io.text.number_table import Column

_YES = (
    "true t yes y ok valid wahr ja j vrai oui verdadero sí si vero sì verdadeiro sim waar sant "
    "sand sann tosi prawda tak pravda igaz doğru истина да αληθές"
)
_NO = (
    "false f no n falsch nein faux non falso não onwaar nee falskt falsk usann nej nei epätosi "
    "fałsz nie nepravda hamis yanliş yanl\u0131ş ложь нет ψευδές"
)


def is_yes(column: Column) -> Mask:
    """Tell where a cell says yes: TRUE, WAHR, yes, or a number other than 0."""
    yes: Mask = _says(column, _YES) | (np.abs(column.values) > 0)
    unknown = ~yes & is_marked(column)
    if unknown.any() and not yes.any():
        raise InputError(
            f"Column {column.heading} holds words that are not known as yes or no; use 1 and 0."
        )
    return yes


def is_marked(column: Column) -> Mask:
    """Tell where a cell holds anything but no: not empty, FALSE, FALSCH, no or 0."""
    return np.asarray(is_filled(column) & ~_says(column, _NO) & (column.values != 0))


def is_filled(column: Column) -> Mask:
    """Tell where a cell is not empty."""
    return np.asarray(np.isfinite(column.values) if column.text is None else column.text != "")


def _says(column: Column, words: str) -> Mask:
    if column.text is None:
        return np.zeros(len(column.values), bool)
    known = set(words.casefold().split())
    return np.array([cell.casefold().strip("=()") in known for cell in column.text], bool)
