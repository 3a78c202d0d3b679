"""Why an event that can settle may settle at the wrong amount."""

from enum import IntEnum, auto
from typing import NamedTuple

from halfcent.records.rejection import Code, Rejection

WARNING_CODES = (Code.UNREAD_FIELD, Code.DOUBTFUL_FIELD)


class Gravity(IntEnum):
    FIGURE = auto()
    """An unread figure. It is no fault if the invoice's own total shows that it changes nothing."""
    DOUBT = auto()
    SURELY_WRONG = auto()
    """The event is rejected even under `strict = false`."""


class EventWarning(NamedTuple):
    code: Code
    path: str
    """Without positions, as `ignore` names it: `lines.discount`. With the code, it is its kind."""
    message: str
    """It names the field with its position, the cause and the remedy."""
    gravity: Gravity = Gravity.DOUBT

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"

    def as_rejection(self) -> Rejection:
        return Rejection(self.code, self.message)
