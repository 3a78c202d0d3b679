"""Why a record is not settled."""

from enum import StrEnum
from typing import Any

from halfcent.money.amounts import AmountError, AmountRangeError, is_plain, parse_amount, plain


class Code(StrEnum):
    EMPTY_RECORD = "empty_record"
    MALFORMED_RECORD = "malformed_record"
    TOO_LARGE = "too_large"
    MISSING_FIELD = "missing_field"
    INVALID_FIELD = "invalid_field"
    INVALID_AMOUNT = "invalid_amount"
    AMOUNT_OUT_OF_RANGE = "amount_out_of_range"
    UNKNOWN_CURRENCY = "unknown_currency"
    NO_MINOR_UNIT = "no_minor_unit"
    UNKNOWN_POLICY = "unknown_policy"
    NOT_CONVERTIBLE = "not_convertible"
    INEXACT_AMOUNT = "inexact_amount"
    ID_CONFLICT = "id_conflict"
    CHANGED_ROW = "changed_row"
    UNKNOWN_CHARGE = "unknown_charge"
    REFUND_EXCEEDS_CHARGE = "refund_exceeds_charge"
    CHARGED_MISMATCH = "charged_mismatch"
    NEEDS_STATE = "needs_state"
    """Only a quote gets this one, and never a record."""
    UNREAD_FIELD = "unread_field"
    DOUBTFUL_FIELD = "doubtful_field"
    ADAPTER_FAILED = "adapter_failed"


class Rejected(Exception):
    """The event cannot settle. A worker would make it a dead letter with this code and message.

    An adapter may raise it with only a message.
    """

    def __init__(self, code: str, message: str | None = None) -> None:
        self.code, self.message = (
            (Code.INVALID_FIELD.value, code) if message is None else (code, message)
        )
        super().__init__(self.code, self.message)
        self.settled: list[dict[str, Any]] = []
        """The other items of its event, where `Processor.settle_all` raises it."""

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


class Rejection(Exception):
    """The message names the field, the cause and the remedy."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message

    def detached(self) -> "Rejection":
        """Copy without the traceback, whose frames would keep a whole batch in memory."""
        return Rejection(self.code, self.message)


def lacking(field: str, policy: str) -> Rejection:
    return Rejection(
        Code.MISSING_FIELD,
        f"{field}: policy {policy} needs it, and it is missing; add it, give its path under "
        "[input], or choose another policy",
    )


def missing(field: str, remedy: str = "add it") -> Rejection:
    return Rejection(Code.MISSING_FIELD, f"{field}: it is required and is missing; {remedy}")


def invalid(field: str, problem: str) -> Rejection:
    return Rejection(Code.INVALID_FIELD, f"{field}: {problem}")


def checked_amount(field: str, text: str) -> str:
    if is_plain(text):
        return text
    try:
        return plain(parse_amount(text))
    except AmountRangeError as error:
        raise Rejection(Code.AMOUNT_OUT_OF_RANGE, f"{field}: {error}") from None
    except AmountError as error:
        raise Rejection(Code.INVALID_AMOUNT, f"{field}: {error}") from None
