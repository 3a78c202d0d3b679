"""Reading the drift table into memory, and the carries and charges into the database."""

import sqlite3

from halfcent.audit.arithmetic import units
from halfcent.client.log import Log, catch_up, places_of
from halfcent.errors import HalfcentError
from halfcent.money.amounts import plain
from halfcent.records.topic_id import topic_name
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.state.carries import read_carry_row
from halfcent.state.charges import CHARGE, DUE, VOID, commit_of
from halfcent.state.rows import split_key
from halfcent.state.stored import INPUT
from halfcent.wire.reader import Place


class StoredTables:
    def __init__(self, settings: Settings, log: Log, database: sqlite3.Connection) -> None:
        self.settings = settings
        self.topics = settings.topics
        self.log = log
        self.database = database
        self.totals = Totals(keeps_checkpoints=True)
        self._drift_positions: dict[Place, int] = {}
        places = places_of(log, self.topics.drift)
        self.partition_count = len(places)
        for _, number in places:
            self._read_tables(number)
        self._check_input_topic()

    def read_on(self) -> Totals:
        """Bring the totals up to now. The partitions keep their cuts."""
        for _, number in places_of(self.log, self.topics.drift):
            self._read_drift(number)
        return self.totals

    def _read_tables(self, number: int) -> None:
        # The carries are read before the drift table, and again after it. The second read covers
        # only rows too recent to be compacted, so it finds the value that each had at the cut.
        place = self.topics.carry, number
        middle = self.log.end(place)
        self._read_carries(place, self.log.start(place), middle, None)
        self._read_drift(number)
        if progress := self.totals.progress.get(number):
            self._read_carries(place, middle, self.log.end(place), progress.commit)

    def _read_drift(self, number: int) -> None:
        place = self.topics.drift, number
        start = self._drift_positions.get(place) or self.log.start(place)
        self._drift_positions[place] = catch_up(self.totals, self.log, place, start, self.log.end)

    def _read_carries(self, place: Place, start: int, end: int, commit_max: int | None) -> None:
        for chunk in self.log.read(place, start, end):
            rows, charges = [], []
            for record in chunk.records:
                (number, name), value = split_key(record.key or b""), record.value
                kind = name.partition("/")[0]
                if kind in (CHARGE, VOID):
                    # A deletion does not tell its commit, so a late one is taken as after the cut.
                    if commit_max is None or (value and commit_of(value) <= commit_max):
                        charges.append((number, name, value))
                elif kind != DUE:
                    total, commit = read_carry_row(value or b"0 0")
                    if commit_max is None or commit <= commit_max:
                        rows.append((number, name, str(units(plain(total)))))
            self.database.executemany("REPLACE INTO charge_rows VALUES (?, ?, ?)", charges)
            self.database.executemany("REPLACE INTO carry_rows VALUES (?, ?, ?)", rows)

    def _check_input_topic(self) -> None:
        for _, cut in sorted(self.totals.progress.items()):
            name = topic_name(cut.topic_ids[INPUT])
            if name != self.topics.input:
                raise HalfcentError(
                    f"app {self.settings.app_id} settles {name}, not {self.topics.input}; "
                    "check --topic and --app-id"
                )
