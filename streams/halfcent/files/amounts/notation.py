"""Amounts as people write them: separators, decimal commas, brackets and currency symbols."""

import re
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple

from halfcent.errors import HalfcentError, shown
from halfcent.files.amounts.debit_credit_marks import without_mark
from halfcent.records.rejection import Code, Rejection

_SPELLINGS = str.maketrans("\u2212\u2012\u2013\u2019", "---'", "\u200b\u200e\u200f\ufeff")
_SPELLINGS |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width digits and signs
_PARTS = re.compile(
    r"([^0-9.,]*(?:(?<=[A-Za-z])\. ?)?)([0-9.,' ]*[0-9][.,]?)([eE][+-]?[0-9]+)?([^0-9]*)"
)
_SIGNS = {
    **dict.fromkeys([("", ""), ("+", ""), ("", "+")], ""),
    **dict.fromkeys([("-", ""), ("", "-"), ("(", ")")], "-"),
}
_COULD_BE_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
# Groups of three, or the Indian twos before the last three.
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([.,' ])(?:(?:[0-9]{3}\1)*|(?:[0-9]{2}\1)*)[0-9]{3}"
).fullmatch
_GROUPED_BY_COMMAS = re.compile(r"-?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?").fullmatch
_GROUPED_BY_POINTS = re.compile(r"-?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]+)?").fullmatch
_shows_no_mark = re.compile(r"-?(?:[1-9][0-9]{0,2}[.,][0-9]{3}|[0-9]*)").fullmatch
_shows_comma_at_most = re.compile(r"-?[0-9]*,?[0-9]*").fullmatch
_NO_CENTS = re.compile(r"(?<=[0-9][.,])--?")  # as in Fr. 12.-
# A spreadsheet exports only six digits of a number that has twelve or more.
_SHORTENED = re.compile(r"[1-9](?:[.,][0-9]{1,5})?E\+(?:1[1-9]|[2-9][0-9])").fullmatch
_CELL_CHARACTERS_MAX = 200
_MARK_NAMES = {".": "point", ",": "comma"}
# These have a minor unit in ISO 4217, but are written whole, and often with grouping points.
_WRITTEN_WHOLE = frozenset(["ARS", "COP", "CRC", "HUF", "IDR", "LAK", "MGA", "UZS"])
_DOLLARS = (
    "USD CAD AUD NZD HKD SGD TWD BBD BMD BND BSD BZD FJD GYD JMD KYD LRD NAD SBD SRD TTD XCD "
    "MXN ARS CLP COP CUP DOP UYU BRL"
)
_CODES_OF_SYMBOLS = {
    "$": _DOLLARS,
    "US$": "USD",
    "C$": "CAD NIO",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "S$": "SGD",
    "NT$": "TWD",
    "MX$": "MXN",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP EGP GIP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "₫": "VND",
    "฿": "THB",
    "₴": "UAH",
    "₱": "PHP",
    "₦": "NGN",
    "kr": "SEK NOK DKK ISK",
    "Fr": "CHF",
    "SFr": "CHF",
    "zł": "PLN",
    "Kč": "CZK",
    "Ft": "HUF",
    "R": "ZAR",
    "lei": "RON",
}
_SYMBOLS = {symbol: frozenset(codes.split()) for symbol, codes in _CODES_OF_SYMBOLS.items()}

is_split_number = re.compile(r"\D{0,4}[0-9.]+,[0-9]+(\.[0-9]+)?\D{0,4}").fullmatch


class Written(NamedTuple):
    """A cell taken apart. `digits` still holds its separators."""

    sign: str
    digits: str
    exponent: str
    unit: str
    has_unit_last: bool
    mark: int
    """-1 for a debit mark, 1 for a credit mark, and else 0."""


def take_apart(cell: str) -> Written | None:
    if len(cell) > _CELL_CHARACTERS_MAX:
        return None
    # Little is folded: a full normalisation would read a footnote mark as a digit.
    text = "".join(
        " " if unicodedata.category(c) == "Zs" else c for c in cell.translate(_SPELLINGS)
    )
    text, mark = without_mark(text)
    match = _PARTS.fullmatch(_NO_CENTS.sub("00", text))
    if match is None:
        return None
    before, digits, exponent, after = match.groups("")
    sign = _SIGNS.get((re.sub(r"[^-+()]", "", before), re.sub(r"[^-+()]", "", after)))
    unit = re.sub(r"[-+() ]", "", before + after).removesuffix(".")
    if sign is None:
        return None
    return Written(sign, digits, exponent, unit, unit[:1] in after and bool(unit), mark)


def is_figure(cell: str, currencies: Container[str]) -> bool:
    written = take_apart(cell)
    if written is None or not _is_money(written, currencies):
        return False
    whole = re.sub("[.,][0-9]*$", "", written.digits)
    return bool(re.fullmatch("[0-9]*", whole) or _GROUPED(whole))


def _is_money(written: Written, currencies: Container[str]) -> bool:
    return not written.unit or written.unit in _SYMBOLS or written.unit.upper() in currencies


class NumberStyle:
    """Learns a file's decimal mark from its amounts, and stops where they leave it open."""

    def __init__(
        self,
        given_mark: str | None,
        trusts_points: bool,
        decimals: Mapping[str, int | None],
        on_note: Callable[[str], None],
    ) -> None:
        """`trusts_points`: with nothing else to go by, a bare 1.234 is a plain decimal."""
        self._given_mark = given_mark
        self._trusts_points = trusts_points
        self._decimals = decimals
        self._on_note = on_note
        self._has_noted_symbol = False
        self.mark = given_mark
        self._shown_by = (0, "")
        self._groups_with_points = False
        self._is_assumed = False

    @property
    def is_settled(self) -> bool:
        is_point_shown = self.mark == "." and not self._is_assumed
        return is_point_shown or self._groups_with_points or self._given_mark is not None

    def __str__(self) -> str:
        if self.mark is None:
            return "no decimal mark"
        return f"decimal {_MARK_NAMES[self.mark]}{' (assumed)' * self._is_assumed}"

    def learn(self, cell: str, line: int) -> None:
        written = take_apart(cell)
        if written and _is_money(written, self._decimals):
            self._learn(written, cell, line)

    def may_learn_from(self, cells: Sequence[str]) -> bool:
        return not all(map(_shows_comma_at_most if self.mark == "," else _shows_no_mark, cells))

    def respelt(self, cells: Sequence[str], currencies: Sequence[str]) -> Sequence[str]:
        """Write a column with a decimal point and no groups, as far as that takes no decision.

        A result that is in plain notation is what `read` gives. Any other cell needs `read`.
        """
        if self.mark == ",":
            if self.is_settled:
                cells = [c.replace(".", "") if _GROUPED_BY_POINTS(c) else c for c in cells]
            return ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        if self.is_settled:
            return [c.replace(",", "") if "," in c and _GROUPED_BY_COMMAS(c) else c for c in cells]
        if self._is_assumed:
            whole = set(filter(self._is_written_whole, set(currencies)))
            return [
                cell if "." not in cell or (currency not in whole and _shows_no_mark(cell)) else ""
                for cell, currency in zip(cells, currencies, strict=True)
            ]
        return ["" if "." in cell else cell for cell in cells]

    def read(
        self, written: Written, cell: str, line: int, currency: str, is_currency_assumed: bool
    ) -> str:
        """Give the amount as decimal text. Raises Rejection, or HalfcentError if ambiguous."""
        self._check_unit(written.unit, cell, currency, is_currency_assumed)
        if _SHORTENED(written.digits + written.exponent):
            raise Rejection(
                Code.INVALID_AMOUNT,
                f"amount: a spreadsheet has shortened it to {shown(cell)}; export all its digits",
            )
        self._learn(written, cell, line)
        if _COULD_BE_EITHER(written.digits) and not written.exponent:
            # Grouping points go with a symbol after the figure, or on a currency with no decimals.
            is_formatted = written.has_unit_last or self._is_written_whole(currency) or written.mark
            self._decide(written.digits, cell, line, self._trusts_points and not is_formatted)
        whole, _, fraction = written.digits.partition(self.mark or ".")
        if not re.fullmatch("[0-9]*", fraction):
            raise not_an_amount(cell)
        if not re.fullmatch("[0-9]*", whole):
            if not _GROUPED(whole):
                raise not_an_amount(cell)
            whole = re.sub("[^0-9]", "", whole)
        return f"{written.sign}{whole}.{fraction}{written.exponent}"

    def _is_written_whole(self, currency: str) -> bool:
        return self._decimals.get(currency) == 0 or currency in _WRITTEN_WHOLE

    def _learn(self, written: Written, cell: str, line: int) -> None:
        digits = written.digits
        marks = re.sub("[^.,]", "", digits)
        if self._given_mark or not marks or (_COULD_BE_EITHER(digits) and not written.exponent):
            return
        is_whole = marks.count(marks[-1]) > 1
        mark = {".": ",", ",": "."}[marks[-1]] if is_whole else marks[-1]
        whole = digits.partition(mark)[0]
        if len(marks) > 1 and not _GROUPED(whole):
            return  # no number at all, so it shows nothing
        self._adopt(mark, cell, line)
        self._is_assumed = False
        self._groups_with_points |= "." in whole

    def _decide(self, digits: str, cell: str, line: int, trusts_points: bool) -> None:
        if self.is_settled or (self.mark == "," and "," in digits):
            return
        if self.mark != "," and "." in digits and trusts_points:
            self._adopt(".", cell, line)
            self._is_assumed = True
            return
        whole, fraction = re.split("[.,]", digits)
        raise HalfcentError(
            f"line {line}: the amount {shown(cell)} is ambiguous: it may be {whole}{fraction} or "
            f"{whole}.{fraction}. Name the file's decimal mark with --decimal point or "
            "--decimal comma."
        )

    def _adopt(self, mark: str, cell: str, line: int) -> None:
        if self.mark is None:
            self.mark, self._shown_by = mark, (line, cell)
        elif self.mark != mark:
            raise HalfcentError(
                f"line {line}: the amount {shown(cell)} has a decimal {_MARK_NAMES[mark]}, but "
                f"{shown(self._shown_by[1])} on line {self._shown_by[0]} has a decimal "
                f"{_MARK_NAMES[self.mark]}. Correct one, or say which is right with --decimal."
            )

    def _check_unit(self, unit: str, cell: str, currency: str, is_currency_assumed: bool) -> None:
        if not unit or unit.upper() == currency or currency in _SYMBOLS.get(unit, ()):
            return
        if unit in _SYMBOLS and not is_currency_assumed:
            # A currency column outranks a cell's format. A flag or a default does not.
            if not self._has_noted_symbol:
                self._has_noted_symbol = True
                self._on_note(f"{shown(cell)} is taken as {shown(currency)}, as its row says")
            return
        if unit not in _SYMBOLS and unit.upper() not in self._decimals:
            raise not_an_amount(cell)
        raise Rejection(
            Code.INVALID_AMOUNT,
            f"amount: {shown(cell)} is not in {shown(currency)}; correct it or the currency",
        )


def not_an_amount(cell: str) -> Rejection:
    return Rejection(
        Code.INVALID_AMOUNT, f"amount: {shown(cell)} is not a number; write it like 1234.56"
    )
