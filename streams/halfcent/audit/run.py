"""Matching every input with its one outcome."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from halfcent.audit.arithmetic import units, written
from halfcent.audit.era import Era, Eras
from halfcent.audit.recount import Recount
from halfcent.audit.report import Report
from halfcent.audit.snapshot import OnProgress, Snapshot
from halfcent.client import topics
from halfcent.decoding.decoder import is_avro
from halfcent.decoding.setup import avro_reader
from halfcent.errors import ConfigError, shown
from halfcent.money.amounts import is_plain, plain
from halfcent.settings.model import Settings
from halfcent.settlement.carry import read_carry_row
from halfcent.settlement.events import SettledEvent
from halfcent.settlement.home import home_partition
from halfcent.settlement.records import Record, split_dead_letter, unwrap_forward
from halfcent.settlement.rejection import Rejection
from halfcent.settlement.rows import split_key
from halfcent.settlement.stored import FORWARD, INPUT
from halfcent.settlement.transaction import Transaction
from halfcent.wire.reader import Reader

_decode_event = msgspec.json.Decoder(SettledEvent).decode


class _Forward(NamedTuple):
    partition: int
    offset: int
    record: Record


class _Open(NamedTuple):
    """An input that was not rejected, and so must be settled or a duplicate."""

    recount: Recount
    era: Era
    transaction: Transaction


def audit(settings: Settings, on_progress: OnProgress) -> Report:
    facts = topics.existing(settings, *settings.topics)

    async def run() -> Report:
        async with Reader(settings, patience_seconds=8) as reader:
            snapshot = Snapshot(settings, facts, reader, on_progress)
            await snapshot.take()
            return await _Audit(settings, snapshot).run()

    return asyncio.run(run())


class _Audit:
    def __init__(self, settings: Settings, snapshot: Snapshot) -> None:
        self._settings = settings
        self._snapshot = snapshot
        self._topics = settings.topics
        self._books = snapshot.books
        self._avro = avro_reader(settings)
        self._report = Report()
        self._letters: dict[str, tuple[str, int | None]] = {}  # code and value's hash, by source
        self._forwards: dict[str, _Forward] = {}
        self._forwards_without_input: set[str] = set()
        self._beyond_cut: dict[str, str | None] = {}  # outcomes with no input so far: id by source
        self._expired = {topic for (topic, _), start in snapshot.starts.items() if start > 0}
        self._unexplained = 0

    async def run(self) -> Report:
        await self._read_dead_letters()
        await self._read_forwards()
        settled_places = self._snapshot.places(self._topics.settled)
        for place in settled_places:
            # One settled partition at a time, so that memory holds only its share.
            homes = [
                number
                for number, progress in sorted(self._books.progress.items())
                if progress.settled_partition % len(settled_places) == place[1]
            ]
            is_whole = self._snapshot.starts[place] == 0
            recounts = {
                n: Recount(n, Eras(self._books.terms(n), self._avro), is_whole, self._report)
                for n in homes
            }
            inputs: dict[str, _Open | None] = {}
            for recount in recounts.values():
                await self._read_inputs(recount, inputs)
            async for records in self._snapshot.read(place):
                for record in records:
                    self._match_event(record, f"{place[0]}/{place[1]}", inputs, recounts)
            self._explain_the_rest(inputs)
            for recount in recounts.values():
                await self._check_tables(recount)
        await self._check_beyond_cut()
        self._describe_limits()
        return self._report

    async def _read_dead_letters(self) -> None:
        for place in self._snapshot.places(self._topics.rejected):
            async for records in self._snapshot.read(place):
                for record in records:
                    error = defaultdict(str, split_dead_letter(record.headers)[1])
                    if error["topic"] not in (self._topics.input, self._topics.forward):
                        continue  # another app's
                    source = f"{error['topic']}/{error['partition']}/{error['offset']}"
                    if source in self._letters:
                        self._report.differ("doubled", "it was rejected twice", source=source)
                    value = None if "truncated" in error else hash(record.value)
                    self._letters[source] = error["code"], value

    async def _read_forwards(self) -> None:
        for topic, partition in self._snapshot.places(self._topics.forward):
            async for records in self._snapshot.read((topic, partition)):
                for record in records:
                    published = unwrap_forward(record)
                    source = f"{topic}/{partition}/{record.offset}"
                    if published is not None:
                        source = f"{self._topics.input}/{published.partition}/{published.offset}"
                        self._forwards_without_input.add(source)
                    if source in self._forwards:
                        self._report.differ("doubled", "it was forwarded twice", source=source)
                    self._forwards[source] = _Forward(partition, record.offset, published or record)

    async def _read_inputs(self, recount: Recount, inputs: dict[str, _Open | None]) -> None:
        number = recount.partition
        async for records in self._snapshot.read((self._topics.input, number)):
            self._fetch_schemas(records)
            for record in records:
                source = f"{self._topics.input}/{number}/{record.offset}"
                if source not in self._forwards:
                    era = recount.eras.at_offset(INPUT, record.offset)
                    self._take_input(source, record, recount, era, inputs)
                    continue
                self._forwards_without_input.discard(source)
                if self._forwards[source].record.value != record.value:
                    self._report.differ("forged", "its forwarded copy differs", source=source)
        cut = self._snapshot.cut(FORWARD, number)
        arrived = {
            s: f for s, f in self._forwards.items() if f.partition == number and f.offset < cut
        }
        self._fetch_schemas([forward.record for forward in arrived.values()])
        for source, forward in arrived.items():
            era = recount.eras.at_offset(FORWARD, forward.offset)
            self._take_input(source, forward.record, recount, era, inputs)

    def _take_input(
        self,
        source: str,
        record: Record,
        recount: Recount,
        era: Era,
        inputs: dict[str, _Open | None],
    ) -> None:
        if letter := self._letters.pop(source, None):
            if letter[1] not in (None, hash(record.value)):
                self._report.differ("forged", "its dead letter has another value", source=source)
            recount.rejected[letter[0]] += 1
            inputs[source] = None
            return
        try:
            transaction = era.decode(record.value, record.headers)
        except Rejection as rejection:
            if is_avro(record.value) and self._avro is None:
                raise ConfigError(f"schema_registry_url: it is needed to read {source}") from None
            self._lack(self._topics.rejected in self._expired, rejection.message, None, source)
            return
        partitions = self._books.progress[recount.partition].partitions
        is_astray = source not in self._forwards and (
            home_partition(transaction.key, partitions) != recount.partition
        )
        if is_astray:
            is_excused = self._topics.forward in self._expired
            self._lack(is_excused, "it was never forwarded home", transaction.id, source)
        else:
            inputs[source] = _Open(recount, era, transaction)

    def _match_event(
        self,
        record: Record,
        where: str,
        inputs: dict[str, _Open | None],
        recounts: dict[int, Recount],
    ) -> None:
        try:
            event = _decode_event(record.value or b"")
        except (msgspec.DecodeError, ValueError, RecursionError):
            self._report.differ("forged", f"{where}/{record.offset} is not a settled event")
            return
        source, at_ms = event.source, record.timestamp or 0
        if cause := inputs.get(source):
            cause.recount.add(event, at_ms, cause.era, cause.transaction)
            inputs[source] = None
        elif source in inputs or source in self._beyond_cut:
            self._report.differ("doubled", "its input has another outcome too", event.id, source)
        elif self._has_expired(source) and (recount := self._home_of(event, recounts)):
            recount.add(event, at_ms, recount.eras.at_settled_count(recount.settled), None)
            inputs[source] = None
        else:
            self._beyond_cut[source] = event.id

    def _explain_the_rest(self, inputs: dict[str, _Open | None]) -> None:
        for source, cause in inputs.items():
            if cause is None:
                continue
            if cause.recount.has_settled(cause.transaction):
                cause.recount.duplicates += 1
            else:
                is_excused = not cause.recount.is_whole or self._topics.rejected in self._expired
                message = "it is not settled, rejected or a duplicate"
                self._lack(is_excused, message, cause.transaction.id, source)

    async def _check_tables(self, recount: Recount) -> None:
        checked, progress = self._report.checked, self._books.progress[recount.partition]
        checked["settled"] += recount.settled
        checked["rejected"] += recount.rejected.total()
        checked["duplicates"] += recount.duplicates
        if not self._expired - {self._topics.carry}:
            recount.check_count("duplicates", progress.duplicates, recount.duplicates)
            for code in sorted(progress.rejected.keys() | recount.rejected.keys()):
                recount.check_count(code, progress.rejected.get(code, 0), recount.rejected[code])
        if recount.is_whole:
            recount.check_totals(self._books)
            await self._check_carries(recount, progress.commit)

    async def _check_carries(self, recount: Recount, commit: int) -> None:
        totals: dict[str, int] = {}
        rewritten = set()
        async for records in self._snapshot.read((self._topics.carry, recount.partition)):
            for record in records:
                name = split_key(record.key or b"")[1]
                total, written_in = read_carry_row(record.value or b"0 0")
                if written_in <= commit:
                    totals[name] = units(plain(total))
                else:
                    rewritten.add(name)
        # A row that was written again after the cut may have lost its older value to compaction.
        for name in sorted((totals.keys() | recount.carries.keys()) - rewritten):
            has, should = totals.get(name, 0), recount.carries.get(name, 0)
            if has != should:
                message = f"carry {shown(name, 330)} is {written(has)}, not {written(should)}"
                self._report.differ("table", message)

    async def _check_beyond_cut(self) -> None:
        """An outcome with no input before the cut must have been committed since, or is forged."""
        snapshot, books = self._snapshot, await self._snapshot.read_books()
        for source in sorted(self._forwards_without_input):
            partition, offset = self._position(source)
            is_expired = 0 <= offset < snapshot.starts.get((self._topics.input, partition), 0)
            is_new = (
                snapshot.cut(INPUT, partition) <= offset < snapshot.cut(INPUT, partition, books)
            )
            if not (is_expired or is_new):
                self._report.differ("forged", "it is a forward of no input", source=source)
        letters = {source: None for source in self._letters if not self._has_expired(source)}
        for source, identifier in (letters | self._beyond_cut).items():
            origin, (partition, offset) = INPUT, self._position(source)
            if source in self._forwards:
                origin, (partition, offset, _) = FORWARD, self._forwards[source]
            if (
                not snapshot.cut(origin, partition)
                <= offset
                < snapshot.cut(origin, partition, books)
            ):
                self._report.differ("forged", "no input accounts for it", identifier, source)

    def _describe_limits(self) -> None:
        topics, report = self._topics, self._report
        consequences = {
            topics.input: "their outcomes were checked only for arithmetic, and counts were not",
            topics.forward: "their outcomes were checked only for arithmetic, and counts were not",
            topics.settled: "the tables and carried amounts of those partitions were not checked",
            topics.rejected: "counts were not checked",
        }
        for topic in sorted(self._expired & consequences.keys()):
            report.not_checked.append(f"records of {topic} have expired: {consequences[topic]}")
        if self._unexplained:
            report.not_checked.append(f"{self._unexplained} inputs whose outcome may have expired")
        if lost := sum(progress.expired for progress in self._books.progress.values()):
            report.not_checked.append(f"{lost} offsets that expired before a worker read them")
        if self._beyond_cut:
            report.notes.append("Events committed after the audit began are left to the next one.")
        configured = {(n, p.version) for n, p in self._settings.rulebook.policies.items()}
        rows = self._books.report({})
        used = {
            (row["policy"], row["policy_version"]) for row in rows["applied"] + rows["compared"]
        }
        report.notes += [
            f"Policy {name} {version} is no longer configured; its stored definition was used."
            for name, version in sorted(used - configured)
        ]

    def _lack(self, is_excused: bool, message: str, identifier: str | None, source: str) -> None:
        if is_excused:
            self._unexplained += 1
        else:
            self._report.differ("missing", message, identifier, source)

    def _position(self, source: str) -> tuple[int, int]:
        try:
            topic, partition, offset = source.split("/")
            return (int(partition), int(offset)) if topic == self._topics.input else (-1, -1)
        except ValueError:
            return -1, -1

    def _has_expired(self, source: str) -> bool:
        """Whether the record that the worker read for this source may be gone."""
        if source in self._forwards:
            return False
        partition, offset = self._position(source)
        is_before_cut = 0 <= offset < self._snapshot.cut(INPUT, partition)
        return is_before_cut and (
            offset < self._snapshot.starts[self._topics.input, partition]
            or self._topics.forward in self._expired
        )

    def _home_of(self, event: SettledEvent, recounts: dict[int, Recount]) -> Recount | None:
        key = (event.account or event.id).encode()
        home = home_partition(key, self._snapshot.facts[self._topics.input].partitions)
        return recounts.get(home) if is_plain(event.amount) else None

    def _fetch_schemas(self, records: Sequence[Record]) -> None:
        if self._avro:
            self._avro.fetch(self._avro.unknown_ids(record.value for record in records))
