"""Reading a void."""

from halfcent.decoding.mapped.items import FieldReader
from halfcent.decoding.values import fields
from halfcent.policies.kinds.refund.fields import REFUND_OF, VOID_OF
from halfcent.records.rejection import invalid
from halfcent.records.transaction import Identity, Transaction
from halfcent.records.void import ORIGINAL, REASON, original_of, voiding

_REASON_LENGTH_MAX = 1000


def read_void(reader: FieldReader, identity: Identity) -> Transaction:
    """Raises Rejection."""
    document, path = reader.document, reader.paths.mapping.path
    for setting in ("amount", "lines"):
        if document.find_set(path(setting)):
            raise invalid(
                path(setting),
                f"the event has {path(VOID_OF.name)} too, and a void takes all of its event back; "
                f"leave this out, or to give back a part, use {path(REFUND_OF.name)}",
            )
    written = document.find_set(REASON)
    reason = fields.read_text(REASON, written) if written else None
    if len(reason or "") > _REASON_LENGTH_MAX:
        raise invalid(REASON, f"it is over {_REASON_LENGTH_MAX} characters; shorten it")
    has_link = document.find_set(path(REFUND_OF.name))
    refund_of = reader.read(REFUND_OF) if has_link and not identity[0] else None
    void_of, original = reader.read(VOID_OF) or "", document.find(ORIGINAL)
    void = voiding(identity[1], identity[0], void_of, reason, refund_of, original)
    original_of(void)
    return void
