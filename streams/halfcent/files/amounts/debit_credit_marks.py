"""The words and letters that mark a debit or a credit."""

import re
from itertools import product

from halfcent.files.encodings import ASSUMED_CODE_PAGE

DEBIT, CREDIT = -1, 1

_WORDS = {
    DEBIT: (
        "- \u2212 d dr db deb dbt dbit debit debet débit débito debito debe dare addebito cargo "
        "s soll belastung ausgang af "
        "borç wn obciążenie uttag out outgoing outflow withdrawal expense saída "
        "дебет расход 借 借方 支 支出 出金 출금"
    ),
    CREDIT: (
        "+ c cr crd cred crdt credit kredit crédit crédito credito haber avere accredito abono "
        "h k haben gutschrift eingang bij "
        "alacak uznanie insättning in incoming inflow deposit income entrada "
        "кредит приход 贷 貸 贷方 貸方 收 收入 入金 입금"
    ),
}
_ENCODINGS_OF_WORDS = ("utf-8", "cp1252", "cp1250", "cp1251", "gb18030", "big5", "cp932", "cp949")
_PHRASE = re.compile(
    r"(?:ach|atm|bank|direct|misc|other|pos|wire)[ _-](debit|credit)|(?:money|paid)[ _-](in|out)"
).fullmatch
# Unlike "S", "cargo", "paid out" or "direct debit", these are seldom anything but a sign.
_SURE_DEBIT = re.compile(
    r"dr|db|dbi?t|d[eé]bito?|debet|soll|(atm|misc|other|pos)[ _-]debit|money[ _-]out"
).fullmatch
# Within an amount's cell, fewer words count: 5K is not a credit, and nor is 50c.
_AFTER = re.compile(r"(.*?)(?<![A-Za-z])\(?((?i:dr|cr|db|debit|credit)|[DCSH])\.?\)? *").fullmatch
_BEFORE = re.compile(r" *((?i:dr|cr))\.?(?![A-Za-z])(.*)").fullmatch


def _misreadings(word: str) -> set[str]:
    """How it looks in a file whose encoding is not named. A missed debit would count as income."""
    return {
        data.decode(read_as, "surrogateescape").strip()
        for cased, written_as in product((word, word.title(), word.upper()), _ENCODINGS_OF_WORDS)
        if (data := cased.encode(written_as, "ignore")).decode(written_as) == cased
        for read_as in ("utf-8", ASSUMED_CODE_PAGE)
    }


_MARKS = {word: mark for mark, words in _WORDS.items() for word in words.split()}
_MISREAD_MARKS = {text: mark for word, mark in _MARKS.items() for text in _misreadings(word)}


def mark_of(cell: str) -> int:
    """Give DEBIT, CREDIT, or 0 for anything else."""
    written = cell.strip().removesuffix(".")
    text = written.casefold()
    if text not in _MARKS and (phrase := _PHRASE(text)):
        text = phrase[1] or phrase[2]
    return _MARKS.get(text) or _MISREAD_MARKS.get(written, 0)


def sign_of(cell: str) -> int:
    """In a column that is known to hold signs, 1 and -1 are marks too."""
    return {"-1": DEBIT, "1": CREDIT, "+1": CREDIT}.get(cell.strip()) or mark_of(cell)


def is_phrase(cell: str) -> bool:
    return bool(_PHRASE(cell.casefold()))


def is_surely_debit(cell: str) -> bool:
    return bool(_SURE_DEBIT(cell.removesuffix(".").casefold()))


def without_mark(amount: str) -> tuple[str, int]:
    """Take the mark off an amount such as `4.00 DR`."""
    if match := _AFTER(amount):
        return match[1], mark_of(match[2])
    if match := _BEFORE(amount):
        return match[2], mark_of(match[1])
    return amount, 0
