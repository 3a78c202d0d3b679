"""Every kind of policy."""

from typing import Any

from halfcent.policies.fields import Field
from halfcent.policies.kind import Kind
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.invoice.kind import Invoicing
from halfcent.policies.kinds.refund.fields import CREDITED_LINES, REFUND_ALL, REFUND_OF, VOID_OF
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.kind import Split

KINDS: tuple[type[Kind], ...] = (Carry, Euro, Invoicing, Split, MarketRate, Refundable)
"""Add a new kind at the end: the order is part of stored versions and fingerprints."""

FIELDS: tuple[Field[Any], ...] = (
    *(field for kind in KINDS for field in (*kind.READS, *kind.MAY_READ)),
    REFUND_OF,
    REFUND_ALL,
    VOID_OF,
)
DECISIVE_FIELDS = (*(field for kind in KINDS for field in kind.READS), REFUND_OF, VOID_OF)
"""An event that has one of these is in doubt under a policy that does not read it."""
EXTRA_FIELDS = tuple(field.name for field in FIELDS)
PLACES = [place for field in FIELDS for place in field.places()]
PLACES += [p for p in CREDITED_LINES.places() if p.setting not in {own.setting for own in PLACES}]
PATHS = {place.setting: place.default_path for place in PLACES}
"""Every setting that kinds have under [input], with its default."""
