"""Telling totals and balances from transactions, by their words and by their shape."""

import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto
from functools import reduce
from itertools import accumulate, compress, count, filterfalse
from operator import eq
from typing import NamedTuple

from halfcent.columns import pick, positions_by_value, positions_in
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
_MAYBE_SUMMARY = re.compile(
    r"(?i)((\S+ ){1,3}(sub-?)?total|total( \S+){1,3}"
    r"|((account|available|current|final|new|statement) )?balance|saldo|solde):?"
).fullmatch
_DATE_NAME = re.compile(r"(?i)date|datum|fecha|\bda(y|ta|to)\b|tag\b|time|日|дата").search
# A transaction may well lack such a date, even where most rows have one.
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
    MAYBE_TOTAL_IF_LAST = auto()


class _Sum(NamedTuple):
    rows: int
    total: Decimal

    def plus(self, total: Decimal, rows: int = 1) -> "_Sum":
        return _Sum(self.rows + rows, EXACT.add(self.total, total))


_NO_ROWS = _Sum(0, ZERO)


class _Clues(NamedTuple):
    """How one row compares with the others. "Usual" is what the sampled rows have."""

    label: str
    """Its id, or else its first cell of text."""
    rows_summed: int
    """How many rows above add up to its figure, or 0."""
    mention_of_total: str
    """A cell with the word "total", in a row that is such a sum."""
    is_dated: bool
    lacks_usual_date: bool
    has_id: bool
    lacks_usual_id: bool

    @property
    def show_a_total(self) -> bool:
        if self.has_id or not self.rows_summed:
            return False
        is_bare = self.lacks_usual_date or (self.lacks_usual_id and not self.is_dated)
        return is_bare or bool(_TOTAL(self.label))

    @property
    def words_of_a_summary(self) -> str:
        is_summary_label = _TOTAL(self.label) or _MAYBE_SUMMARY(self.label)
        return self.mention_of_total or (self.label if is_summary_label else "")

    @property
    def suggest_a_last_total(self) -> bool:
        """Two amounts often add up to a third by chance, so that also takes a label and no date."""
        if self.has_id or not self.rows_summed:
            return False
        return self.rows_summed > 2 or bool(self.label and not self.is_dated)


class SummaryRows:
    """Leaves a row out if two clues agree, or if its words can only mean a total or a balance.

    A row with one clue is reported as bad, so that it is neither counted nor dropped unseen.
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
        self._all_above = self._since_last_total = _NO_ROWS
        self._by_currency: dict[str, Decimal] = {}
        self._first_without_id: tuple[int, Decimal] | None = None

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
        """Whether words alone show a summary: those of the row's id, or else of its text."""
        if _is_reference(identifier):
            return False
        texts = [identifier] if identifier else _texts(cells, currency)
        is_total = bool(texts and _TOTAL(texts[0])) and bool(
            identifier or not self._is_dated(cells)
        )
        if is_total or any(map(_BALANCE, texts)):
            self._since_last_total = _NO_ROWS
            return True
        return False

    def judge(
        self, line: int, cells: Cells, identifier: str, currency: str, figure: Decimal | None
    ) -> Verdict:
        """Raises Rejection for a row that may be either. `figure` is None if it is unreadable."""
        is_dated = self._is_dated(cells)
        if _is_reference(identifier) and (is_dated or self._needs_no_date(cells, figure)):
            return Verdict.TRANSACTION
        clues = self._clues(cells, identifier, currency, figure, is_dated)
        if clues.show_a_total:
            self._since_last_total = _NO_ROWS
            return Verdict.SUMMARY
        if words := clues.words_of_a_summary:
            raise possible_summary(f"{shown(words)} may be a total or a balance")
        if figure is None:
            return Verdict.TRANSACTION
        self._check_shape(clues, cells, figure, currency)
        if clues.lacks_usual_id and self._options.id_for_line(line) == NO_ID:
            self._check_row_without_id(line, is_dated)
        if not (clues.has_id or self._all_above.rows):
            self._first_without_id = line, figure
        return Verdict.MAYBE_TOTAL_IF_LAST if clues.suggest_a_last_total else Verdict.TRANSACTION

    def doubtful(self, columns: Sequence[Sequence[str]], ids: Sequence[str]) -> set[int]:
        """Give the rows of a chunk whose cells need `is_labelled` and `judge`.

        The others are transactions, as far as `before_first_sum` reaches.
        """
        texts = [cells for at, cells in enumerate(columns) if at not in self._figures]
        found = self._undated(columns)
        if self._id_position is None:
            for cells in texts:
                words = {cell for cell in set(cells) if _has_words_of_a_summary(cell)}
                found.update(positions_in(cells, words))
            for at in () if self._date_positions else self._always_filled:
                found.update(positions_in(list(map(str.strip, columns[at])), {""}))
            return found
        found.update(positions_in(ids, set(filterfalse(_is_reference, ids))))
        for cells in () if self._date_positions else texts:
            if "total" in "".join(cells).lower():
                found.update(compress(count(), map(_MENTIONS_TOTAL, cells)))
        return found

    def before_first_sum(self, figures: Sequence[Decimal]) -> int:
        """Count the rows before one that has no id, and may be the sum of those above or below."""
        if self._id_position is not None:
            return len(figures)
        if not self._all_above.rows:
            return 0
        for start in {self._all_above.total, self._since_last_total.total}:
            totals = accumulate(figures, EXACT.add, initial=start)
            are_sums = map(eq, map(Decimal.copy_abs, figures), map(Decimal.copy_abs, totals))
            figures = figures[: next(compress(count(), are_sums), None)]
        return len(figures)

    def _undated(self, columns: Sequence[Sequence[str]]) -> set[int]:
        """Give the rows that lack a date where the others have one."""
        undated = []
        for at in self._date_positions:
            unclear = filterfalse(is_date, set(columns[at]))
            undated.append(set(positions_in(columns[at], set(filterfalse(_gives_a_date, unclear)))))
            if not undated[-1]:
                break
        return set.intersection(*undated) if undated else set()

    def _needs_no_date(self, cells: Cells, figure: Decimal | None) -> bool:
        """In a file with no dates, a reference will do, unless the row is a sum and says so."""
        if self._date_positions:
            return False
        return not (self._rows_that_sum_to(figure) and any(map(_MENTIONS_TOTAL, cells)))

    def _clues(
        self, cells: Cells, identifier: str, currency: str, figure: Decimal | None, is_dated: bool
    ) -> _Clues:
        rows_summed = self._rows_that_sum_to(figure)
        # Among ids with digits, a word in the id's place may be a label.
        are_ids_words = 2 * self._ids_with_digits <= self._sampled_ids
        return _Clues(
            label=identifier or next(iter(_texts(cells, currency)), ""),
            rows_summed=rows_summed,
            mention_of_total=next(filter(_MENTIONS_TOTAL, cells), "") if rows_summed else "",
            is_dated=is_dated,
            lacks_usual_date=bool(self._date_positions) and not is_dated,
            has_id=bool(identifier and (are_ids_words or _has_digit(identifier))),
            lacks_usual_id=not identifier and 0 < self.sampled <= 2 * self._sampled_ids,
        )

    def _check_shape(self, clues: _Clues, cells: Cells, figure: Decimal, currency: str) -> None:
        if clues.lacks_usual_date and (clues.rows_summed or not clues.has_id):
            raise possible_summary(
                "it has no date where the others have one, as a total or a balance has"
            )
        if clues.has_id or all(cells[at].strip() for at in self._always_filled):
            return
        if clues.rows_summed or (not clues.is_dated and self._rounds_a_sum(figure, currency)):
            raise possible_summary(
                "it is the sum of the rows above, and lacks cells that they have"
            )

    def _check_row_without_id(self, line: int, is_dated: bool) -> None:
        if not is_dated:
            raise possible_summary(
                "it has no id where the others have one, as a total or a balance has"
            )
        if not self._has_noted_id:
            self._has_noted_id = True
            self._options.on_note(f"line {line} has no id, unlike most, and is counted")

    def note_total_on_top(self) -> None:
        """At the end: some reports put their total on top."""
        rows, total = self._all_above
        line, figure = self._first_without_id or (0, ZERO)
        if rows > 3 and total and EXACT.multiply(figure, 2) == total:
            self._options.on_note(
                f"line {line} is the sum of the rows below, and is counted; "
                "remove it if it is a total"
            )

    def add(self, cells: Cells, figure: Decimal, currency: str) -> None:
        """Count a row that is a transaction."""
        if self._all_above.rows < SAMPLE_ROWS:
            self._always_filled -= {at for at in self._always_filled if not cells[at].strip()}
        if figure:
            self._by_currency[currency] = EXACT.add(self._by_currency.get(currency, ZERO), figure)
            self._all_above = self._all_above.plus(figure)
            self._since_last_total = self._since_last_total.plus(figure)

    def add_all(
        self, rows: Sequence[Cells], figures: Sequence[Decimal], currencies: Sequence[str]
    ) -> None:
        if self._all_above.rows < SAMPLE_ROWS:
            for row in zip(rows, figures, currencies, strict=True):
                self.add(*row)
            return
        for currency, positions in positions_by_value(currencies).items():
            counted = list(filter(None, pick(figures, positions)))
            total = reduce(EXACT.add, counted, ZERO)
            self._by_currency[currency] = EXACT.add(self._by_currency.get(currency, ZERO), total)
            self._all_above = self._all_above.plus(total, len(counted))
            self._since_last_total = self._since_last_total.plus(total, len(counted))

    def _rows_that_sum_to(self, figure: Decimal | None) -> int:
        """Count the rows above that add up to the figure, whatever its sign. One row is no sum."""
        for rows, total in (self._all_above, self._since_last_total):
            if figure and rows > 1 and figure.copy_abs() == total.copy_abs():
                return rows
        return 0

    def _rounds_a_sum(self, figure: Decimal, currency: str) -> bool:
        """A total may be of one currency, of one row, or shown in cents under finer figures."""
        total = self._by_currency.get(currency, ZERO)
        gap = EXACT.subtract(figure.copy_abs(), total.copy_abs()).copy_abs()
        return bool(total) and gap <= _HALF_CENT

    def _is_dated(self, cells: Cells) -> bool:
        return any(map(_gives_a_date, map(cells.__getitem__, self._date_positions)))


def possible_summary(reason: str) -> Rejection:
    return Rejection(
        Code.MALFORMED_RECORD,
        f"row: {reason}. If it is no transaction, remove it or add --skip-invalid; "
        "if it is one, give it an id",
    )


def _texts(cells: Cells, currency: str) -> list[str]:
    return [text for text in map(str.strip, cells) if text[:1].isalpha() and text != currency]


def _has_words_of_a_summary(cell: str) -> bool:
    text = cell.strip()
    return text[:1].isalpha() and bool(_TOTAL(text) or _BALANCE(text) or _MAYBE_SUMMARY(text))


def _gives_a_date(cell: str) -> bool:
    """For a cell in a column of dates."""
    cell = cell.strip()
    return bool(is_date(cell) or (_has_digit(cell) and not (_has_word(cell) and _is_label(cell))))


def _is_label(cell: str) -> bool:
    """`Total 2026` is no date, though `2 Mar` and `Mon 2/3` are."""
    return not re.search(r"(?<![0-9])[0-9]{1,2}(?![0-9])", cell)
