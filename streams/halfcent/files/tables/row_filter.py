"""Which rows of a table --only lets through."""

from collections.abc import Sequence
from operator import itemgetter

from halfcent.columns import positions_in
from halfcent.errors import shown
from halfcent.files.encodings import unreadable
from halfcent.files.formats.grid import Cells, ErrorCell, Header, cleaned
from halfcent.files.options import FileOptions

_VALUES_LISTED_MAX = 12


class RowFilter:
    def __init__(self, header: Header, options: FileOptions) -> None:
        self._header = header
        self._on_note = options.on_note
        self._may_be_misread = options.may_be_misread
        self._casefolded = {
            at: set(map(str.casefold, values)) for at, values in header.only.items()
        }
        self._values_not_seen = {
            (at, value) for at, values in header.only.items() for value in values
        }
        self._values_skipped: dict[int, set[str]] = {position: set() for position in header.only}

    def passes(self, cells: Cells, line: int) -> bool:
        """Raises a Rejection if the answer rests on a cell with an error."""
        passes, cell_error = True, None
        for position, values in self._header.only.items():
            cell = cells[position] if position < len(cells) else ""
            if isinstance(cell, ErrorCell):
                cell_error = cell.rejection(self._header.called(position))
                continue
            if (value := cleaned(cell)) in values:
                self._values_not_seen.discard((position, value))
                continue
            if self._may_be_misread(cell) and not "".join(values).isascii():
                raise unreadable(f"line {line}", cell)
            passes, skipped = False, self._values_skipped[position]
            if len(skipped) < _VALUES_LISTED_MAX or value.casefold() in self._casefolded[position]:
                skipped.add(value)
        if passes and cell_error:
            raise cell_error
        return passes

    def left_out(self, columns: Sequence[Sequence[str]], odd: set[int]) -> set[int]:
        """Give the rows of a chunk that do not pass. One that `passes` may stop at is odd."""
        found: set[int] = set()
        for at, values in self._header.only.items():
            others = {cell for cell in set(columns[at]) if cleaned(cell) not in values}
            found.update(positions_in(columns[at], others))
            odd.update(positions_in(columns[at], set(filter(self._may_be_misread, others))))
        return found

    def note_values(self, rows: Sequence[Cells], line: int) -> None:
        """Note what `passes` would, for a run of whole rows that begins on that line."""
        if self._header.only:
            alike = dict(zip(map(itemgetter(*self._header.only), rows), rows, strict=True))
            for cells in alike.values():
                self.passes(cells, line)

    def note_misses(self) -> None:
        """Tell of what may be a slip: a value that no row has, or has in another case."""
        for position, skipped in self._values_skipped.items():
            name = shown(self._header.called(position))
            unmet = sorted(value for at, value in self._values_not_seen if at == position)
            if unmet or any(other.casefold() in self._casefolded[position] for other in skipped):
                lack = f"no row has {' or '.join(map(shown, unmet))}" if unmet else "case counts"
                found = ", ".join(map(shown, sorted(skipped))) or "none"
                self._on_note(f"--only: {lack} in {name}. Among the values skipped are: {found}.")
