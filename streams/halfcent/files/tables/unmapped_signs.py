"""Watching for a column of debit and credit marks that no --map names."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal

from halfcent.errors import HalfcentError, shown
from halfcent.files.amounts.debit_credit_marks import (
    CREDIT,
    DEBIT,
    is_phrase,
    is_surely_debit,
    mark_of,
    sign_of,
)
from halfcent.files.formats.grid import Cells, Header, cleaned
from halfcent.files.options import NO_SIGN
from halfcent.files.tables.columns import flag

# A column is given up once it has this many more other values than marks.
_OTHER_VALUES_MAX = 50
_PLACEHOLDERS = ("-", "\u2212")
_SIGN_NAME = re.compile(r"(?i)(amount[ _]?)?(sign|signe|signo|segno|vorzeichen)").fullmatch
# A card's funding is "credit" or "debit", India is IN, and a shirt is S.
_OTHER_NAME = re.compile(r"(?i).*(funding|country|size|method|card[ _]?type)([ _]?code)?").fullmatch


class _CandidateColumn:
    def __init__(self, name: str) -> None:
        words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
        # As in "Debit/Credit", whatever it holds.
        self.is_named_debit_credit = {DEBIT, CREDIT} <= set(map(mark_of, words))
        self.is_named_sign = bool(_SIGN_NAME(name))
        self.unknown: set[str] = set()
        self.has_negatives = self.is_noted = False
        self.has_sure_debit = False  # in a row whose amount is positive
        self.marks = self.others = self.blanks = 0
        # By the mark, and whether the row's amount is positive.
        self.seen: Counter[tuple[int, bool]] = Counter()
        self.examples: dict[int, str] = {}

    def add(self, cell: str, amount: Decimal) -> bool:
        """Tells whether the column is still a candidate."""
        if not (cell := cell.strip()):
            self.blanks += 1
        elif mark := (sign_of if self.is_named_sign else mark_of)(cell):
            self.marks += 1
            self.seen[mark, amount > 0] += 1
            self.examples.setdefault(mark, cell)
            if mark == DEBIT and amount > 0 and not self.has_sure_debit:
                self.has_sure_debit = is_surely_debit(cell)
        else:
            self.others += 1
            if not self.is_named_debit_credit:
                return self.others <= self.marks + _OTHER_VALUES_MAX
            self.has_negatives |= amount < 0
            if len(self.unknown) < 2:
                self.unknown.add(cell)
        return True

    @property
    def holds_the_signs(self) -> bool:
        if self.is_named_debit_credit and self.unknown and not self.has_negatives:
            return True
        if len(self.examples) == 2:
            are_letters = all(len(example) == 1 for example in self.examples.values())
            return self.marks >= self.others + are_letters and not self._amounts_follow_marks
        if self.has_sure_debit and self.marks >= self.others:
            return True
        return not self.others and self._has_one_telling_mark

    @property
    def _amounts_follow_marks(self) -> bool:
        """Whether debits all have one sign, and credits the other."""
        return not any(
            self.seen[DEBIT, is_positive] and self.seen[CREDIT, is_positive]
            for is_positive in (True, False)
        )

    @property
    def _has_one_telling_mark(self) -> bool:
        """For a column that holds only debit marks, or only credit marks."""
        if DEBIT in self.examples:
            # By itself, a dash may be an empty cell, and "Direct Debit" a way to pay.
            is_weak = self.examples[DEBIT] in _PLACEHOLDERS or is_phrase(self.examples[DEBIT])
            return bool(self.seen[DEBIT, True]) and (self.is_named_sign or not is_weak)
        is_word = self.examples.get(CREDIT, "").casefold() in ("cr", "credit")
        return is_word and bool(self.blanks and self.seen[CREDIT, True])

    @property
    def may_hold_debits(self) -> bool:
        """With no credit to confirm them, they are as likely to be ways to pay, or sizes."""
        if CREDIT in self.examples or not self.seen[DEBIT, True]:
            return False
        is_common = self.marks > self.others and self.examples[DEBIT] not in _PLACEHOLDERS
        return self.has_sure_debit or is_common


class UnmappedMarks:
    """Finds a column of debit and credit marks that the amounts' signs do not follow."""

    def __init__(self, header: Header, on_note: Callable[[str], None]) -> None:
        self._on_note = on_note
        self._header = header
        mapped = set(header.positions.values())
        self._columns = {
            position: _CandidateColumn(name)
            for position, name in enumerate(header.names)
            if position not in mapped and not _OTHER_NAME(name)
        }

    def add(self, rows: Sequence[Cells], amounts: Sequence[Decimal]) -> None:
        for position, column in list(self._columns.items()):
            if not any(cells := [row[position] for row in rows]):
                column.blanks += len(cells)
            elif not all(map(column.add, cells, amounts)):
                del self._columns[position]

    def check(self) -> None:
        for position, column in self._columns.items():
            if column.holds_the_signs:
                raise HalfcentError(self._advice(position, "looks like debit and credit marks"))
            if not column.is_noted and column.may_hold_debits:
                column.is_noted = True
                self._on_note(self._advice(position, "is not read, and may hold debit marks"))

    def _advice(self, position: int, finding: str) -> str:
        name, column = self._header.called(position), self._columns[position]
        cells = [*column.examples.values(), *sorted(column.unknown)]
        examples = ", ".join(shown(cleaned(cell)) for cell in cells)
        return (
            f"column {shown(name)} {finding} ({examples}). Add {flag('sign', name)} to make debits "
            f"negative, or --map sign={NO_SIGN} to take the amounts as they are written."
        )
