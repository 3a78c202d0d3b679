"""One partition with its tables in dictionaries: the worker's logic, with no broker."""

import json
import tomllib
from itertools import count

import msgspec

from halfcent.decoding.decoder import Decoder
from halfcent.policies.edition import CURRENT_EDITION
from halfcent.records.envelope import Chunk, Published, split_dead_letter
from halfcent.reports.totals import Totals
from halfcent.settings.model import Settings
from halfcent.settlement.partition import Layout, Partition
from halfcent.state.rows import Rows
from halfcent.state.stored import FORWARD, INPUT, TABLES
from tests.support.samples import encoded

NOON_MS = 1_800_014_400_000  # 2027-01-15 12:00 UTC
TOPIC_IDS = {"input": "in:1", "forward": "forward:2", "settled": "out:3", "rejected": "bad:4"}
WEIGHT_BYTES_MAX = 100_000
LAYOUT = Layout("halfcent", TOPIC_IDS, 1, 1, 256 * 1024, 1_000_000, 1_000_000)


def settings_of(config=""):
    settings = msgspec.convert(tomllib.loads(config), Settings)
    settings.check()
    return settings


class Offline:
    def __init__(self, config="", avro=None, tables=None, edition=CURRENT_EDITION, now_ms=NOON_MS):
        self.now_ms = now_ms
        self.tables = tables or {name: {} for name in TABLES}
        self._avro = avro
        self._offsets = count()
        self.restart(config, edition)

    def restart(self, config="", edition=CURRENT_EDITION):
        rulebook = settings_of(config).rulebook
        rulebook.edition = edition
        rows = {name: Rows(0, table, list(table)) for name, table in self.tables.items()}
        decoder, starts = Decoder(rulebook, self._avro, logs_warnings=True), {INPUT: 0, FORWARD: 0}
        self.partition = Partition(0, LAYOUT, rulebook, decoder, rows, starts, self.now_ms)

    def send(self, *values, headers=(), timestamps=None, horizon_ms=None):
        """Settle and commit. Gives the settled events, and the errors of the dead letters."""
        records = [
            Published(next(self._offsets), at, None, encoded(value), list(headers), 0)
            for value, at in zip(values, timestamps or [self.now_ms] * len(values), strict=True)
        ]
        chunk = Chunk(records, records[-1].offset + 1)
        horizon_ms = self.now_ms if horizon_ms is None else horizon_ms
        settled, rejected, self.part_count = [], [], 0
        for part in self.partition.parts_of(INPUT, chunk, WEIGHT_BYTES_MAX):
            outputs = self.partition.process(part, self.now_ms, horizon_ms)
            settled += [*outputs.settled, *outputs.shadow]
            rejected += outputs.rejected
            self.part_count += 1
        for name, changes in self.partition.take_changes(self.now_ms).items():
            for key, value in changes.items():
                self.tables[name].pop(key, None)  # the last written is last, as in a changelog
                if value is not None:
                    self.tables[name][key] = value
        self.raw_events = [value for _, value, _ in settled]
        self.keys = [key for key, _, _ in settled]
        self.headers = [own[:-1] for _, _, own in settled]  # the last names the app
        errors = [split_dead_letter(headers)[1] for _, _, headers in rejected]
        return [json.loads(event) for event in self.raw_events], errors

    def one(self, value, **options):
        """Gives the settled event, or the dead letter's error, or None for a duplicate."""
        events, errors = self.send(value, **options)
        return next(iter(events + errors), None)

    @property
    def totals(self):
        totals = Totals()
        totals.feed_all(self.tables["drift"])
        return totals

    @property
    def report(self):
        return self.totals.report({})
