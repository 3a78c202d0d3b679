"""Kafka in memory, as a `read_committed` consumer sees it. A place is a topic and a partition."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter

from halfcent.client.topics import TopicFacts
from halfcent.records.envelope import Chunk, Published
from halfcent.wire.reader import OutOfRangeError
from halfcent.wire.unpack import CHUNK_RECORDS_MAX

_offset_of = attrgetter("offset")


@dataclass
class _Shelf:
    """Offsets that are in neither list belong to markers and aborted records."""

    records: list[Published] = field(default_factory=list)
    compacted: list[int] = field(default_factory=list)
    start: int = 0
    end: int = 0

    def index(self, offset):
        return bisect_left(self.records, offset, key=_offset_of)


class Log:
    def __init__(self):
        self.compactions = 0
        self._facts = {}
        self._shelves = {}

    def create(self, topic, partitions):
        """Does nothing if the topic exists."""
        if topic not in self._facts:
            self._facts[topic] = TopicFacts(f"id{len(self._facts)}", partitions)
            self._shelves |= {place: _Shelf() for place in self.places(topic)}

    def grow(self, topic, more):
        self._facts[topic] = self._facts[topic]._replace(partitions=len(self.places(topic)) + more)
        self._shelves = {place: _Shelf() for place in self.places(topic)} | self._shelves

    def facts(self, topic):
        return self._facts.get(topic)

    def places(self, topic):
        return [(topic, number) for number in range(self._facts[topic].partitions)]

    def start(self, place):
        return self._shelves[place].start

    def end(self, place):
        return self._shelves[place].end

    def count(self, place, start, end):
        return self._shelves[place].index(end) - self._shelves[place].index(start)

    def offset_at(self, place, time_ms):
        """The offset of the first record that bears that time or a later one, or else the end."""
        shelf, time_ms = self._shelves[place], max(time_ms, 0)
        return next((r.offset for r in shelf.records if r.timestamp >= time_ms), shelf.end)

    def read(self, place, start, end):
        """Yield chunks from `start` to exactly `end`."""
        while start < end:
            chunk = self.fetch(place, start, end=end)
            start = chunk.next_offset
            yield chunk

    def read_whole(self, place):
        return list(self._shelves[place].records)

    def fetch(self, place, start, records_max=CHUNK_RECORDS_MAX, end=None):
        shelf = self._shelves[place]
        end = shelf.end if end is None else end
        if not shelf.start <= start <= end <= shelf.end:
            raise OutOfRangeError(f"{place[0]}/{place[1]} does not hold offsets {start} to {end}")
        first, last = shelf.index(start), shelf.index(end)
        if last - first > records_max:
            last = first + records_max
            end = shelf.records[last].offset
        lost = bisect_left(shelf.compacted, end) - bisect_left(shelf.compacted, start)
        return Chunk(shelf.records[first:last], end, lost)

    def append(self, place, timestamp_ms, key, value, headers):
        shelf = self._shelves[place]
        shelf.records.append(Published(shelf.end, timestamp_ms, key, value, headers, place[1]))
        shelf.end += 1
        return shelf.records[-1]

    def commit(self, outbox):
        """Write `(timestamp, key, value, headers)` records by place, all at once, with markers."""
        written = {}
        for place, records in outbox.items():
            written[place] = [self.append(place, *record) for record in records]
            self.skip(place, 1)
        return written

    def abort(self, outbox):
        for place, records in outbox.items():
            self.skip(place, len(records) + 1)

    def skip(self, place, count):
        """Use up offsets, as markers and aborted records do."""
        self._shelves[place].end += count

    def expire(self, place, before):
        shelf = self._shelves[place]
        shelf.start = max(shelf.start, before)
        del shelf.records[: shelf.index(before)]

    def compact(self, place, before, tombstones_before_ms=0):
        """Below an offset, keep only the last record of each key, and no old tombstone."""
        self.compactions += 1
        shelf = self._shelves[place]
        cleaned = shelf.records[: shelf.index(before)]
        last = {record.key: record for record in cleaned}
        kept = []
        for record in cleaned:
            is_spent = record.value is None and record.timestamp < tombstones_before_ms
            if record.key is None or (last[record.key] is record and not is_spent):
                kept.append(record)
            else:
                shelf.compacted.append(record.offset)
        shelf.records[: len(cleaned)] = kept
        shelf.compacted.sort()


def rows_of(records):
    """Replay a changelog."""
    rows = {record.key: record.value for record in records}
    return {key: value for key, value in rows.items() if value is not None}
