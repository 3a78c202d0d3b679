"""A converted invoice's figures in the settled currency, in the audit's own arithmetic."""

from msgspec.structs import replace

from halfcent.audit.arithmetic import ONE, Calculator, apportion, divide, units, written
from halfcent.records.event import ConvertedDetail, InvoiceDetail


def converted_of(detail: InvoiceDetail, calculator: Calculator, settled: int) -> ConvertedDetail:
    unit: int = ONE // 10**calculator.decimals

    def fitted(texts: list[str], total: int) -> list[int]:
        parts = [calculator.unrounded(units(text)) for text in texts]
        parts[0] += divide(total - sum(parts), unit, "truncate")[0] * unit
        return [count * unit for count in apportion(parts, unit, total // unit)]

    def alone(text: str) -> int:
        return divide(calculator.unrounded(units(text)), unit, "half_away_from_zero")[0] * unit

    def text(amount: int) -> str:
        return written(amount, calculator.decimals)

    net, *paid = fitted([detail.net, *(t.tax for t in detail.taxes if not t.withheld)], settled)
    nets = [tax.net for tax in detail.taxes]
    divide_the_net = nets and sum(map(units, nets)) == units(detail.net)
    taxes = [
        replace(tax, net=text(own), tax=text(alone(tax.tax) if tax.withheld else paid.pop(0)))
        for tax, own in zip(
            detail.taxes, fitted(nets, net) if divide_the_net else map(alone, nets), strict=True
        )
    ]
    return ConvertedDetail(text(net), text(settled - net), taxes)
