"""A transaction, once it has been read and checked."""

from typing import Annotated

from msgspec import Meta, Raw, Struct

NULL = Raw(b"null")
NAME_LENGTH_MAX = 255
RECORD_BYTES_MAX = 256 * 1024
METADATA_DEPTH_MAX = 64

Name = Annotated[str, Meta(min_length=1, max_length=NAME_LENGTH_MAX)]


class Transaction(Struct, gc=False):
    """The amount is in plain notation, the currency in capitals, and the policy is no alias."""

    id: str
    amount: str
    currency: str
    account: str | None = None
    policy: str | None = None
    metadata: Raw = NULL

    @property
    def key(self) -> bytes:
        """The Kafka key, which decides the home partition."""
        return (self.account or self.id).encode()
