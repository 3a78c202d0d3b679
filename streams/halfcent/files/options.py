"""What the user says about a file, and what reading it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from halfcent.files.encodings import has_undecoded_bytes
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.settings.adapter import Adapt

FIELDS = ("id", "account", "amount", "currency", "policy", "metadata")
CHARGED, TIME = ONLY_IF_MAPPED = ("charged", "time")
REFUND_FIELDS = ("refund_of", "refund_all")
METADATA_PREFIX = "metadata."
SIGN_FIELDS = ("sign", "debit", "credit")
AMOUNT_FIELDS = ("amount", "debit", "credit")
# As the sign's column: the amounts have their signs as they are written.
NO_SIGN = "none"

# Stands in for the id of a row that has none, where none is needed. A real id is never empty.
NO_ID = ""


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """The column, or JSON path, of each field that is not under its own name."""
    adapt: Adapt | None = None
    """It reads JSON, and no table."""
    currency: str | None = None
    account: str | None = None
    id_prefix: str | None = None
    encoding: str | None = None
    is_code_page_assumed: bool = False
    """Set once the file turns out not to be Unicode, if no encoding is named."""
    delimiter: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    minor_units: bool = False
    only: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a column, or JSON path, the values of the rows that are not skipped."""
    has_header: bool = True
    sheet: str | None = None
    is_sent_as_read: bool = False
    """If so, an ambiguity stops the reading at once, without waiting for later rows."""
    is_published: bool = False
    """Ids are then required, and text must be read exactly, since others will see it."""
    on_note: Callable[[str], None] = lambda note: None

    def may_be_misread(self, text: str) -> bool:
        return not text.isascii() and (self.is_code_page_assumed or bool(has_undecoded_bytes(text)))

    def id_for_line(self, line: int) -> str | None:
        if self.id_prefix is not None:
            return f"{self.id_prefix}:{line}"
        return None if self.is_published else NO_ID


Content = Transaction | Rejection | None
"""None for a row that is skipped."""


class Row(NamedTuple):
    line: int
    content: Content


class RowRun(NamedTuple):
    """Rows in a run. No note falls between them, so notes and reports of rows keep their order."""

    lines: Sequence[int]
    contents: Sequence[Content]

    @classmethod
    def of(cls, line: int, content: Content) -> Self:
        return cls((line,), (content,))
