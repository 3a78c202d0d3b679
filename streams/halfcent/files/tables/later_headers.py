"""Headers below the first, as where files were joined."""

import re

from halfcent.errors import HalfcentError
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.tables.columns import simplified

_has_digit = re.compile("[0-9]").search


class LaterHeaders:
    def __init__(self, header: Header, amount_places: list[int]) -> None:
        self._names = _names_in(header.names)
        self._known = set(self._names) - {""}
        self._amount_names = {at: simplified(header.names[at]) for at in amount_places}

    def is_repeat(self, line: int, cells: Cells) -> bool:
        """Any other header raises HalfcentError, since the rows below it would be misread."""
        amounts = {at: cells[at] for at in self._amount_names if at < len(cells)}
        if not self._known or any(map(self._is_data, amounts.values())):
            return False
        names = _names_in(cells)
        if names == self._names:
            return True
        names_the_amount = any(
            name and not name.isdigit() and name == simplified(amounts.get(at, ""))
            for at, name in self._amount_names.items()
        )
        if names_the_amount or len(self._known.intersection(names)) > 1:
            raise HalfcentError(f"line {line} is a header unlike the first; split the file there")
        return False

    def _is_data(self, amount: str) -> bool:
        return bool(_has_digit(amount)) and simplified(amount) not in self._known


def _names_in(cells: Cells) -> list[str]:
    """Spreadsheets add and drop empty cells at the end."""
    names = list(map(simplified, cells))
    while names and not names[-1]:
        names.pop()
    return names
