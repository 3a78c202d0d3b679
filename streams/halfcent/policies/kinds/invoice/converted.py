"""An invoice's net and taxes in the currency that it settles in."""

from collections.abc import Callable, Sequence
from decimal import Decimal, localcontext

from msgspec.structs import replace

from halfcent.money.amounts import EXACT, ZERO, plain
from halfcent.money.fitting import fit
from halfcent.money.modes import Mode
from halfcent.money.rounding import round_all
from halfcent.records.event import ConvertedDetail, InvoiceDetail


def with_converted(
    detail: InvoiceDetail, convert: Callable[[Decimal], Decimal], settled: Decimal, unit: Decimal
) -> InvoiceDetail:
    """Add each figure at the rate, with the net and the taxes fitted to the settled amount."""

    def at_rate(text: str) -> Decimal:
        return convert(Decimal(text))

    def alone(text: str) -> Decimal:
        return round_all([at_rate(text)], unit, Mode.HALF_AWAY_FROM_ZERO)[0]

    with localcontext(EXACT):
        paid = [at_rate(tax.tax) for tax in detail.taxes if not tax.withheld]
        net, *fitted = _fitted([at_rate(detail.net), *paid], settled, unit)
        amounts = [alone(tax.tax) if tax.withheld else fitted.pop(0) for tax in detail.taxes]
        nets = [alone(tax.net) for tax in detail.taxes]
        if nets and sum((Decimal(tax.net) for tax in detail.taxes), ZERO) == Decimal(detail.net):
            nets = _fitted([at_rate(tax.net) for tax in detail.taxes], net, unit)

        def text(amount: Decimal) -> str:
            return plain(+amount.quantize(unit))

        taxes = [
            replace(tax, net=text(own_net), tax=text(amount))
            for tax, own_net, amount in zip(detail.taxes, nets, amounts, strict=True)
        ]
        return replace(detail, converted=ConvertedDetail(text(net), text(settled - net), taxes))


def _fitted(parts: Sequence[Decimal], total: Decimal, unit: Decimal) -> list[Decimal]:
    """The first part takes the whole units by which the total is off, as after cash rounding."""
    whole_units = (total - sum(parts, ZERO)) // unit * unit
    return fit([parts[0] + whole_units, *parts[1:]], total, unit)
