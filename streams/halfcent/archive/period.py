"""One period's events in the archive, and whether they are all that the drift tables count."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from functools import cached_property

import msgspec
from msgspec import Raw

from halfcent.archive.database import Archive
from halfcent.archive.grouping import Total
from halfcent.archive.opening import open_archive
from halfcent.archive.outputs import AppOutputs, OffsetRange
from halfcent.archive.paths import name_of
from halfcent.client.log import KafkaLog, open_log
from halfcent.errors import HalfcentError
from halfcent.money.amounts import plain
from halfcent.policies.calendar import written_day
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.json_paths import find, members_of
from halfcent.reports.outputs import SETTLED
from halfcent.reports.periods import Period, metadata_path, period_report
from halfcent.settings.model import Settings
from halfcent.state.tally import APPLIED

_ARCHIVER_SECONDS = 3
"""An archiver that is running stores its next step within this time."""


class ArchivedPeriod:
    def __init__(self, archive: Archive, log: KafkaLog, settings: Settings, period: Period) -> None:
        outputs = AppOutputs(settings, log)
        self.ranges = [span for span in outputs.offset_ranges() if span.role == SETTLED]
        self.totals, self.period, self.log = outputs.totals, period, log
        self.report = period_report(self.totals, period)
        self.archive = archive.of_apps(outputs.app_ids)
        # This is read first: an archive that catches up meanwhile is then still named as the cause.
        self.positions = self.archive.positions()
        rows = self.totals.progress.values()
        self._first_day_since_0_3 = min((row.first_open_day_of_0_3 for row in rows), default=0)

    @property
    def offsets_behind(self) -> int:
        return sum(len(span.unread(self.positions)) for span in self.ranges)

    @cached_property
    def is_open_and_sound(self) -> bool:
        has_earlier_topic = any(map(self.had_earlier_topic, self.ranges))
        return not (self.report["final"] or has_earlier_topic or self.archive.gaps())

    def is_followed(self) -> bool:
        """Whether an archiver is adding to this open period. It may wait a little to find out."""
        if not self.is_open_and_sound:
            return False
        ends = {span.position: span.end for span in self.ranges}
        until = time.monotonic() + _ARCHIVER_SECONDS * bool(self.offsets_behind)
        while (now := self.archive.positions()) == self.positions and time.monotonic() < until:
            time.sleep(0.1)
        return now != self.positions or any(now.get(own, 0) > end for own, end in ends.items())

    def counts_refunds_with_charges(self, day: int) -> bool:
        """A month that was final under release 0.3 keeps its figures."""
        return day >= self._first_day_since_0_3

    def events(self, day: int, only: str | None = None) -> Iterator[tuple[SettledEvent, bytes]]:
        """Give each with its charge's event, if it is a refund that may count under that.

        `only` names a field that they must have.
        """
        with_charges = self.counts_refunds_with_charges(day)
        for text, charge in self.archive.events_on(written_day(day), only, with_charges):
            try:
                yield decode_event(text), (charge or "").encode()
            except msgspec.DecodeError:
                raise HalfcentError(
                    f"the archive has a row of {written_day(day)} that is no settled event; "
                    "`halfcent audit --period` names it"
                ) from None

    def problem(self, archived: Mapping[str, Total]) -> str | None:
        """Say why these totals, by currency, are not the period's, if they are not."""
        replaced = [span for span in self.ranges if self.had_earlier_topic(span)]
        problem = self._difference_from_totals(archived)
        # A history that is loaded again has the same totals, and may have other metadata.
        if not problem and any(
            s.first < s.end and s.position not in self.positions for s in replaced
        ):
            problem = "may hold other events than the drift tables"
        if not problem:
            return None
        behind = self.offsets_behind
        causes = [f"it is behind by {behind:,} offsets; run `halfcent archive`"] if behind else []
        causes += [gap.describe() for gap in self.archive.gaps()[:3]]
        if replaced:
            causes.append(
                f"it has read an earlier topic named {replaced[0].place[0]}; if the app has "
                "started afresh since, archive into a new database"
            )
        otherwise = "if events are settling now, try again"
        if self.report["final"]:
            otherwise = f"run `halfcent audit --period {self.period.name}`"
        return f"The archive {problem}: {', and '.join(causes) or otherwise}"

    def had_earlier_topic(self, span: OffsetRange) -> bool:
        name, present = span.place[0], span.position.topic_id
        read = (position.topic_id for position in self.positions)
        return any(own != present and own.startswith(f"{name}:") for own in read)

    def _difference_from_totals(self, archived: Mapping[str, Total]) -> str | None:
        booked: defaultdict[str, Total] = defaultdict(Total)
        for row in self.report[APPLIED]:
            amounts = Decimal(row["settled_total"]), Decimal(row["drift"])
            booked[row["currency"]].add(Total(row["count"], *amounts))
        for currency in sorted({*booked, *archived}):
            if (has := archived.get(currency, Total())) != (should := booked[currency]):
                return (
                    f"has {has.events:,} events of {plain(has.settled)} {currency} in this "
                    f"period, and the drift tables have {should.events:,} "
                    f"of {plain(should.settled)}"
                )
        return None


@contextmanager
def open_period(settings: Settings, period: Period) -> Iterator[ArchivedPeriod]:
    with open_archive(settings) as archive, open_log(settings) as log:
        yield ArchivedPeriod(archive, log, settings, period)


def total_of(event: SettledEvent) -> Total:
    return Total(1, Decimal(event.settled_amount), Decimal(event.drift))


def value_of(event: SettledEvent, by: str, charge: bytes = b"") -> str | None:
    """Give its account, or a field of its metadata. A refund that lacks it has its charge's."""
    if (path := metadata_path(by)) is None:
        return event.account
    value = value_in(event.metadata, path)
    return value_in(decode_event(charge).metadata, path) if value is None and charge else value


def value_in(metadata: Raw, path: str) -> str | None:
    return name_of(find(members_of(metadata), path) or b"null")
