"""Reading the inputs that have only the standard fields, which is quicker than the decoder.

A worker reads such records by the column. The audit does not, or it would repeat a fault in that.
"""

import msgspec
from msgspec import Raw, Struct

from halfcent.decoding.documents.changes import OLD_KEY_HEADER
from halfcent.money.amounts import is_plain
from halfcent.policies.rulebook import Rulebook
from halfcent.policies.terms import InputMapping
from halfcent.records.envelope import SCHEMA_ID_HEADER, TIME_HEADER, Headers
from halfcent.records.json_paths import count_openings
from halfcent.records.transaction import METADATA_DEPTH_MAX, NO_TIME, NULL, Name, Transaction

_HEADERS_WITH_MEANING = {OLD_KEY_HEADER, SCHEMA_ID_HEADER, TIME_HEADER}


class _Standard(Struct, forbid_unknown_fields=True, gc=False):
    id: Name
    amount: Raw
    currency: str
    account: Name | None = None
    policy: str | None = None
    metadata: Raw = NULL


_decode = msgspec.json.Decoder(_Standard).decode


class PlainReader:
    """It leaves all else to the decoder, which alone rejects. A test holds both to one result."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._applies = rulebook.terms.input == InputMapping() and not rulebook.compared_fields
        self._policies = {None, *rulebook.policies} - rulebook.reading_extras

    def read(
        self, value: bytes | None, headers: Headers, timestamp: int | None
    ) -> Transaction | None:
        """Gives None for a record that is not plain."""
        if not (self._applies and value and _HEADERS_WITH_MEANING.isdisjoint(dict(headers))):
            return None
        if count_openings(value) > METADATA_DEPTH_MAX:
            return None
        try:
            value.decode()  # the JSON decoder does not look into the strings that it skips
            found = _decode(value)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None
        rulebook, amount = self._rulebook, str(found.amount, "utf-8").strip('"')
        is_known = found.currency in rulebook.decimals and found.policy in self._policies
        if not (is_known and is_plain(amount)):
            return None
        time_ms = NO_TIME if timestamp is None else timestamp
        read = Transaction(
            found.id, amount, found.currency, found.account, found.policy, found.metadata, time_ms
        )
        if rulebook.may_choose_extras and rulebook.policy_of(read)[0] in rulebook.reading_extras:
            return None
        return read
