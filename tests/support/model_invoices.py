"""The model's invoices, from docs/billing.md."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from tests.support.model_rounding import fitted_fractions, number, stated_if_endless, whole, written

LINE, ALLOWANCE, CHARGE = "lines", "allowances", "charges"


class Refused(Exception):
    """Its argument is the code of the dead letter."""


class Tax(NamedTuple):
    rate: Fraction = Fraction(0)
    name: str | None = None
    category: str | None = None
    withheld: bool = False
    compound: bool = False
    amount: Fraction | None = None

    @property
    def group(self):
        return self._replace(compound=False, amount=None if self.amount is None else 0)

    def detail(self, net, tax):
        rate = written(int(self.rate * 10**18), 18).rstrip("0").rstrip(".")
        rate = rate if self.amount is None else None
        own = {name: value for name in ("name", "withheld") if (value := getattr(self, name))}
        return {"category": self.category, "rate": rate, "net": net, "tax": tax} | own


def _taxes_of(item, sort):
    """None for an allowance or a charge that is divided among the lines."""
    if "taxes" in item:
        return [
            Tax(**tax | {name: number(tax[name]) for name in ("rate", "amount") if name in tax})
            for tax in item["taxes"]
        ]
    if sort == LINE or "tax_rate" in item:
        return [Tax(number(item.get("tax_rate", "0")), category=item.get("tax_category"))]
    return None


def _items(invoice):
    return [(sort, item) for sort in (LINE, ALLOWANCE, CHARGE) for item in invoice.get(sort, ())]


def _is_senders(line):
    """Whether its amount is the sender's own rounding of its other figures."""
    if not {"amount", "quantity", "unit_price"} <= line.keys():
        return False
    priced = {name: value for name, value in line.items() if name != "amount"}
    bare = {name: value for name, value in priced.items() if name not in (ALLOWANCE, CHARGE)}
    return number(line["amount"]) not in row_amounts({LINE: [priced, bare]})


def _inclusions(invoice, tax_included):
    return [item.get("tax_included", tax_included) for _, item in _items(invoice)]


def is_plain(invoice, definition):
    beyond = {ALLOWANCE, CHARGE, "prepaid", "base_quantity", "taxes"}
    return (
        all(beyond.isdisjoint(item) for item in [invoice, *invoice[LINE]])
        and {*_inclusions(invoice, definition.tax_included)} == {definition.tax_included}
        and definition.tax != "per_unit"
        and not any(map(_is_senders, invoice[LINE]))
    )


def row_amounts(invoice, scale=1, rounded=lambda value: value, as_sender_has_them=False):
    """Of each line, allowance and charge, times the scale. An allowance is negative."""

    def adjustments(holder, base):
        taken = 0
        for sort, sign in [(ALLOWANCE, -1), (CHARGE, 1)]:
            for item in holder.get(sort, ()):
                if "amount" in item:
                    size = number(item["amount"]) * scale
                else:
                    own = number(item["base"]) * scale if "base" in item else base
                    size = (own - taken * item.get("compound", 0)) * number(item["percent"]) / 100
                if item.get("capped"):
                    size = sorted([0, size, base - taken])[1]
                taken += (size := rounded(size))
                yield sign * size

    lines = []
    for line in invoice[LINE]:
        if "unit_price" in line:
            price = number(line["quantity"]) * number(line["unit_price"])
            price /= number(line.get("base_quantity", "1"))
        else:
            price = number(line["amount"])
        if as_sender_has_them and _is_senders(line):
            lines.append(rounded(own := number(line["amount"]) * scale))
            if abs(own - row_amounts({LINE: [line]}, scale)[0]) > 2:
                raise Refused("invalid_field")
        else:
            price = rounded(price * scale)
            lines.append(sum(adjustments(line, price), price))
    return [*lines, *adjustments(invoice, sum(lines))]


def exact_gross(invoice, tax_included):
    rows = zip(
        _items(invoice), row_amounts(invoice), _inclusions(invoice, tax_included), strict=True
    )
    gross, divided, net_of_lines, gross_of_lines = Fraction(0), 0, 0, 0
    for (sort, item), net, is_included in rows:
        own, taxes = net, [] if is_included else _taxes_of(item, sort)
        for tax in (tax for tax in taxes or () if not tax.withheld):
            own += (own if tax.compound else net) * tax.rate / 100
            gross += (tax.amount or 0) * (-1 if sort == ALLOWANCE else 1)
        gross += own
        if sort == LINE:
            net_of_lines, gross_of_lines = net_of_lines + net, gross_of_lines + own
        elif taxes is None:
            divided += net
    if divided and net_of_lines:  # it bears the lines' taxes, in proportion
        gross += divided * (gross_of_lines - net_of_lines) / net_of_lines
    return stated_if_endless(gross)


class Bill:
    """An invoice in minor units. Its rows are its lines, allowances and charges. Raises Refused."""

    def __init__(self, invoice, definition, decimals, increment):
        self.invoice, self.decimals, self.is_plain = (
            invoice,
            decimals,
            is_plain(invoice, definition),
        )
        self.includes_tax = _inclusions(invoice, definition.tax_included)
        self.mode = definition.mode or "half_away_from_zero"
        self.sorts = [sort for sort, _ in _items(invoice)]
        self.row_taxes = [_taxes_of(item, sort) for sort, item in _items(invoice)]
        self.has_tie = False
        self._definition = definition
        scale, rows = 10**decimals, range(len(self.sorts))
        if definition.lines == "each":
            amounts = row_amounts(invoice, scale, lambda value: self._round(value, self.mode), True)
        else:
            exact = row_amounts(invoice, scale, as_sender_has_them=True)
            amounts = self._fit(rows, exact, self._round(sum(exact), self.mode))
        self.amounts = amounts
        self.shares = {sort: self._shares(sort, amounts) for sort in (ALLOWANCE, CHARGE)}
        taxed = [amounts[n] + sum(own.get(n, 0) for own in self.shares.values()) for n in rows]
        self.taxes = self._taxes(taxed)
        paid = [by_row for tax, by_row in self.taxes.items() if not tax.withheld]
        self.row_tax = [sum(by_row.get(n, 0) for by_row in paid) for n in rows]
        self.nets, self.taxed_nets = (
            [own[n] - self.row_tax[n] * self.includes_tax[n] for n in rows]
            for own in (amounts, taxed)
        )
        self.gross = sum(self.nets) + sum(self.row_tax)
        self.withheld = sum(sum(own.values()) for tax, own in self.taxes.items() if tax.withheld)
        self.prepaid, finer = divmod(number(invoice.get("prepaid", "0")) * scale, 1)
        if finer:
            raise Refused("invalid_field")
        self.due = self.gross - self.withheld - self.prepaid
        if increment > 1:
            self.has_tie = False
            self.due = self._round(Fraction(self.due, increment), self.mode) * increment
        self.total = self.due + self.withheld + self.prepaid

    def detail(self):
        def text(count):
            return written(count, self.decimals)

        def total_of(sort):
            return sum(net for own, net in zip(self.sorts, self.nets, strict=True) if own == sort)

        totals = {"net": sum(self.nets), "tax": sum(self.row_tax)}
        totals["rounding_amount"] = self.total - self.gross
        if not self.is_plain:
            totals |= {ALLOWANCE: -total_of(ALLOWANCE), CHARGE: total_of(CHARGE)}
            totals |= {"withheld": self.withheld, "prepaid": self.prepaid, "due": self.due}
        return {
            "lines": [
                {"id": line.get("id"), "net": text(self.nets[n]), "tax": text(self.row_tax[n])}
                for n, line in enumerate(self.invoice[LINE])
            ],
            "taxes": [
                tax.detail(text(sum(self.taxed_nets[n] for n in own)), text(sum(own.values())))
                for tax, own in self.taxes.items()
            ],
        } | {name: text(count) for name, count in totals.items()}

    def _round(self, value, mode):
        self.has_tie |= value.denominator == 2
        return whole(value, mode)

    def _fit(self, rows, values, total):
        def rank(at):
            if self.is_plain or self.sorts[rows[at]] != LINE:
                return (1,)
            taxes = self.row_taxes[rows[at]]
            named = [(-tax.rate, tax.name or "", tax.category or "", *tax[3:5]) for tax in taxes]
            return 0, named, abs(values[at])

        order = sorted(range(len(values)), key=rank)
        parts = fitted_fractions([values[at] for at in order], total)
        return [parts[order.index(at)] for at in range(len(values))]

    def _shares(self, sort, amounts):
        """By line, its part of the rows of that sort which name no tax."""
        rows = zip(self.sorts, self.row_taxes, amounts, strict=True)
        untaxed = [amount for own, taxes, amount in rows if own == sort and taxes is None]
        if not any(untaxed):
            return {}
        lines = amounts[: len(self.invoice[LINE])]
        if not sum(lines) or abs(sum(lines)) != sum(map(abs, lines)):
            raise Refused("invalid_field")
        rows = zip(self.sorts, self.row_taxes, amounts, self.includes_tax, strict=True)
        sharing = {
            is_included
            for own, taxes, amount, is_included in rows
            if own == LINE or (own == sort and taxes is None and amount)
        }
        if len(sharing) > 1:
            raise Refused("invalid_field")
        exact = [Fraction(sum(untaxed) * line, sum(lines)) for line in lines]
        return dict(enumerate(self._fit(range(len(lines)), exact, sum(untaxed))))

    def _taxes(self, taxed):
        """For each tax, its amount by row."""
        definition, exact = self._definition, defaultdict(dict)
        mode, is_by_line = definition.tax_mode or self.mode, definition.tax != "per_rate"
        unit = int(definition.tax_increment) * 10**self.decimals if definition.tax_increment else 1
        for row, taxes in enumerate(self.row_taxes):
            is_included, paid = self.includes_tax[row], [t for t in taxes or () if not t.withheld]
            net = taxed[row] - is_included * sum(self._stated(row, tax, taxed) for tax in paid)
            divisor = (100 + sum(tax.rate for tax in paid) * is_included) * unit
            with_earlier = net
            for tax in taxes or ():
                if tax.amount is not None:
                    rounded = self._stated(row, tax, taxed)
                    own = (
                        tax.amount * 10**self.decimals * (-1 if self.sorts[row] == ALLOWANCE else 1)
                    )
                    exact[tax.group][row] = Fraction(rounded if is_by_line else own)
                    continue
                if tax.compound and is_included:
                    raise Refused("invalid_field")
                own = (with_earlier if tax.compound else net) * tax.rate / divisor
                if definition.tax == "per_unit" and self.sorts[row] == LINE:
                    line = self.invoice[LINE][row]
                    count = abs(number(line.get("quantity", "1")))
                    count /= number(line.get("base_quantity", "1"))
                    own = self._round(own / count, mode) * count
                exact[tax.group][row] = own = self._round(own, mode) if is_by_line else own
                with_earlier += 0 if tax.withheld else own * unit
        for tax, by_row in exact.items():
            step, own_mode = (unit, mode) if tax.amount is None else (1, self.mode)
            values = list(by_row.values())
            parts = self._fit(list(by_row), values, self._round(sum(values), own_mode))
            by_row.update(zip(by_row, [part * step for part in parts], strict=True))
        return dict(exact)

    def _stated(self, row, tax, taxed):
        size = self._round(Fraction(tax.amount or 0) * 10**self.decimals, self.mode)
        amount = -size if self.sorts[row] == ALLOWANCE else size
        is_inside = self.includes_tax[row] and not tax.withheld
        if amount * self.amounts[row] < 0 or (is_inside and abs(amount) > abs(taxed[row])):
            raise Refused("invalid_field")
        return amount
