"""The input topic as it stands, read as a worker reads it, for `compare`."""

import heapq
from collections.abc import Callable, Iterator
from itertools import islice

from halfcent.cli.output import progress, say
from halfcent.client.log import KafkaLog, open_log, places_of
from halfcent.decoding.absent_paths import PathSearch, mapped_paths
from halfcent.decoding.adapter import Adapter
from halfcent.decoding.decoder import Decoder, schema_reader
from halfcent.errors import HalfcentError
from halfcent.files.compare import BATCH_ROWS, Placed
from halfcent.policies.rulebook import Rulebook
from halfcent.records.envelope import Record
from halfcent.records.transaction import RECORD_BYTES_MAX
from halfcent.settings.model import Settings
from halfcent.settlement.reading import read_items
from halfcent.wire.reader import OutOfRangeError, Place

_BATCH_BYTES = 4 * 1024 * 1024

_Located = tuple[Place, Record]


def topic_batches(settings: Settings, rulebook: Rulebook, since_ms: int | None) -> Iterator[Placed]:
    schemas = schema_reader(settings)
    decoder = Decoder(rulebook, schemas)
    adapter = Adapter(settings.adapt, decoder, RECORD_BYTES_MAX) if settings.adapt else None
    search = PathSearch(mapped_paths(rulebook.terms.input))
    with open_log(settings) as log, progress("Reading") as update:
        if not (places := places_of(log, settings.topic)):
            raise HalfcentError(
                f"there is no topic {settings.topic} at {settings.broker}; check --topic"
            )
        located = _in_order_of_time(log, places, since_ms, update)
        while some := _next_batch(located):
            records = [record for _, record in some]
            if schemas:
                schemas.fetch([(record.value, record.headers) for record in records])
            if adapter:
                some = [(at, item) for at, own in some for item in adapter.items_of(own, at[1])]
            else:
                search.look_at_records(records, decoder)
            read = read_items([record for _, record in some], decoder, RECORD_BYTES_MAX)
            yield Placed(read.batch, _sources(some))
    for absent in search.absent():
        say(str(absent))


def _in_order_of_time(
    log: KafkaLog, places: list[Place], since_ms: int | None, update: Callable[[int, int], None]
) -> Iterator[_Located]:
    """Partitions are merged, so that a refund follows its charge wherever each was published."""
    ends = log.run(log.reader.stable_offsets(places))
    starts = log.run(
        log.reader.start_offsets(places)
        if since_ms is None
        else log.reader.offsets_at(places, since_ms)
    )
    done, total = 0, sum(max(ends[place] - starts[place], 0) for place in places)

    def records_of(place: Place) -> Iterator[_Located]:
        nonlocal done
        position = starts[place]
        try:
            for chunk in log.read(place, position, ends[place]):
                yield from ((place, record) for record in chunk.records)
                reached = min(chunk.next_offset, ends[place])
                done, position = done + reached - position, reached
                update(done, total)
        except OutOfRangeError:
            raise HalfcentError(
                f"{place[0]}/{place[1]} lost records while it was read, as retention or a "
                "deletion does; begin later with --since"
            ) from None

    return heapq.merge(*map(records_of, places), key=lambda located: located[1].timestamp or 0)


def _next_batch(located: Iterator[_Located]) -> list[_Located]:
    some, size = [], 0
    for place, record in islice(located, BATCH_ROWS):
        some.append((place, record))
        if (size := size + len(record.value or b"")) >= _BATCH_BYTES:
            break
    return some


def _sources(some: list[_Located]) -> Callable[[int], str]:
    return lambda index: "{}/{}/{}".format(*some[index][0], some[index][1].offset)
