"""Sending dead letters back to the input, each once.

This writes through halfcent.wire, because kafka-python cannot send a null header or a record
with neither key nor value, and a replay must be byte for byte.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from itertools import chain

from aiokafka.errors import KafkaError

from halfcent import clock
from halfcent.archive.database import Archive
from halfcent.archive.opening import archive_if_any
from halfcent.client import connect, creation, topics
from halfcent.client.lineage import with_successors
from halfcent.client.log import KafkaLog, open_log, places_of
from halfcent.decoding.decoder import Decoder
from halfcent.errors import HalfcentError, StateError
from halfcent.records.envelope import (
    ITEM_HEADER,
    TIME_HEADER,
    Chunk,
    Outgoing,
    Record,
    identity_in,
    record_size,
    source_in,
    split_dead_letter,
)
from halfcent.records.rejection import Code, Rejection
from halfcent.records.topic_id import topic_id_of, topic_name
from halfcent.replay.since import SettledSince, Unsent
from halfcent.reports.outputs import (
    REJECTED,
    apps_of_books,
    book_floors,
    own_end,
    topics_used,
)
from halfcent.reports.periods import check_has_inherited
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.wire.outbox import Outbox
from halfcent.wire.pace import Pace
from halfcent.wire.reader import Place
from halfcent.wire.refusals import refusal_in
from halfcent.wire.writer import Writer

# Such a letter bears the id of money that was paid. Once that id is forgotten, it would settle.
_ONLY_IF_NAMED = (Code.ID_CONFLICT,)
_LISTED_MAX = 100


@dataclass
class Replayed:
    sent: Counter[str] = field(default_factory=Counter)
    """By code."""
    left: Counter[str] = field(default_factory=Counter)
    """By code, those that are replayed only when they are named."""
    unsent: Counter[Unsent] = field(default_factory=Counter)
    listed: list[tuple[Unsent, str]] = field(default_factory=list)
    """The sources of the first few that were not sent for each reason."""
    of_earlier_apps: list[str] = field(default_factory=list)
    """The partitions that still hold letters from before this app began."""

    def note_unsent(self, reason: Unsent, source: str) -> None:
        self.unsent[reason] += 1
        if self.unsent[reason] <= _LISTED_MAX:
            self.listed.append((reason, source))


def replay(settings: Settings, codes: Collection[str], is_forced: bool) -> Replayed:
    """Replay what had been rejected when the call began, under any of `codes` or else all.

    With `is_forced`, a letter is sent even if it is unknown whether its identity has settled since.
    """
    try:
        with open_log(settings) as log, archive_if_any(settings) as archive:
            return _Replay(settings, log, codes, is_forced).run(archive)
    except (KafkaError, TimeoutError) as error:
        raise HalfcentError(
            refusal_in(error)
            or f"the replay stopped ({error!r}); another may have taken over. "
            "Run it again: it goes on where it left off."
        ) from error


class _Replay:
    """For each partition and code, a mark holds the offset after the last letter dealt with.

    An earlier letter that waits for a later replay has a mark of its own. Marks commit in the same
    transaction as the letters. Each app has its own, and a take-over that inherits the letters
    inherits the marks.
    """

    def __init__(
        self, settings: Settings, log: KafkaLog, codes: Collection[str], is_forced: bool
    ) -> None:
        self._settings = settings
        self._log = log
        self._codes = codes
        self._is_forced = is_forced
        self._input = settings.topics.input
        self._marks_place = settings.topics.replay_marks, 0
        self._facts = topics.existing(settings, self._input, settings.topics.rejected)
        creation.ensure_replay_marks(settings)
        with connect.admin(settings) as client:
            configs = topics.configs_of(client, [self._marks_place[0]], optional=[self._input])
        self._bytes_max = {
            name: topics.batch_bytes_max(configs.get(name, {}))
            for name in (self._input, self._marks_place[0])
        }
        self._marks: dict[bytes | None, int] = {}
        self._result = Replayed()
        self._totals = Totals()
        self._own_apps: list[str] = []
        self._decoder = Decoder(settings.rulebook)

    def run(self, archive: Archive | None) -> Replayed:
        log, pace, stack = self._log, Pace(self._bytes_max[self._input]), AsyncExitStack()
        try:
            writer = log.run(self._fenced_writer(stack))
            self._read_marks()
            # These are read after the fence too, as a take-over fences replays in its turn.
            apps = with_successors(self._settings, log)
            self._take_totals(apps[0][1])
            # The ends are fixed first, so letters that come back rejected are left for next time.
            ranges = {place: self._own_offsets(place) for place in self._places_of_letters()}
            since = [
                SettledSince(own, log, totals, archive, self._settings.adapt)
                for own, totals in apps
            ]
            for of_app in since:
                of_app.look_for(
                    letter
                    for place, offsets in ranges.items()
                    for chunk in self._waiting(place, offsets)
                    for letter in chunk.records
                )
            for place, offsets in ranges.items():
                for part in chain.from_iterable(map(pace.split, self._waiting(place, offsets))):
                    outbox = self._pack(part.records, place, since)
                    if size_bytes := outbox.size_bytes:
                        log.run(writer.commit(outbox, {}))
                        pace.note_commit(size_bytes, writer.was_throttled)
        finally:
            log.run(stack.aclose())
        return self._result

    async def _fenced_writer(self, stack: AsyncExitStack) -> Writer:
        """Any other replay stops, so the marks that are read next are final."""
        writer = await stack.enter_async_context(Writer(self._settings, self._marks_place[0]))
        await writer.fence()
        return writer

    def _take_totals(self, totals: Totals) -> None:
        app_id = self._settings.app_id
        if (successor := totals.successor()) and successor.has_books:
            raise StateError(
                f"app {successor.app_id} has taken over from app {app_id}, and has its dead "
                f"letters. Replay them with --app-id {successor.app_id}."
            )
        check_has_inherited(totals)
        self._totals, self._own_apps = totals, apps_of_books(totals, app_id)

    def _read_marks(self) -> None:
        log, place = self._log, self._marks_place
        for chunk in log.read(place, log.start(place), log.end(place)):
            self._marks |= {mark.key: int(mark.value or 0) for mark in chunk.records}

    def _places_of_letters(self) -> list[Place]:
        """The books may have had other rejected topics, which may be gone."""
        names = {
            self._settings.topics.rejected,
            *map(topic_name, topics_used(self._totals, REJECTED)),
        }
        self._facts |= {name: facts for name in names if (facts := self._log.facts(name))}
        return [place for name in sorted(names) for place in places_of(self._log, name)]

    def _waiting(self, place: Place, offsets: range) -> Iterator[Chunk]:
        """Give the letters that were asked for, and have not been dealt with."""
        for chunk in self._log.read(
            place, max(offsets.start, self._log.start(place)), offsets.stop
        ):
            waiting = [letter for letter in chunk.records if self._is_waiting(letter, place)]
            yield Chunk(waiting, chunk.next_offset)

    def _is_waiting(self, letter: Record, place: Place) -> bool:
        error = split_dead_letter(letter.headers)[1]
        code = error.get("code")
        if not code or (self._codes and code not in self._codes) or not self._is_own(letter):
            return False
        is_new = letter.offset >= self._marks.get(self._mark(place, code), 0)
        return is_new or bool(self._marks.get(self._mark(place, code, letter.offset)))

    def _is_own(self, letter: Record) -> bool:
        headers, error = split_dead_letter(letter.headers)
        if "app" in error:
            return error["app"] in self._own_apps
        # Releases before 0.4 did not name the app. Apps that share an input differ in `only`.
        with suppress(Rejection):
            if self._settings.input.only and not self._decoder.decode(letter.value, headers):
                return False
        first_app = self._settings.of_app(self._own_apps[0])
        return error.get("topic") in (self._input, first_app.topics.forward)

    def _mark(self, place: Place, *rest: object) -> bytes:
        return "/".join(map(str, (self._facts[place[0]].id, place[1], *rest))).encode()

    def _own_offsets(self, place: Place) -> range:
        topic, partition = place
        topic_id = topic_id_of(topic, self._facts[topic].id)
        first = book_floors(self._totals).get(f"{topic_id}/{partition}", 0)
        if self._log.start(place) < first:
            self._result.of_earlier_apps.append(f"{topic}/{partition}")
        return range(first, own_end(self._totals, topic_id, partition, self._log.end(place)))

    def _pack(self, letters: Sequence[Record], place: Place, since: list[SettledSince]) -> Outbox:
        outbox, now_ms = Outbox(self._bytes_max), clock.now_ms()
        marks: dict[bytes, bytes | None] = {}
        for letter in letters:
            record, error = as_replayed(letter)
            if (code := error["code"]) in _ONLY_IF_NAMED and not self._codes:
                self._result.left[code] += 1
                continue
            reasons = {of_app.reason_to_keep(letter) for of_app in since}
            reason = next((reason for reason in Unsent if reason in reasons), None)
            if "truncated" in error or record_size(*record) > self._bytes_max[self._input]:
                reason = Unsent.UNSENDABLE
            elif reason is Unsent.UNKNOWN and self._is_forced:
                reason = None
            if letter.offset >= self._marks.get(mark := self._mark(place, code), 0):
                marks[mark] = b"%d" % (letter.offset + 1)
            own_mark = self._mark(place, code, letter.offset)
            waits = reason in (Unsent.WAITING, Unsent.UNKNOWN)
            if waits != bool(self._marks.get(own_mark)):
                marks[own_mark] = b"1" if waits else None
            if reason:
                self._result.note_unsent(reason, source_in(error))
            else:
                # Back to the partition it came in on, so an account's letters keep their order.
                target = int(error["partition"]) % self._facts[self._input].partitions
                outbox.add((self._input, target), [record], now_ms)
                self._result.sent[code] += 1
        outbox.add(self._marks_place, [(mark, at, []) for mark, at in marks.items()], now_ms)
        return outbox


def as_replayed(letter: Record) -> tuple[Outgoing, dict[str, str]]:
    """Give the record to send, and the letter's error fields."""
    headers, error = split_dead_letter(letter.headers)
    # A letter of release 0.2 does not tell, and its own time is the nearest to that.
    first_ms = error.get("timestamp") or str(letter.timestamp or "")
    if first_ms.isdecimal() and TIME_HEADER not in dict(headers):
        headers.append((TIME_HEADER, first_ms.encode()))
    if "item" in error:
        identity = identity_in(error)
        item = f"={identity[1]}" if identity else f"#{error['item']}"
        headers = [*(own for own in headers if own[0] != ITEM_HEADER), (ITEM_HEADER, item.encode())]
    return (letter.key, letter.value, headers), error
