"""Why an event that can settle may settle at the wrong amount."""

from typing import NamedTuple

from halfcent.records.rejection import Code, Rejection

WARNING_CODES = (Code.UNREAD_FIELD, Code.DOUBTFUL_FIELD)


class EventWarning(NamedTuple):
    code: Code
    path: str
    """Without positions, as `ignore` names it: `lines.discount`. With the code, it is its kind."""
    message: str
    """It names the field with its position, the cause and the remedy."""
    is_surely_wrong: bool = False
    """Then the event is rejected even without `strict`."""

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"

    def as_rejection(self) -> Rejection:
        return Rejection(self.code, self.message)
