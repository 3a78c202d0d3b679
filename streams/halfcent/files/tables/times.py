"""The time of a table's row."""

from collections.abc import Sequence

from halfcent.clock import now_ms
from halfcent.columns import positions_in, translated
from halfcent.decoding.values.times import read_time_ms
from halfcent.errors import HalfcentError, shown
from halfcent.files.formats.grid import Cells, Header
from halfcent.files.options import TIME, FileOptions
from halfcent.files.tables.columns import locate
from halfcent.files.tables.dates import readings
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
        self._given_order = self._order = options.date_order
        self.awaits_order = False
        """Whether some date so far could be read in two ways, and none has shown which."""

    def learn(self, cells: Cells) -> None:
        if self._at is not None and self._order is None:
            found = readings(cells[self._at])
            if len(found) == 1:
                (self._order,) = found
            self.awaits_order = not self._order and (
                self.awaits_order or len({*found.values()}) > 1
            )

    def read_all(self, columns: Sequence[Sequence[str]], odd: set[int]) -> list[int]:
        """A row that `read` rejects is odd."""
        if self._at is None:
            return [self._now_ms] * len(columns[0])
        cells = columns[self._at]
        times, unreadable = dict.fromkeys(cells, NO_TIME), set()
        for text in times:
            try:
                times[text] = self._time_ms(text)
            except (Rejection, HalfcentError):
                unreadable.add(text)
        odd.update(positions_in(cells, unreadable))
        return translated(cells, times)

    def read(self, transaction: Transaction, cells: Cells) -> None:
        if self._at is None:
            transaction.time_ms = self._now_ms
            return
        if not (text := cells[self._at].strip()):
            raise missing(TIME, "fill it in")
        transaction.time_ms = self._time_ms(text)
        transaction.states_time = True

    def _time_ms(self, text: str) -> int:
        """Raises HalfcentError where the column leaves the order of day and month open."""
        try:
            return read_time_ms(TIME, text, self._unit, self._calendar)
        except Rejection:
            found = readings(text)
            if not found or (self._given_order and self._given_order not in found):
                raise
        if len(found) == 1:
            self._order = self._order or next(iter(found))
        if self._order in found:
            return self._calendar.time_ms(found[self._order])
        if self._order is None and len({*found.values()}) == 1:
            return self._calendar.time_ms(found.popitem()[1])
        problem = (
            "has them in the other order than earlier rows" if self._order else "leaves it open"
        )
        raise HalfcentError(
            f"day and month could be swapped in the time column, as {shown(text)} {problem}. Say "
            "which comes first with --date-order dmy or --date-order mdy"
        )
