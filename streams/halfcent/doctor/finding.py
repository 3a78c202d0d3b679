"""What the doctor says of one thing."""

from typing import NamedTuple

OK, WARNING, ERROR = "ok", "warning", "error"


class Finding(NamedTuple):
    """An error means that a worker could not run safely."""

    status: str
    message: str
    remedy: str | None = None


def from_error(error: Exception, status: str = ERROR) -> Finding:
    """halfcent's messages give the cause and then the remedy."""
    text = str(error)
    ends = [at for mark in ("; ", ". ") if (at := text.find(mark)) > 0]
    if not ends:
        return Finding(status, text, "Correct that, and run the doctor again")
    remedy = text[min(ends) + 2 :]
    return Finding(status, text[: min(ends)], remedy[:1].upper() + remedy[1:])
