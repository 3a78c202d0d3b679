"""Prometheus metrics.

A worker reports the committed figures of the partitions that it owns, so a sum over workers is
the app's total, wherever the partitions are. Prometheus has only floats: exact figures are in
the API.
"""

import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Protocol, SupportsFloat

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from halfcent.clock import now_ms
from halfcent.follower import Follower
from halfcent.records.rejection import Code
from halfcent.records.warning import WARNING_CODES
from halfcent.reports.terms import differing_terms
from halfcent.settings.model import Settings
from halfcent.state.stored import TOTAL
from halfcent.state.tally import KEY_LABELS


class WorkerStatus(Protocol):
    @property
    def problem(self) -> str | None: ...
    @property
    def owned_partitions(self) -> list[int]: ...
    @property
    def warnings(self) -> dict[str, str]: ...
    @property
    def is_stalled(self) -> bool: ...


_Family = type[CounterMetricFamily] | type[GaugeMetricFamily]
_Sample = tuple[Iterable[object], SupportsFloat]


def _family(
    kind: _Family, name: str, text: str, labels: tuple[str, ...], samples: Iterable[_Sample]
) -> Metric:
    family = kind(f"halfcent_{name}", text, labels=labels)
    for values, number in samples:
        family.add_metric([str(value) for value in values], float(number))
    return family


_counter = partial(_family, CounterMetricFamily)
_gauge = partial(_family, GaugeMetricFamily)

_PROGRESS_COUNTERS = {
    "settled": ("settled", "Transactions settled."),
    "duplicates": ("duplicates", "Repeats that were counted and not emitted."),
    "skipped": ("skipped", "Records that `only` under [input] left out."),
    "forwarded": ("forwarded", "Records forwarded to their home partition."),
    "expired_offsets": ("expired", "Input offsets that expired, or were compacted, unread."),
    "commits": ("commit", "Kafka transactions committed."),
}
_TALLY_METRICS = {
    "policy_events": (_counter, "count", "Events tallied."),
    "policy_ties": (_counter, "ties", "Exact ties met."),
    "drift": (_gauge, "drift", "Settled minus unrounded, in the currency's major unit."),
}
_CHARGED_METRICS = {
    "policy_checked": (_counter, "checked", "Events that say what their sender charged."),
    "policy_matched": (
        _counter,
        "matched",
        "Events that settle at just what their sender charged.",
    ),
    "deviation": (_gauge, "deviation", "Settled minus charged, in the currency's major unit."),
}


class WorkerCollector(Collector):
    def __init__(self, settings: Settings, status: WorkerStatus, follower: Follower) -> None:
        self._settings = settings
        self._status = status
        self._follower = follower

    def collect(self) -> Iterator[Metric]:
        owned = self._status.owned_partitions
        is_ready = self._status.problem is None
        yield _gauge("ready", "1 when all owned partitions are being worked.", (), [((), is_ready)])
        yield _gauge("owned_partitions", "Partitions owned.", (), [((), len(owned))])
        yield _gauge(
            "topic_compacted",
            "1 for an input or settled topic that is compacted, and so loses records.",
            ("topic",),
            [((topic,), 1) for topic in self._status.warnings],
        )
        differ = [((), bool(differing_terms(self._follower.totals)))]
        yield _gauge("terms_differ", "1 while partitions run under different terms.", (), differ)
        yield from self._progress(owned)
        yield from self._tallies(owned)
        # Budgets are about the whole app, so only one worker speaks of them.
        yield from self._budgets(0 in owned)

    def _progress(self, owned: list[int]) -> Iterator[Metric]:
        rows = [(n, p) for n, p in sorted(self._follower.totals.progress.items()) if n in owned]
        by = ("partition",)
        for name, (field, text) in _PROGRESS_COUNTERS.items():
            yield _counter(name, text, by, [((n,), getattr(p, field)) for n, p in rows])
        yield _counter(
            "rejected",
            "Records sent to the rejected topic.",
            ("partition", "code"),
            [((n, code), p.rejected.get(code, 0)) for n, p in rows for code in Code],
        )
        yield _counter(
            "warnings",
            "Warnings of settled events: a figure was not read, or looks mistaken.",
            ("partition", "code"),
            [((n, code), p.warnings.get(code, 0)) for n, p in rows for code in WARNING_CODES],
        )
        yield _gauge(
            "lag_offsets",
            "Offsets of the input and forward topics not yet committed.",
            by,
            [((n,), self._follower.lags.get(n, 0)) for n, _ in rows],
        )
        yield _gauge(
            "remembered_ids",
            "Identities in the duplicate window.",
            by,
            [((n,), p.remembered_ids) for n, p in rows],
        )
        now = time.time()
        yield _gauge(
            "duplicate_window_cut_short",
            "1 while the count of ids, and not the time, is what ends the duplicate window.",
            by,
            [((n,), p.cut_short_until_ms / 1000 > now) for n, p in rows],
        )
        yield _gauge(
            "duplicate_window_span_seconds",
            "Age of the oldest identity in the duplicate window.",
            by,
            [((n,), now - p.remembered_since_ms / 1000) for n, p in rows if p.remembered_since_ms],
        )

    def _tallies(self, owned: list[int]) -> Iterator[Metric]:
        totals = self._follower.totals
        rows = [
            ((number, *tally.key, currency), tally)
            for currency in totals.currencies()
            for number in owned
            for tally in totals.tallies(TOTAL, currency, number)
        ]
        checked = [(labels, tally) for labels, tally in rows if tally.checked]
        by = ("partition", *KEY_LABELS, "currency")
        for metrics, tallies in ((_TALLY_METRICS, rows), (_CHARGED_METRICS, checked)):
            for name, (family, field, text) in metrics.items():
                samples = [(labels, getattr(tally, field)) for labels, tally in tallies]
                yield family(name, text, by, samples)

    def _budgets(self, is_spokesman: bool) -> Iterator[Metric]:
        limits = self._settings.budgets if is_spokesman else {}
        budgets = self._follower.totals.budgets(limits, self._settings.budget_month(now_ms()))
        yield _gauge(
            "drift_budget",
            "The configured budget, in the currency's major unit.",
            ("currency",),
            [((currency,), limit) for currency, limit in limits.items()],
        )
        yield _gauge(
            "drift_budget_exceeded",
            "1 while a policy's applied drift is beyond its currency's budget.",
            ("policy", "currency"),
            [((budget["policy"], budget["currency"]), budget["exceeded"]) for budget in budgets],
        )
