"""The policies that need no configuration."""

from halfcent.money.euro import EURO
from halfcent.money.modes import Mode
from halfcent.policies.kinds.carry import Carry
from halfcent.policies.kinds.euro import Euro
from halfcent.policies.kinds.fx import MarketRate
from halfcent.policies.kinds.invoice.kind import EACH, PER_LINE, PER_RATE, TOTAL, Invoicing
from halfcent.policies.kinds.refund.kind import Refundable
from halfcent.policies.kinds.split.kind import Split
from halfcent.policies.policy import Policy
from halfcent.policies.step import CASH, Rounding

_AWAY = Rounding(mode=Mode.HALF_AWAY_FROM_ZERO.value)
_FOR_TEN_YEARS = Refundable(refundable_days=3650)

OF_SENDERS = {
    "stripe": Policy.of(_AWAY, Invoicing(lines=EACH, tax=PER_LINE), _FOR_TEN_YEARS),
    "stripe_payments": Policy.of(_AWAY, _FOR_TEN_YEARS),
    "shopify": Policy.of(_AWAY, Invoicing(lines=EACH, tax=PER_LINE), _FOR_TEN_YEARS),
}
"""Each is the default under the shipped adapter of its name."""

RESERVED: dict[str, Policy] = {
    **{mode.value: Policy.of(Rounding(mode=mode.value)) for mode in Mode},
    "eu_euro": Policy.of(_AWAY, Euro(convert_to=EURO)),
    "irs_whole_dollar": Policy.of(Rounding(mode=_AWAY.mode, increment="1")),
    "cash": Policy.of(Rounding(increment=CASH)),
    "carry_forward": Policy.of(_AWAY, Carry(carry=True)),
}
"""No user's policy may have one of these names. One with a later built-in's name replaces it."""

BUILT_IN = RESERVED | {
    "invoice": Policy.of(_AWAY, Invoicing(lines=EACH, tax=PER_RATE)),
    "invoice_line_tax": Policy.of(_AWAY, Invoicing(lines=EACH, tax=PER_LINE)),
    "invoice_total": Policy.of(_AWAY, Invoicing(lines=TOTAL, tax=PER_RATE)),
    "split": Policy.of(_AWAY, Split(split=True)),
    "market_rate": Policy.of(_AWAY, MarketRate(fx=True)),
    "refundable": Policy.of(_AWAY, Refundable(refundable_days=180)),
    **OF_SENDERS,
}
