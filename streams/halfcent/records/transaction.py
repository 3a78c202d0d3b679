"""A transaction, once it has been read and checked."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, cast

from msgspec import Meta, Raw, Struct
from murmurhash2 import murmurhash2

from halfcent.errors import shown
from halfcent.records.extras import REFUND_OF, VOID_OF, Extras
from halfcent.records.identity import Listed
from halfcent.records.rejection import Code, Rejection
from halfcent.records.warning import EventWarning

NULL = Raw(b"null")
NO_TIME = -1
NAME_LENGTH_MAX = 255
RECORD_BYTES_MAX = 256 * 1024
METADATA_DEPTH_MAX = 64
_MURMUR_SEED = 0x9747B28C

Name = Annotated[str, Meta(min_length=1, max_length=NAME_LENGTH_MAX)]
Identity = tuple[Name | None, Name]
"""Account and id."""


class Transaction(Struct, gc=False):
    """The amount is in plain notation, the currency in capitals, and the policy is no alias.

    An invoice's amount is the exact gross total of its lines. A refund of all that is left has
    an empty amount, and may have an empty currency.
    """

    FINGERPRINT: ClassVar = Listed(
        always=("account", "id", "amount", "currency", "policy"),
        unless_default=("extras",),
        left_out=(
            "metadata",
            "time_ms",
            "states_time",
            "is_update",
            "is_cancellation",
            "charged",
            "warnings",
            "refusal",
        ),
    )
    """`state.window.fingerprints` writes these out, and a test holds it to this list."""

    id: str
    amount: str
    currency: str
    account: str | None = None
    policy: str | None = None
    metadata: Raw = NULL
    time_ms: int = NO_TIME
    """When it happened: the time that it states, or else its record's timestamp."""
    states_time: bool = False
    is_update: bool = False
    """Whether it is a change to a row that may have been paid. That is at most a repeat."""
    extras: Extras | None = None
    charged: str | None = None
    """What the sender's own system made of it, in the settled currency and in plain notation."""
    warnings: tuple[EventWarning, ...] = ()
    refusal: Rejection | None = None
    """Why it must not settle, though it could be read. A repeat of it is still a duplicate."""
    is_cancellation: bool = False
    """Whether it says that its identity is not owed. See `cancellation`."""

    @property
    def refund_of(self) -> str | None:
        """The charge that it refunds."""
        return self._link(REFUND_OF) if self.extras else None

    @property
    def void_of(self) -> str | None:
        """The event that it takes back."""
        return self._link(VOID_OF) if self.extras else None

    @property
    def key(self) -> bytes:
        """The Kafka key, which decides the home partition. A refund's is its charge's."""
        return (self.account or self.refund_of or self.void_of or self.id).encode()

    def _link(self, name: str) -> str | None:
        extras = cast(Extras, self.extras)
        return cast(str, extras.values[name]) if name in extras.applied else None


UNREAD = Transaction("", "", "")
"""Holds the place, in a column of transactions, of a record that has none."""


def cancellation(identifier: str, account: str | None, refund_of: str | None = None) -> Transaction:
    """`refund_of` only leads it to the home of the refund that it cancels."""
    extras = Extras({REFUND_OF: refund_of}, (REFUND_OF,)) if refund_of else Extras({})
    policy = "(cancelled)"  # no policy has this name, so no other fingerprint is the same
    return Transaction(identifier, "", "", account, policy, extras=extras, is_cancellation=True)


def have_extras(transactions: Iterable[Transaction]) -> bool:
    return bool([t for t in transactions if t.extras is not None])


def keys_of(transactions: Iterable[Transaction]) -> list[bytes]:
    """Give each one's `key`, without a call for each plain payment."""
    return [t.key if t.extras else (t.account or t.id).encode() for t in transactions]


def changed_row(transaction: Transaction) -> Rejection:
    return Rejection(
        Code.CHANGED_ROW,
        f"id: {shown(transaction.id)} is an update of a row that may have been paid already; "
        "publish a correction as a new row, or ask for updates with `only` under [input]",
    )


def home_partitions(keys: Iterable[bytes], partitions: int) -> list[int]:
    """Partition keys as Kafka's default partitioner does."""
    return [(murmurhash2(key, _MURMUR_SEED) & 0x7FFFFFFF) % partitions for key in keys]


def home_partition(key: bytes, partitions: int) -> int:
    return home_partitions([key], partitions)[0]
