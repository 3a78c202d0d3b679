"""The time of a table's row."""

from collections.abc import Sequence

from halfcent.clock import now_ms
from halfcent.columns import positions_in, translated
from halfcent.decoding.values.times import read_time_ms
from halfcent.errors import shown
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import TIME, FileOptions
from halfcent.files.tables.columns import locate
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection, missing
from halfcent.records.transaction import NO_TIME, Transaction


class TimeColumn:
    """It is the one that --map names, or else the one that is named like `[input] time`."""

    def __init__(self, header: Header, options: FileOptions, rulebook: Rulebook) -> None:
        self._unit, self._calendar = rulebook.terms.input.time_format, rulebook.calendar
        self._now_ms = now_ms()
        self._at = header.positions.get(TIME)
        if self._at is None and (path := rulebook.terms.input.time):
            self._at = locate(path, header.names)
            if self._at is None:
                options.on_note(
                    f"There is no {shown(path)} column, so every row's time is now. "
                    "To book rows on their own days, add --map time=COLUMN."
                )
        self.is_stated = self._at is not None

    def read_all(self, columns: Sequence[Sequence[str]], odd: set[int]) -> list[int]:
        """A row that `read` rejects is odd."""
        if self._at is None:
            return [self._now_ms] * len(columns[0])
        cells = columns[self._at]
        times, unreadable = dict.fromkeys(cells, NO_TIME), set()
        for text in times:
            try:
                times[text] = read_time_ms(TIME, text, self._unit, self._calendar)
            except Rejection:
                unreadable.add(text)
        odd.update(positions_in(cells, unreadable))
        return translated(cells, times)

    def read(self, transaction: Transaction, cells: Cells) -> None:
        if self._at is None:
            transaction.time_ms = self._now_ms
            return
        if not (text := cells[self._at].strip()):
            raise missing(TIME, "fill it in")
        transaction.time_ms = read_time_ms(TIME, text, self._unit, self._calendar)
        transaction.states_time = True
