"""Cautions that a program can read, and the verdict that sums them up."""

from collections.abc import Iterable
from typing import Self

GOOD = "good"
CHECK = "check"
UNRELIABLE = "unreliable"
VERDICTS = (GOOD, CHECK, UNRELIABLE)

# Each code, and the verdict that it brings. Codes are part of the files' formats.
CODES = {
    # From the file:
    "assumed_rate": CHECK,
    "assumed_gain": CHECK,
    # From the measurement:
    "long_qt_hidden": CHECK,
    "doubtful_t_end": CHECK,
    "most_withheld": CHECK,
    "wide_qrs": CHECK,
    "paced": CHECK,
    "irregular_rhythm": CHECK,
    "bigeminy": CHECK,
    "flutter": CHECK,
    "high_pass": CHECK,
    "tall_p": CHECK,
    "implausible_rate": CHECK,
    "edit_lost": CHECK,
    "not_ecg": UNRELIABLE,
    "possible_flutter": UNRELIABLE,
    # From the correction:
    "extrapolated": CHECK,
    "outside_fit": CHECK,
    "few_beats": CHECK,
    "wide_interval": CHECK,
    "qtc_step": CHECK,
    "gap": CHECK,
    "unknown_lead": CHECK,
    "very_wide_interval": UNRELIABLE,
    "faulty_fit": UNRELIABLE,
    "false_rr": UNRELIABLE,
    "other_measurement": UNRELIABLE,
}


class Caution(str):
    """A note that bears on whether QTc may be used. It is a string, so it travels among notes.

    Attributes
    ----------
    code : str
        The same for every caution of its kind, whatever the wording.
    text : str
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        """Give `text` its `code`."""
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.code, self.text)

    @property
    def text(self) -> str:
        """The wording alone."""
        return str(self)

    def to_dict(self) -> dict[str, str]:
        """Return the caution as summary.json holds it."""
        return {"code": self.code, "text": self.text}


def cautions_among(notes: Iterable[str]) -> tuple[Caution, ...]:
    """Pick out the cautions, the gravest first."""
    cautions = (note for note in notes if isinstance(note, Caution))
    return tuple(sorted(cautions, key=lambda caution: -_gravity(caution)))


def verdict_of(notes: Iterable[str]) -> str:
    """Return the verdict of the gravest caution among `notes`."""
    return VERDICTS[max(map(_gravity, cautions_among(notes)), default=0)]


def _gravity(caution: Caution) -> int:
    return VERDICTS.index(CODES.get(caution.code, CHECK))  # a later release may have more codes
