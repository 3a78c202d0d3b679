"""Sending dead letters back to the input, each once.

This writes through halfcent.wire, because kafka-python cannot send a null header or a record
with neither key nor value, and a replay must be byte for byte.
"""

import asyncio
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from aiokafka.errors import KafkaError

from halfcent import clock
from halfcent.client import connect, creation, topics
from halfcent.client.log import open_log, totals_in
from halfcent.errors import HalfcentError
from halfcent.records.envelope import TIME_HEADER, Chunk, Record, record_size, split_dead_letter
from halfcent.records.rejection import Code
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.outbox import Outbox
from halfcent.wire.pace import Pace
from halfcent.wire.reader import Reader
from halfcent.wire.refusals import refusal_in
from halfcent.wire.writer import Writer

# Such a letter bears the id of money that was paid. Once that id is forgotten, it would settle.
_ONLY_IF_NAMED = (Code.ID_CONFLICT,)


class Replayed(NamedTuple):
    sent: Counter[str]
    unsendable: list[str]
    """The sources of dead letters that were cut short, or do not fit the input topic."""
    left: Counter[str]
    """By code, those that are replayed only when they are named."""
    of_earlier_apps: list[str]
    """The partitions that still hold letters from before this app began."""


def replay(settings: Settings, codes: Collection[str]) -> Replayed:
    """Replay what had been rejected when the call began, under any of `codes` or else all."""
    try:
        return asyncio.run(_Replay(settings, codes).run())
    except (KafkaError, TimeoutError) as error:
        raise HalfcentError(
            refusal_in(error)
            or f"the replay stopped ({error!r}); another may have taken over. "
            "Run it again: it goes on where it left off."
        ) from error


def _own_totals(settings: Settings) -> Totals:
    """They tell this app's letters from an earlier app's, which it may have replayed already."""
    with open_log(settings) as kafka:
        return totals_in(kafka, settings.topics.drift)


class _Replay:
    """For each partition and code, a mark holds the offset after the last letter replayed.

    Marks commit in the same transaction as the letters. Each app has its own, so it keeps to the
    letters between its beginning and a take-over.
    """

    def __init__(self, settings: Settings, codes: Collection[str]) -> None:
        self._settings = settings
        self._codes = codes
        self._input, self._rejected = settings.topics.input, settings.topics.rejected
        self._marks_place = f"{settings.app_id}-replay", 0
        self._facts = topics.existing(settings, self._input, self._rejected)
        with connect.admin(settings) as client:
            creation.ensure(client, settings, {self._marks_place[0]: creation.COMPACTED}, 1)
            configs = topics.configs_of(client, [self._marks_place[0]], optional=[self._input])
        self._bytes_max = {
            name: topics.batch_bytes_max(configs.get(name, {}))
            for name in (self._input, self._marks_place[0])
        }
        self._marks: dict[bytes | None, int] = {}
        self._result = Replayed(Counter(), [], Counter(), [])
        self._totals = _own_totals(settings)

    async def run(self) -> Replayed:
        settings, pace = self._settings, Pace(self._bytes_max[self._input])
        async with (
            Writer(settings, self._marks_place[0]) as writer,
            Reader(settings, patience_seconds=8) as reader,
        ):
            await writer.fence()  # any other replay stops, so the marks read next are final
            ends = await reader.end_offsets([self._marks_place])
            async for marks in reader.read_whole(ends):
                self._marks |= {mark.key: int(mark.value or 0) for mark in marks}
            places = [(self._rejected, n) for n in range(self._facts[self._rejected].partitions)]
            # The ends are fixed first, so letters that come back rejected are left for next time.
            ends, starts = await reader.end_offsets(places), await reader.start_offsets(places)
            for place in places:
                first, end = self._own_offsets(place[1], ends[place])
                if starts[place] < first:
                    self._result.of_earlier_apps.append(f"{place[0]}/{place[1]}")
                async for letters in reader.read_whole({place: end}):
                    own = [letter for letter in letters if letter.offset >= first]
                    for part in pace.split(Chunk(own, end)):
                        outbox = self._pack(part.records, place[1])
                        if size_bytes := outbox.size_bytes:
                            await writer.commit(outbox, {})
                            pace.note_commit(size_bytes, writer.was_throttled)
        return self._result

    def _own_offsets(self, partition: int, end: int) -> tuple[int, int]:
        """Give the first offset that is this app's, and the one after its last."""
        name, totals = f"{self._rejected}/{partition}", self._totals
        topic_id = f"{self._rejected}:{self._facts[self._rejected].id}"
        known = [row.topic_ids["rejected"] for row in totals.progress.values()]
        was_replaced = any(k != topic_id and k.startswith(f"{self._rejected}:") for k in known)
        if successor := totals.successor():
            end = min(end, successor.outputs.get(name, 0))
        return 0 if was_replaced else totals.output_starts().get(name, 0), end

    def _pack(self, letters: Sequence[Record], partition: int) -> Outbox:
        outbox, now_ms = Outbox(self._bytes_max), clock.now_ms()
        moved = {}
        for letter in letters:
            headers, error = split_dead_letter(letter.headers)
            code = error.get("code")
            mark = f"{self._facts[self._rejected].id}/{partition}/{code}".encode()
            is_ours = error.get("topic") in (self._input, self._settings.topics.forward)
            is_wanted = is_ours and (not self._codes or code in self._codes)
            if not code or not is_wanted or letter.offset < self._marks.get(mark, 0):
                continue
            if code in _ONLY_IF_NAMED and not self._codes:
                self._result.left[code] += 1
                continue
            moved[mark] = b"%d" % (letter.offset + 1)
            # A letter of release 0.2 does not tell, and its own time is the nearest to that.
            first_ms = error.get("timestamp") or str(letter.timestamp or "")
            if first_ms.isdecimal() and TIME_HEADER not in dict(headers):
                headers.append((TIME_HEADER, first_ms.encode()))
            record = letter.key, letter.value, headers
            if "truncated" in error or record_size(*record) > self._bytes_max[self._input]:
                source = f"{error['topic']}/{error['partition']}/{error['offset']}"
                self._result.unsendable.append(source)
                continue
            # Back to the partition it came in on, so that an account's letters keep their order.
            target = int(error["partition"]) % self._facts[self._input].partitions
            outbox.add((self._input, target), [record], now_ms)
            self._result.sent[code] += 1
        outbox.add(self._marks_place, [(mark, at, []) for mark, at in moved.items()], now_ms)
        return outbox
