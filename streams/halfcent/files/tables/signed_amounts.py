"""A row's signed figure: from one cell, a cell and a mark, or a debit and a credit."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

from halfcent.errors import HalfcentError, shown
from halfcent.files.amounts.debit_credit_marks import CREDIT, DEBIT, sign_of
from halfcent.files.amounts.notation import NumberStyle, not_an_amount, take_apart
from halfcent.files.formats.grid import Cells, Header, Number, cleaned
from halfcent.files.options import AMOUNT_FIELDS, CHARGED, NO_SIGN, FileOptions
from halfcent.files.tables.unmapped_signs import UnmappedMarks
from halfcent.money.amounts import EXACT, ZERO, is_plain
from halfcent.records.rejection import Code, Rejection, checked_amount, missing

_NOTHING = ("", "-", "--", "\u2013", "\u2014")


class SignedAmount(NamedTuple):
    value: Decimal
    mark: int = 0
    """The mark that gave it its sign, if one did."""
    debit: Decimal = ZERO
    """What a column of debits holds."""


class SignedAmounts:
    def __init__(self, header: Header, options: FileOptions, style: NumberStyle) -> None:
        self._style = style
        self._positions = header.positions
        self.places = [at for field, at in header.positions.items() if field in AMOUNT_FIELDS]
        self._charged_at = header.positions.get(CHARGED)
        self._all_places = [at for at in (*self.places, self._charged_at) if at is not None]
        self._is_as_written = options.columns.get("sign") == NO_SIGN
        self._is_paired = "debit" in header.positions
        are_signs_mapped = "sign" in options.columns or self._is_paired
        self._unmapped = None if are_signs_mapped else UnmappedMarks(header, options.on_note)
        self._first_with_mark: dict[int, int] = {}
        self._negative_debits = self._positive_debits = 0
        self._has_text = False

    def learn(self, cells: Cells, line: int) -> None:
        for position in self._all_places:
            if not isinstance(cells[position], Number):
                self._style.learn(cleaned(cells[position]), line)

    def may_learn_from(self, rows: Sequence[Cells]) -> bool:
        return any(
            self._style.may_learn_from([cells[at] for cells in rows if at < len(cells)])
            for at in self._all_places
        )

    def unit_in(self, cells: Cells) -> str:
        """The currency code or the symbol that is written with the amount."""
        written = (take_apart(cleaned(cells[position])) for position in self.places)
        return next((amount.unit for amount in written if amount and amount.unit), "")

    def read(
        self, cells: Cells, line: int, currency: str, is_currency_assumed: bool
    ) -> SignedAmount:
        if self._is_paired:
            return self._read_pair(cells, line, currency, is_currency_assumed)
        cell = cells[self._positions["amount"]]
        value, mark = self._read_cell(cell, line, currency, is_currency_assumed)
        if "sign" in self._positions and (sign := cells[self._positions["sign"]].strip()):
            if not sign_of(sign) or mark not in (0, sign_of(sign)):
                raise Rejection(
                    Code.INVALID_AMOUNT,
                    f"sign: {shown(cleaned(sign))} is not a known mark, or is not the amount's "
                    "own; write D or C, or leave such rows out with --only",
                )
            mark = sign_of(sign)
        if mark and value < 0:
            raise Rejection(
                Code.INVALID_AMOUNT,
                f"amount: {shown(cleaned(cell))} has both a minus and a debit or credit mark; "
                f"remove one, or use --map sign={NO_SIGN} to ignore a column of marks",
            )
        return SignedAmount(value.copy_negate() if mark == DEBIT else value, mark)

    def read_charged(
        self,
        cells: Cells,
        line: int,
        currency: str,
        is_currency_assumed: bool,
        amount: SignedAmount,
    ) -> Decimal | None:
        """With no sign of its own, it takes the one that a mark or a column gave the amount."""
        if self._charged_at is None or not cleaned(cell := cells[self._charged_at]).strip():
            return None
        value, mark = self._read_cell(cell, line, currency, is_currency_assumed)
        if mark and value < 0:
            raise Rejection(
                Code.INVALID_AMOUNT,
                f"amount: {shown(cleaned(cell))} has both a minus and a mark; remove one",
            )
        is_in_debit_column = amount.debit > 0 > amount.value and not self._is_as_written
        is_debit = (mark or amount.mark) == DEBIT or (is_in_debit_column and not mark)
        return value.copy_negate() if is_debit and value > 0 else value

    def admit(self, figure: SignedAmount, cells: Cells, line: int) -> None:
        """Hold the figure of a row that is a transaction against those before it."""
        self._negative_debits += figure.debit < 0
        self._positive_debits += figure.debit > 0
        if self._is_paired or not figure.value:
            return
        if "sign" in self._positions and not figure.mark:
            raise missing("sign", "write D or C")
        if self._unmapped and not figure.mark:
            self._unmapped.add([cells], [figure.value])
        if figure.mark or figure.value > 0:
            first = self._first_with_mark
            first.setdefault(figure.mark, line)
            if CREDIT in first and 0 in first:
                raise HalfcentError(
                    f"the amount on line {first[CREDIT]} is marked as a credit, so the one on "
                    f"line {first[0]}, with no mark, may be a debit. Mark each with DR or CR."
                )

    @property
    def admits_unmarked(self) -> bool:
        """Whether a figure with no mark is the row's amount, and raises no doubt."""
        return not (self._is_paired or "sign" in self._positions or CREDIT in self._first_with_mark)

    def admit_unmarked(
        self, values: Sequence[Decimal], rows: Sequence[Cells], lines: Sequence[int]
    ) -> None:
        """`admit` for a run of rows, while `admits_unmarked` holds."""
        self._has_text = True
        if self._unmapped:
            self._unmapped.add(list(compress(rows, values)), list(filter(None, values)))
        if 0 not in self._first_with_mark:
            for line in compress(lines, map(ZERO.__lt__, values)):
                self._first_with_mark.setdefault(0, line)

    def check(self) -> None:
        """Stop if the rows so far suggest that the signs are being misread."""
        if self._unmapped:
            self._unmapped.check()
        if self._negative_debits > self._positive_debits and not self._is_as_written:
            raise HalfcentError(
                "the debits are written as negative, so credit minus debit would make them "
                f"positive. Add --map sign={NO_SIGN} to add the two columns as they are written. "
                "If they are reversals, move them to the credit column."
            )

    def __str__(self) -> str:
        if self._is_paired:
            return f"credit {'plus' if self._is_as_written else 'minus'} debit"
        return "debits negative" if any(self._first_with_mark) else "signs as written"

    @property
    def decimal_mark(self) -> str:
        return str(self._style) if self._has_text else "numbers as stored"

    def _read_pair(
        self, cells: Cells, line: int, currency: str, is_currency_assumed: bool
    ) -> SignedAmount:
        found = {}
        for field, column_mark in (("debit", DEBIT), ("credit", CREDIT)):
            if cleaned(cell := cells[self._positions[field]]) not in _NOTHING:
                found[field], mark = self._read_cell(cell, line, currency, is_currency_assumed)
                if mark not in (0, column_mark):
                    raise Rejection(
                        Code.INVALID_AMOUNT,
                        f"{field}: {shown(cleaned(cell))} has the other column's mark; move it",
                    )
        if not found:
            raise missing("amount", "fill in the debit or the credit")
        debit = found.get("debit", ZERO)
        combine = EXACT.add if self._is_as_written else EXACT.subtract
        return SignedAmount(combine(found.get("credit", ZERO), debit), debit=debit)

    def _read_cell(
        self, cell: str, line: int, currency: str, is_currency_assumed: bool
    ) -> tuple[Decimal, int]:
        if cell and isinstance(cell, Number):
            return Decimal(checked_amount("amount", cell)), 0
        self._has_text = True
        if self._style.mark == "." and self._style.is_settled and is_plain(cell):
            return Decimal(cell), 0
        if not (cell := cleaned(cell)):
            raise missing(
                "amount", "fill it in, or see --only, and --map debit=COLUMN --map credit=COLUMN"
            )
        if (written := take_apart(cell)) is None:
            raise not_an_amount(cell)
        text = self._style.read(written, cell, line, currency, is_currency_assumed)
        return Decimal(checked_amount("amount", text)), written.mark
