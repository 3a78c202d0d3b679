"""Flags and words that say how the figures beside them are meant, as `taxes_included` does."""

import re
from enum import Enum
from functools import lru_cache

from halfcent.decoding.doubts.meanings import words_of

_LENGTH_MAX = 40


class Remark(Enum):
    """Each value says what goes wrong where the figures are read in another way."""

    TAX_INCLUDED = "tax is added to the prices; choose a policy with tax_included = true"
    TAX_EXCLUDED = "the prices are taken to include tax; choose a policy without tax_included"
    UNTAXED = "tax is still charged; send no tax rate with it"
    CREDIT = "it settles as a charge; send a credit with negative figures"
    INCOMPLETE = "only the items that are here settle; send all of them"
    PERCENTAGE = "the figure is taken as an amount; send it as a percent"
    FIXED = "the figure is taken as a percentage; send it as an amount"


# These are about the very object that has them. Deeper down, they are about something else.
_OF_ITS_HOLDER = (Remark.CREDIT, Remark.INCOMPLETE, Remark.PERCENTAGE, Remark.FIXED)
_YES, _NO = "true|yes|y|1", "false|no|n|0"
_TAX = "(tax(es)?|vat|gst)"
_INCLUDED = f"(is )?inclusive|price includ.*|.*{_TAX} (is )?incl.*|.*incl[a-z]* (of )?{_TAX}"
_EXCLUDED = f"(is )?exclusive|.*{_TAX} (is )?excl.*|.*excl[a-z]* (of )?{_TAX}"
_BASIS = f".*({_TAX}|price|amount).*"
_SORT = "(.* )?(type|kind|object)( code)?"
_CREDIT = "(.* )?(refund|credit ?(note|memo))|accreccredit|gutschrift|avoir"
# The words of a name, the words of its value, and what the two say.
_RULES = [
    (re.compile(name).fullmatch, re.compile(value).fullmatch, remark)
    for name, value, remark in (
        (_INCLUDED, _YES, Remark.TAX_INCLUDED),
        (_INCLUDED, _NO, Remark.TAX_EXCLUDED),
        (_EXCLUDED, _YES, Remark.TAX_EXCLUDED),
        (_EXCLUDED, _NO, Remark.TAX_INCLUDED),
        (_BASIS, f"({_TAX} )?(inclusive|included|gross)", Remark.TAX_INCLUDED),
        (_BASIS, f"({_TAX} )?(exclusive|excluded|net)", Remark.TAX_EXCLUDED),
        ("(is )?taxable", _NO, Remark.UNTAXED),
        (f"(is )?({_TAX} exempt|reverse charge)", f"{_YES}|exempt|reverse", Remark.UNTAXED),
        (_SORT, f"{_CREDIT}|381", Remark.CREDIT),  # 381 is a credit note in EN 16931
        (f"is ({_CREDIT}|credit|return)", _YES, Remark.CREDIT),
        ("has (more|next page)", _YES, Remark.INCOMPLETE),
        (_SORT, "percent(age)?", Remark.PERCENTAGE),
        (_SORT, "fixed( amount)?|flat|absolute", Remark.FIXED),
    )
]


def judge_remark(name: str, text: str, is_nested: bool) -> Remark | None:
    is_short = max(len(name), len(text)) <= _LENGTH_MAX
    return _judge_remark(name, text, is_nested) if is_short else None


def says_refund(name: str, text: str) -> bool:
    """A webhook's `action` counts as a `type` does."""
    is_word = not text.lstrip().startswith(("{", "["))
    return is_word and judge_remark(_as_sort(name), text, is_nested=False) is Remark.CREDIT


def may_say_refund(name: str) -> bool:
    return Remark.CREDIT in possible_remarks(name)


def possible_remarks(name: str) -> frozenset[Remark]:
    """Give the remarks that some value under this name would make."""
    return _possible_remarks(name) if len(name) <= _LENGTH_MAX else frozenset()


def _as_sort(name: str) -> str:
    return "type" if name.lower() == "action" else name


@lru_cache(maxsize=2048)
def _possible_remarks(name: str) -> frozenset[Remark]:
    named = " ".join(words_of(_as_sort(name)))
    return frozenset(remark for has_name, _, remark in _RULES if has_name(named))


@lru_cache(maxsize=2048)
def _judge_remark(name: str, text: str, is_nested: bool) -> Remark | None:
    named, said = " ".join(words_of(name)), " ".join(words_of(text)) or text
    for has_name, has_value, remark in _RULES:
        if has_name(named) and has_value(said):
            return None if is_nested and remark in _OF_ITS_HOLDER else remark
    return None
