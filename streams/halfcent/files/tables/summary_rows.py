"""Telling totals and balances from transactions, by their words and by their shape."""

import re
from collections import Counter
from decimal import Decimal
from enum import Enum, auto

from halfcent.errors import shown
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import AMOUNT_FIELDS, NO_ID, FileOptions
from halfcent.money.amounts import EXACT, ZERO
from halfcent.records.rejection import Code, Rejection

SAMPLE_ROWS = 200
_HALF_CENT = Decimal("0.005")

_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|(gesamt|zwischen)?summe|gesamt|totaal|totale|итого"
    r"|[合总總小][计計]|합계)[:\uff1a]?"
).fullmatch
_BALANCE = re.compile(
    r"(?i)((opening|closing|starting|beginning|ending|previous) balance( (as |on |at |[0-9]).*)?"
    r"|(brought|carried) forward"
    r"|balance (b/?f|c/?f|(brought |carried )?forward)|(anfangs|end|schluss|begin|eind)saldo"
    r"|(alter |neuer )?kontostand|saldo (anterior|inicial|final|iniziale|finale|do dia)"
    r"|(ancien|nouveau) solde|solde (initial|final)|期[初末][余餘][额額])[:\uff1a]?"
).fullmatch
_MAYBE = re.compile(
    r"(?i)((\S+ ){1,3}(sub-?)?total|total( \S+){1,3}"
    r"|((account|available|current|final|new|statement) )?balance|saldo|solde):?"
).fullmatch
_DATE_NAME = re.compile(r"(?i)date|datum|fecha|\bda(y|ta|to)\b|tag\b|time|日|дата").search
# Most rows may have such a date, and the rest be transactions all the same.
_OPTIONAL_DATE_NAME = re.compile(r"(?i)refund|cancel|paid|void|dispute|delet|return").search
_MENTIONS_TOTAL = re.compile(r"(?i)totals?(?![a-z])").search
_has_digit = re.compile("[0-9]").search
_is_reference = re.compile(r"[^ 0-9]*[0-9][^ ]*").fullmatch
_has_word = re.compile(r"[^\W\d_]{2}").search

is_date = re.compile(
    r"(?:[0-9]{4}[-/.年][0-9]{1,2}[-/.月][0-9]{1,2}|[0-9]{1,2}([-/.])[0-9]{1,2}\1(?:[0-9]{2}){1,2}"
    r"|[0-9]{1,2}\.?[ -][^\W\d_]{3,9}\.?[ -](?:[0-9]{2}){1,2}"
    r"|[^\W\d_]{3,9}\.? [0-9]{1,2},? [0-9]{4}|20[0-9]{2}[01][0-9][0-3][0-9])(?![0-9])"
).match


class Verdict(Enum):
    TRANSACTION = auto()
    SUMMARY = auto()
    DOUBTFUL_IF_LAST = auto()


class SummaryRows:
    """A row is left out only on two signs, or on words that mean nothing else.

    On one sign it is a bad row, so that it is neither counted nor dropped unseen.
    """

    def __init__(self, header: Header, options: FileOptions) -> None:
        self._header = header
        self._options = options
        self._id_position = header.positions.get("id")
        self._figures = {at for field, at in header.positions.items() if field in AMOUNT_FIELDS}
        self.sampled = self._sampled_ids = self._ids_with_digits = 0
        self._dates: Counter[int] = Counter()
        self._date_positions: list[int] = []
        self._has_noted_id = False
        self._always_filled = set(range(len(header.names)))
        # The count and the sum of all the rows above, and of those since the last total.
        self._all = self._section = (0, ZERO)
        self._by_currency: dict[str, Decimal] = {}
        self._first: tuple[int, Decimal] | None = None  # if it has no id

    def learn(self, cells: Cells) -> None:
        """Note where the file's rows have dates and ids."""
        if self.sampled >= SAMPLE_ROWS or not any(cells[at].strip() for at in self._figures):
            return
        self.sampled += 1
        if self._id_position is not None and (identifier := cells[self._id_position].strip()):
            self._sampled_ids += 1
            self._ids_with_digits += bool(_has_digit(identifier))
        for position, (name, cell) in enumerate(zip(self._header.names, cells, strict=True)):
            is_named = _DATE_NAME(name) and _has_digit(cell)
            is_left_out = position in self._figures or _OPTIONAL_DATE_NAME(name)
            if not is_left_out and (is_named or is_date(cell.strip())):
                self._dates[position] += 1
        self._date_positions = [at for at, n in self._dates.items() if 3 * n >= self.sampled]

    def is_labelled(self, cells: Cells, identifier: str, currency: str) -> bool:
        """Whether words alone show a summary. A row's id speaks for it, or else its text does."""
        if _is_reference(identifier):
            return False
        texts = [identifier] if identifier else _texts(cells, currency)
        is_total = bool(texts and _TOTAL(texts[0])) and bool(
            identifier or not self._is_dated(cells)
        )
        if is_total or any(map(_BALANCE, texts)):
            self._section = (0, ZERO)
            return True
        return False

    def judge(
        self, line: int, cells: Cells, identifier: str, currency: str, figure: Decimal | None
    ) -> Verdict:
        """Raises Rejection for a row that may be either. `figure` is None if it is unreadable."""
        is_dated = self._is_dated(cells)
        if _is_reference(identifier) and is_dated:
            return Verdict.TRANSACTION
        summed = self._rows_that_sum_to(figure)
        mention = next(filter(_MENTIONS_TOTAL, cells), "") if summed else ""
        if _is_reference(identifier) and not self._date_positions and not mention:
            return Verdict.TRANSACTION
        texts = [identifier] if identifier else _texts(cells, currency)
        label = texts[0] if texts else ""
        lacks_date = bool(self._date_positions) and not is_dated
        # Among ids with digits, a word in the id's place may be a label.
        are_ids_words = 2 * self._ids_with_digits <= self._sampled_ids
        has_id = bool(identifier and (are_ids_words or _has_digit(identifier)))
        lacks_id = not identifier and 0 < self.sampled <= 2 * self._sampled_ids
        if summed and not has_id and (lacks_date or (lacks_id and not is_dated) or _TOTAL(label)):
            self._section = (0, ZERO)
            return Verdict.SUMMARY
        if _TOTAL(label) or _MAYBE(label) or mention:
            raise doubtful(f"{shown(mention or label)} may be a total or a balance")
        if figure is None:
            return Verdict.TRANSACTION
        if lacks_date and (summed or not has_id):
            raise doubtful("it has no date where the others have one, as a total or a balance has")
        if (
            not has_id
            and not all(cells[at].strip() for at in self._always_filled)
            and (summed or (not is_dated and self._rounds_a_sum(figure, currency)))
        ):
            raise doubtful("it is the sum of the rows above, and lacks cells that they have")
        if lacks_id and self._options.id_for_line(line) == NO_ID:
            if not is_dated:
                raise doubtful(
                    "it has no id where the others have one, as a total or a balance has"
                )
            if not self._has_noted_id:
                self._has_noted_id = True
                self._options.on_note(f"line {line} has no id, unlike most, and is counted")
        if not (has_id or self._all[0]):
            self._first = line, figure
        # Two small amounts often add up to a third, so that takes a word in place of a date too.
        if not has_id and (summed > 2 or (summed and label and not is_dated)):
            return Verdict.DOUBTFUL_IF_LAST
        return Verdict.TRANSACTION

    def note_first(self) -> None:
        """At the end: some reports put their total on top."""
        count, total = self._all
        if self._first and count > 3 and total and EXACT.multiply(self._first[1], 2) == total:
            self._options.on_note(
                f"line {self._first[0]} is the sum of the rows below, and is counted; "
                "remove it if it is a total"
            )

    def add(self, cells: Cells, figure: Decimal, currency: str) -> None:
        """Count a row that is a transaction."""
        if self._all[0] < SAMPLE_ROWS:
            self._always_filled -= {at for at in self._always_filled if not cells[at].strip()}
        if figure:
            self._by_currency[currency] = EXACT.add(self._by_currency.get(currency, ZERO), figure)
            self._all = (self._all[0] + 1, EXACT.add(self._all[1], figure))
            self._section = (self._section[0] + 1, EXACT.add(self._section[1], figure))

    def _rows_that_sum_to(self, figure: Decimal | None) -> int:
        """Give how many they are, if more than one. A total is often written with no sign."""
        for count, total in (self._all, self._section):
            if figure and count > 1 and figure.copy_abs() == total.copy_abs():
                return count
        return 0

    def _rounds_a_sum(self, figure: Decimal, currency: str) -> bool:
        """A total may be of one currency, of one row, or shown in cents under finer figures."""
        total = self._by_currency.get(currency, ZERO)
        gap = EXACT.subtract(figure.copy_abs(), total.copy_abs()).copy_abs()
        return bool(total) and gap <= _HALF_CENT

    def _is_dated(self, cells: Cells) -> bool:
        for position in self._date_positions:
            cell = cells[position].strip()
            if is_date(cell) or (_has_digit(cell) and not (_has_word(cell) and _is_label(cell))):
                return True
        return False


def doubtful(reason: str) -> Rejection:
    return Rejection(
        Code.MALFORMED_RECORD,
        f"row: {reason}. If it is no transaction, remove it or add --skip-invalid; "
        "if it is one, give it an id",
    )


def _texts(cells: Cells, currency: str) -> list[str]:
    return [text for text in map(str.strip, cells) if text[:1].isalpha() and text != currency]


def _is_label(cell: str) -> bool:
    """`Total 2026` is no date, though `2 Mar` and `Mon 2/3` are."""
    return not re.search(r"(?<![0-9])[0-9]{1,2}(?![0-9])", cell)
