"""The policies that need no configuration."""

from halfcent.money.euro import EURO
from halfcent.money.modes import Mode
from halfcent.policies.policy import CASH, EACH, PER_LINE, PER_RATE, TOTAL, Policy

_AWAY = Mode.HALF_AWAY_FROM_ZERO.value

RESERVED: dict[str, Policy] = {
    **{mode.value: Policy(mode=mode.value) for mode in Mode},
    "eu_euro": Policy(mode=_AWAY, convert_to=EURO),
    "irs_whole_dollar": Policy(mode=_AWAY, increment="1"),
    "cash": Policy(increment=CASH),
    "carry_forward": Policy(mode=_AWAY, carry=True),
}
"""No user's policy may have one of these names. One with a later built-in's name replaces it."""

BUILT_IN = RESERVED | {
    "invoice": Policy(mode=_AWAY, lines=EACH, tax=PER_RATE),
    "invoice_line_tax": Policy(mode=_AWAY, lines=EACH, tax=PER_LINE),
    "invoice_total": Policy(mode=_AWAY, lines=TOTAL, tax=PER_RATE),
    "split": Policy(mode=_AWAY, split=True),
    "market_rate": Policy(mode=_AWAY, fx=True),
    "refundable": Policy(mode=_AWAY, refundable_days=180),
}
