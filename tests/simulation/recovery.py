"""Running halfcent's own recovery on the log, in simulated time."""

from contextlib import aclosing
from types import coroutine

from halfcent.state.inheritance import Heir, awaited_predecessor, last_progress
from halfcent.state.rows import Rows
from halfcent.state.stored import SUCCESSOR, TABLES
from halfcent.state.takeover import check_not_taken_over
from halfcent.wire.pace import Pace
from halfcent.worker.changelogs import Replay
from halfcent.worker.inheritance import NotYetInherited, inherited_commits
from halfcent.worker.read_back import read_back
from tests.simulation.log import rows_of
from tests.simulation.violation import require_equal

_CHUNKS_IN_READ = 4
_BATCH_BYTES_MAX = 16 * 1024


@coroutine
def _wait(for_ms):
    yield for_ms


class Reader:
    """What recovery needs of `wire.reader`. Await it in an activity, through `__await__`."""

    def __init__(self, log, delay_ms=lambda place: 0):
        self._log = log
        self._delay_ms = delay_ms

    async def start_offsets(self, places):
        return {place: self._log.start(place) for place in places}

    async def end_offsets(self, places):
        return {place: self._log.end(place) for place in places}

    async def read(self, place, start, end):
        """There is a wait after each chunk, in which the rest may be compacted."""
        records_max = self._log.count(place, start, end) // _CHUNKS_IN_READ + 1
        while start < end:
            chunk = self._log.fetch(place, start, records_max, end)
            start = chunk.next_offset
            yield chunk
            await _wait(self._delay_ms(place))


class Tables:
    """One partition's committed rows, in the place of Faust's tables."""

    def __init__(self):
        self._rows = {}

    async def recover(self, name, partition, replay):
        self._rows[name] = {}
        async for _, changes in replay.read(name):
            self.apply({name: changes})
        return Rows(partition, self._rows[name], list(self._rows[name]))

    def apply(self, changes):
        for name, rows in changes.items():
            self._rows[name].update(rows)
            for key in [key for key, value in rows.items() if value is None]:
                del self._rows[name][key]

    def forget(self, partition):
        self._rows.clear()


async def _inherit(cluster, settings, heir, reader, places):
    commits = inherited_commits(settings, heir, reader, Pace(_BATCH_BYTES_MAX), lambda text: None)
    cluster.oracle.counts["inheritances made again"] += cluster.log.end(places["ids"]) > 0
    async with aclosing(commits):
        async for commit in commits:
            await _wait(cluster.delay(heir.number, 0, 1))
            outbox = {
                places[table]: [(cluster.clock.now_ms, *row, []) for row in rows.items()]
                for table, rows in commit.items()
            }
            cluster.oracle.read_rows(cluster.log.commit(outbox), settings.topics)


def recover(cluster, settings, number, tables, store, topic_ids):
    """Part of an activity. Gives the rows and the index, once they are seen to be right."""

    async def accept(drift):
        check_not_taken_over(settings.app_id, drift.get(SUCCESSOR))
        if predecessor := awaited_predecessor(drift):
            raise NotYetInherited(predecessor)
        return last_progress(drift)

    async def read():
        await replay.find_bounds()
        return await read_back(number, replay, tables, store, topic_ids, accept)

    places = {table: (getattr(settings.topics, table), number) for table in TABLES}
    reader = Reader(cluster.log, lambda place: cluster.delay(place, 0, 0.02))
    replay = Replay(reader, places, lambda text: None)
    try:
        rows, index = yield from read().__await__()
    except NotYetInherited as due:
        outputs = {role: topic_ids[role] for role in ("settled", "rejected")}
        heir = Heir(number, len(cluster.numbers), due.predecessor, outputs)
        yield from _inherit(cluster, settings, heir, reader, places).__await__()
        rows, index = yield from read().__await__()
    for table, place in places.items():
        wanted, keys = rows_of(cluster.log.read_whole(place)), list(cluster.oracle.keys[place])
        found = rows[table].get_many(key.decode().partition("/")[2] for key in keys)
        wrong = [key for key, row in zip(keys, found, strict=True) if row != wanted.get(key)]
        where = "on disk" if store else "in memory"
        require_equal("stale", f"the {table} rows recovered {where}", sorted(wrong)[:3], [])
    return rows, index
