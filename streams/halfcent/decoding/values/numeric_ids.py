"""An id or account from a NUMERIC column, which Kafka Connect writes in base64."""

from decimal import Decimal

from halfcent.decoding.documents.declared import Declared, Kind
from halfcent.decoding.documents.document import Document
from halfcent.decoding.values import fields
from halfcent.decoding.values.amounts import of_bytes
from halfcent.errors import shown
from halfcent.money.amounts import plain, trimmed
from halfcent.policies.edition import V0_3
from halfcent.records.json_paths import Located, find, members_of, text_of
from halfcent.records.rejection import Code, Rejection, checked_amount


def scale_of(declared: Declared | None) -> str | None:
    """Gives None for any type but a decimal in bytes."""
    return declared.scale if declared and declared.kind is Kind.BYTES else None


def read_identifier(field: str, located: Located, document: Document) -> str:
    """Give text or an integer as it is, and a decimal that a schema describes as its digits."""
    reading, value = document.reading, located.value
    if value.startswith(b'"') and not reading.keeps_base64_ids:
        if fixed := scale_of(document.type_at(located.names)):
            return digits_of(field, text_of(value), fixed)
    elif value.startswith(b"{") and reading.edition >= V0_3:  # its column has no fixed scale
        members, declared = members_of(value), document.type_at((*located.names, "value"))
        scale, encoded = find(members, "scale"), find(members, "value")
        if scale and encoded and declared and declared.kind is Kind.BYTES:
            return digits_of(field, text_of(encoded), text_of(scale))
    return fields.read_name(field, value)


def digits_of(field: str, encoded: str, scale: str) -> str:
    """7.00 and 7 are one id, so a change of the column's scale changes none."""
    try:
        number = Decimal(checked_amount(field, of_bytes(field, encoded, scale)))
    except Rejection:
        raise Rejection(
            Code.INVALID_FIELD,
            f"{field}: {shown(encoded)} at scale {shown(scale)} is not a base64 decimal that can "
            'be read; check the producer, or set numeric_ids = "base64" under [input]',
        ) from None
    return plain(trimmed(number))
