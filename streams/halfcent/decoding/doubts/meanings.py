"""What a field's name and value suggest, where no setting says what the field is.

A name never decides whether an unread figure in a line is warned of. It only keeps an identifier
quiet, and turns a warning into a rejection where the total is surely wrong.
"""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

CURRENCY_NAMES = ("currency", "currency_code", "currencyCode")

_NAME_LENGTH_MAX = 100
_FIGURE_LENGTH_MAX = 120
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+")
_is_discount = re.compile(
    r"discounts?$|discount(?!ed|able)|disc$|dscnt|rab+at|remise|descuento|desconto|sconto|korting"
    r"|rebate|coupon|promo(tion)?s?$|voucher|allowance|nachlass|r[eé]duction|markdown|off$|dto$"
    r"|indirim|sleva|alennus|скидк|割引|値引|折扣|할인"
).match
_is_tax = re.compile(
    r"(sales)?tax(es|e)?$|tax(rate|percent|amount)|vat(s|rate|percent|amount)?$|[csih]?gst$"
    r"|[hpq]st$|mwst|ust$|.*steuer|tva$|iva$|btw$|moms$|mva$|alv$|dph$|kdv$|igic$|icms$|impuesto"
    r"|imposto|ндс|消費税|税|부가세"
).match
_is_amount = re.compile(
    r"amount|amt$|total|subtotal|sum$|value$|betrag|summe|montant|importe"
).match
_is_other_money = re.compile(
    r"price|preis|prix|precio|cost|fees?$|(sur)?charges?$|shipping|freight|postage|delivery|handling"
    r"|versand|porto|tips?$|gratuity|deposit|credits?$|balance|paid|prepa|payable|due$|net|gross"
    r"|dut(y|ies)$|levy|withh|retention|adjustment|rounding|gift|refund(ed)?$|cents$|money$|skonto"
    r"|redeem|loyalty"
).match
_IDENTIFIER_OR_TIME = (
    r"ids?|[ug]uid|key|sku|ean|gtin|upc|isbn|(bar|post)?code|number|no|nr|ref(erence)?|hsn|sac|mpn"
    r"|iban|account|seq(uence)?|order|(spec)?version|zip|postal|phone|lsn"
    r"|date|time(stamp)?|at|created|updated|[mnut]s"
)
_is_identifier_or_time = re.compile(_IDENTIFIER_OR_TIME).fullmatch
# The last word of a field that holds no figure, even if it is written in digits.
_is_label = re.compile(
    rf"{_IDENTIFIER_OR_TIME}|num|pos(ition)?|index|idx|line|sort|desc(ription)?|name|title|label"
    r"|notes?|comment|memo|text|type|kind|status|unit|uom|start|end|year|month|day|period|count"
    r"|lat(itude)?|lng|lon(gitude)?|address|street|apartment|suite|floor"
).fullmatch
_OF_A_PRICE = frozenset(("price", "subtotal", "net", "gross", "before", "after", "with", "without"))
_OF_A_PRICE_TOO = re.compile(r"[ie][nx]cl|taxable$").match
_MINOR_UNITS = frozenset(("cents", "cent", "pence", "paise", "minor", "micros", "subunits"))
FIGURE = re.compile(
    r"\s*+\(?[-+\u2212]?\s*+(?:[A-Z]{3}\s|[A-Z]{0,2}[^\w\s.,#(+-])?\s*+-?"
    r"(?P<digits>[.,]?\d[\d.,'\s]{0,90})(?:[eE][-+]?\d{1,4})?(?:%|\s[A-Z]{3}|[^\w\s)])?\)?\s*+"
)
_is_refund_link = re.compile(
    r"refund(s|ed|ing)?(of+|for)(id|charge|payment|transaction)?"
).fullmatch


class Meaning(Enum):
    """What a field's name says that it holds."""

    DISCOUNT = auto()
    TAX = auto()


class Name(NamedTuple):
    meaning: Meaning | None
    """What a figure under this name would surely be."""
    is_money: bool
    is_label: bool
    """It names an identifier, a text or a time."""
    is_identifier_or_time: bool
    is_reference: bool
    """It points to a tax or a discount that is defined elsewhere, as `tax_ids` does."""


class Spelling(Enum):
    ZERO = auto()
    WHOLE = auto()
    WITH_DECIMALS = auto()


def judge_name(name: str) -> Name:
    return _judge_name(name[:_NAME_LENGTH_MAX])


@lru_cache(maxsize=2048)
def _judge_name(name: str) -> Name:
    """Takes `discountPercent`, `DISCOUNT_PCT` and `discount-percent` alike."""
    words = words_of(name) or [""]
    spellings = [*words, "".join(words)]  # MwSt is one word
    is_discount, is_tax = any(map(_is_discount, spellings)), any(map(_is_tax, spellings))
    is_amount = any(map(_is_amount, words))
    is_money = is_discount or is_tax or is_amount or any(map(_is_other_money, words))
    is_label = bool(_is_label(words[-1])) and not (
        is_money and words[-1] in ("line", "unit", "order")
    )
    is_price = not _OF_A_PRICE.isdisjoint(words) or any(map(_OF_A_PRICE_TOO, words))
    meaning = Meaning.DISCOUNT if is_discount else Meaning.TAX if is_tax else None
    is_reference = bool(meaning) and words[-1] in ("id", "ids")
    is_identifier = is_label and bool(_is_identifier_or_time(words[-1]))
    return Name(None if is_price else meaning, is_money, is_label, is_identifier, is_reference)


def judge_text(text: str) -> Spelling | None:
    """A figure may be written as people do: `10%`, `1,50` or `EUR 5.00`."""
    return _judge_text(text) if len(text) <= _FIGURE_LENGTH_MAX else None


@lru_cache(maxsize=2048)
def _judge_text(text: str) -> Spelling | None:
    if not (match := FIGURE.fullmatch(text)):
        return None
    digits = match["digits"].strip()
    if not digits.strip("0.,' "):
        return Spelling.ZERO
    return Spelling.WITH_DECIMALS if re.fullmatch(r"[\d,' ]*[.,]\d+", digits) else Spelling.WHOLE


def is_refund_link(name: str) -> bool:
    return "efund" in name.lower() and bool(_is_refund_link("".join(words_of(name))))


def names_minor_units(path: str) -> bool:
    return not _MINOR_UNITS.isdisjoint(words_of(path.rpartition(".")[2]))


def words_of(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name[:_NAME_LENGTH_MAX])]
