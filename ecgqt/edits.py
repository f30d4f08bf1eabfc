"""A reviewer's edits. They name times and not rows, so they outlive a change of the marks."""

from dataclasses import asdict, dataclass
from typing import Any

T_END = "t_end"
Q_ON = "q_on"
EXCLUDE = "exclude"
RESTORE = "restore"
ACCEPT = "accept"
UNDO = "undo"
ACTIONS = (T_END, Q_ON, EXCLUDE, RESTORE, ACCEPT, UNDO)

SAME_BEAT_S = 0.15  # specification: ANSI/AAMI EC57's window for the same beat


@dataclass(frozen=True, kw_only=True)
class Edit:
    """One line of a log. Times are in seconds from the start of the recording."""

    action: str
    line: int = 0
    beat_s: float | None = None
    to_s: float | None = None  # where a mark goes
    from_s: float | None = None  # and where it was
    start_s: float | None = None
    stop_s: float | None = None
    like: bool = False  # the whole run of beats like that at `beat_s`
    t_end_s: float | None = None  # the marks that were accepted
    q_on_s: float | None = None
    who: str = ""
    when: str = ""
    why: str = ""

    def target(self, mark: str) -> float | None:
        """Return where this edit puts, or holds, the `mark` of its beat."""
        if self.action == ACCEPT:
            return self.t_end_s if mark == T_END else self.q_on_s
        return self.to_s if self.action == mark else None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that are set."""
        fields = asdict(self).items()
        return {k: v for k, v in fields if v is not None and v != "" and v is not False}

    def describe(self) -> str:
        """Say what was done, but not where."""
        if self.action in (T_END, Q_ON):
            moved = f"Moved {'T end' if self.action == T_END else 'QRS onset'}"
            if self.to_s is None or self.from_s is None:
                return moved
            return f"{moved} by {1e3 * (self.to_s - self.from_s):+.0f} ms"
        if self.action == ACCEPT:
            return "Accepted a group"
        what = "a run of like beats" if self.like else "a beat"
        if self.start_s is not None and self.stop_s is not None:
            what = f"{self.stop_s - self.start_s:.1f} s"
        return f"{'Struck out' if self.action == EXCLUDE else 'Restored'} {what}"
