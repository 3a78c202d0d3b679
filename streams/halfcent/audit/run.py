"""Matching every input with its one outcome."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from halfcent.audit.era import Era, Eras
from halfcent.audit.limits import describe_limits
from halfcent.audit.recount import Recount
from halfcent.audit.report import Report
from halfcent.audit.snapshot import OnProgress, Snapshot
from halfcent.audit.tables import check_tables
from halfcent.audit.traces import Traces
from halfcent.client import topics
from halfcent.decoding.decoder import is_avro
from halfcent.decoding.setup import avro_reader
from halfcent.errors import ConfigError
from halfcent.money.amounts import is_plain
from halfcent.records.envelope import Record
from halfcent.records.event import SettledEvent
from halfcent.records.home import home_partition
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction
from halfcent.settings.model import Settings
from halfcent.state.stored import FORWARD, INPUT
from halfcent.wire.reader import Reader

_decode_event = msgspec.json.Decoder(SettledEvent).decode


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
        self._totals = snapshot.totals
        self._avro = avro_reader(settings)
        self._report = Report()
        self._traces = Traces(snapshot, self._report)
        self._unexplained = 0

    async def run(self) -> Report:
        await self._traces.read()
        settled_places = self._snapshot.places(self._topics.settled)
        for place in settled_places:
            # One settled partition at a time, so that memory holds only its share.
            homes = [
                number
                for number, progress in sorted(self._totals.progress.items())
                if progress.settled_partition % len(settled_places) == place[1]
            ]
            is_whole = self._snapshot.starts[place] == 0
            recounts = {
                n: Recount(n, Eras(self._totals.terms(n), self._avro), is_whole, self._report)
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
                await check_tables(recount, self._snapshot, self._report)
        await self._traces.check_beyond_cut()
        describe_limits(
            self._settings,
            self._snapshot,
            self._report,
            self._unexplained,
            bool(self._traces.beyond_cut),
        )
        return self._report

    async def _read_inputs(self, recount: Recount, inputs: dict[str, _Open | None]) -> None:
        number = recount.partition
        async for records in self._snapshot.read((self._topics.input, number)):
            self._fetch_schemas(records)
            for record in records:
                source = f"{self._topics.input}/{number}/{record.offset}"
                if source not in self._traces.forwards:
                    era = recount.eras.at_offset(INPUT, record.offset)
                    self._take_input(source, record, recount, era, inputs)
                    continue
                self._traces.forwards_without_input.discard(source)
                if self._traces.forwards[source].record.value != record.value:
                    self._report.differ("forged", "its forwarded copy differs", source=source)
        cut = self._snapshot.cut(FORWARD, number)
        arrived = {
            s: f
            for s, f in self._traces.forwards.items()
            if f.partition == number and f.offset < cut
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
        if letter := self._traces.letters.pop(source, None):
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
            self._lack(
                self._topics.rejected in self._snapshot.expired, rejection.message, None, source
            )
            return
        partitions = self._totals.progress[recount.partition].partitions
        is_astray = source not in self._traces.forwards and (
            home_partition(transaction.key, partitions) != recount.partition
        )
        if is_astray:
            is_excused = self._topics.forward in self._snapshot.expired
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
        elif source in inputs or source in self._traces.beyond_cut:
            self._report.differ("doubled", "its input has another outcome too", event.id, source)
        elif self._traces.has_expired(source) and (recount := self._home_of(event, recounts)):
            recount.add(event, at_ms, recount.eras.at_settled_count(recount.settled), None)
            inputs[source] = None
        else:
            self._traces.beyond_cut[source] = event.id

    def _explain_the_rest(self, inputs: dict[str, _Open | None]) -> None:
        for source, cause in inputs.items():
            if cause is None:
                continue
            if cause.recount.has_settled(cause.transaction):
                cause.recount.duplicates += 1
            else:
                is_excused = (
                    not cause.recount.is_whole or self._topics.rejected in self._snapshot.expired
                )
                message = "it is not settled, rejected or a duplicate"
                self._lack(is_excused, message, cause.transaction.id, source)

    def _lack(self, is_excused: bool, message: str, identifier: str | None, source: str) -> None:
        if is_excused:
            self._unexplained += 1
        else:
            self._report.differ("missing", message, identifier, source)

    def _home_of(self, event: SettledEvent, recounts: dict[int, Recount]) -> Recount | None:
        key = (event.account or event.id).encode()
        home = home_partition(key, self._snapshot.facts[self._topics.input].partitions)
        return recounts.get(home) if is_plain(event.amount) else None

    def _fetch_schemas(self, records: Sequence[Record]) -> None:
        if self._avro:
            self._avro.fetch(self._avro.unknown_ids(record.value for record in records))
