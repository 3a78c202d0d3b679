"""--only, for a table."""

from collections.abc import Callable

from halfcent.errors import shown
from halfcent.files.encodings import cleaned, has_undecoded_bytes, unknown_code_page
from halfcent.files.formats.grid import Cells, ErrorCell, Header

_VALUES_LISTED_MAX = 12


class Only:
    def __init__(self, header: Header, on_note: Callable[[str], None]) -> None:
        self._header = header
        self._on_note = on_note
        self._folded = {at: set(map(str.casefold, values)) for at, values in header.only.items()}
        self._unmet = {(at, value) for at, values in header.only.items() for value in values}
        self._others: dict[int, set[str]] = {position: set() for position in header.only}

    def passes(self, cells: Cells, line: int) -> bool:
        """Raises a Rejection if the answer rests on a cell with an error."""
        passes, doubt = True, None
        for position, values in self._header.only.items():
            cell = cells[position] if position < len(cells) else ""
            if isinstance(cell, ErrorCell):
                doubt = cell.rejection(self._header.called(position))
                continue
            if (value := cleaned(cell)) in values:
                self._unmet.discard((position, value))
                continue
            if has_undecoded_bytes(cell) and not "".join(values).isascii():
                raise unknown_code_page(line)
            passes, others = False, self._others[position]
            if len(others) < _VALUES_LISTED_MAX or value.casefold() in self._folded[position]:
                others.add(value)
        if passes and doubt:
            raise doubt
        return passes

    def note_misses(self) -> None:
        """Tell of what may be a slip: a value that no row has, or has in another case."""
        for position, others in self._others.items():
            name = shown(self._header.called(position))
            unmet = sorted(value for at, value in self._unmet if at == position)
            if unmet or any(other.casefold() in self._folded[position] for other in others):
                lack = f"no row has {' or '.join(map(shown, unmet))}" if unmet else "case counts"
                found = ", ".join(map(shown, sorted(others))) or "none"
                self._on_note(f"--only: {lack} in {name}. Among the values skipped are: {found}.")
