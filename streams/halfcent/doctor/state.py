"""Whether a worker could go on from the stored state, and before its input expires."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from halfcent.client.log import places_of, read_totals
from halfcent.client.topics import TopicFacts, repartitioned
from halfcent.clock import now_ms
from halfcent.doctor.check import ERROR, OK, WARNING, Cluster, Finding
from halfcent.errors import how_to_install
from halfcent.reports.terms import (
    carries_left_behind,
    check_app_live_from,
    departures,
    differing_terms,
)
from halfcent.reports.totals import Totals
from halfcent.settings.model import EARLIEST
from halfcent.state.takeover import taken_over
from halfcent.wire.reader import Place
from halfcent.worker import beginning, guards

_HOUR_MS = 3_600_000
_SHORT_RETENTION_MS = 24 * _HOUR_MS
_FULL_ACCESS = os.R_OK | os.W_OK | os.X_OK


def check_state(cluster: Cluster) -> Iterator[Finding]:
    settings, log, totals = cluster.settings, cluster.log, _totals(cluster)
    if log.run(beginning.check_beginning(settings)):
        start = settings.start_from or EARLIEST
        yield Finding(OK, f"app {settings.app_id} is new, and begins at {start}")
        events = places_of(log, settings.topics.settled)
        asks_for_all = settings.start_from == EARLIEST
        if asks_for_all and log.run(beginning.was_settled(settings, log.reader, events)):
            message = f"it would SETTLE AGAIN what {settings.topics.settled} already holds"
            remedy = "Unless that is meant, check --app-id, or set start_from to app:OLD_ID"
            yield Finding(WARNING, message, remedy)
        offsets = _positions(cluster)
        for problem in log.run(beginning.repeated_input(settings, log.reader, offsets)):
            remedy = "Unless that is meant, set start_from to app:OLD_ID"
            yield Finding(WARNING, f"it would SETTLE AGAIN what {problem}", remedy)
        for stretch in log.run(beginning.skipped_input(settings, log.reader, offsets)):
            remedy = f"To settle them, set start_from to app:{stretch.app_id}"
            remedy = "Publish them again from their source" if stretch.has_expired else remedy
            yield Finding(WARNING, f"it would SKIP input: {stretch.describe()}", remedy)
        return
    if successor := totals.successor():
        raise taken_over(settings.app_id, successor.app_id)
    if missing := [name for name in settings.topics.changelogs if name not in cluster.facts]:
        raise guards.recreated(missing[0])
    known = {name: cluster.facts.get(name, TopicFacts("", 0)) for name in settings.topics}
    homes = known[settings.topics.drift].partitions
    for row in totals.progress.values():
        guards.check_same_topics(settings, row.topic_ids, guards.topic_ids(settings, known))
        if row.partitions != homes:
            raise repartitioned(f"the app began with {row.partitions}, and has {homes}")
    settled = sum(row.settled for row in totals.progress.values())
    yield Finding(OK, f"app {settings.app_id} has settled {settled:,}, and can go on")
    if cut_short := totals.cut_short(now_ms()):
        message = f"the duplicate window of partition {', '.join(map(str, cut_short))} is cut short"
        yield Finding(WARNING, message, "Raise duplicate_window_ids")


def check_terms(cluster: Cluster) -> Iterator[Finding]:
    rulebook, totals, findings = cluster.settings.rulebook, _totals(cluster), []
    check_app_live_from(rulebook, totals)
    if differing := differing_terms(totals):
        message = f"partitions run under different terms: {', '.join(differing)}"
        findings.append(Finding(WARNING, message, "Give every worker the same configuration"))
    if changes := departures(rulebook, totals):
        message = f"the configuration differs from the stored terms: {', '.join(changes)}"
        remedy = "Nothing, if that is meant. Under traffic, change a policy with a dated rule"
        findings.append(Finding(WARNING, message, remedy))
    remedy = "To go on with them, keep the policy as it is, and add the new one under another name"
    findings += [Finding(WARNING, own, remedy) for own in carries_left_behind(rulebook, totals)]
    yield from findings or [Finding(OK, "no stored terms differ from the configuration")]


def check_retention(cluster: Cluster) -> Iterator[Finding]:
    names, log, findings = cluster.settings.topics, cluster.log, []
    read = _positions(cluster)
    lag = 0
    for topic in filter(cluster.facts.__contains__, (names.input, names.forward)):
        retention_ms = int(cluster.configs.get(topic, {}).get("retention.ms") or -1)
        oldest_ms = now_ms()
        for place in places_of(log, topic):
            start, end = log.start(place), log.stable_end(place)
            position = read.get(place, start)
            if position < start:
                message = f"offsets {position} to {start - 1} of {topic}/{place[1]} expired unread"
                remedy = "Publish them again from their source, and raise the retention"
                findings.append(Finding(ERROR, message, remedy))
            lag += max(end - max(position, start), 0)
            oldest_ms = min(oldest_ms, first_time_ms(cluster, place, max(position, start), end))
        waited_ms = now_ms() - oldest_ms
        if 0 <= retention_ms < max(2 * waited_ms, _SHORT_RETENTION_MS):
            message = (
                f"{topic} keeps records for {retention_ms / _HOUR_MS:.3g} h, and its oldest unread "
                f"one has waited {waited_ms / _HOUR_MS:.2f} h"
            )
            remedy = "Raise its retention.ms beyond any outage, and keep workers running"
            findings.append(
                Finding(ERROR if waited_ms > retention_ms else WARNING, message, remedy)
            )
        if int(cluster.configs.get(topic, {}).get("retention.bytes") or -1) >= 0:
            message = f"{topic} has a retention.bytes, so a backlog may expire at any age"
            findings.append(Finding(WARNING, message, "Remove it, or make it room for any outage"))
    yield from findings or [Finding(OK, f"{lag:,} offsets wait, and none is near its retention")]


def _positions(cluster: Cluster) -> dict[Place, int]:
    """Give where a worker would read on. Elsewhere it would begin at the oldest record."""
    settings, log, totals = cluster.settings, cluster.log, _totals(cluster)
    names, inputs = settings.topics, places_of(log, settings.topic)
    starts = totals.starts()
    if not totals.progress and not starts:
        return log.run(beginning.first_offsets(settings, log.reader, inputs)) if inputs else {}
    read = {names.place_of(n, o): at for n, s in starts.items() for o, at in s.offsets.items()}
    for number, row in totals.progress.items():
        # A partition that the input has gained is owed from its first offset.
        for origin, place in names.sources(number, row.partitions, len(inputs)).items():
            read[place] = row.offsets.get(origin, 0)
    return read


def _totals(cluster: Cluster) -> Totals:
    if cluster.totals is None:
        has_state = cluster.settings.topics.drift in cluster.facts
        cluster.totals = read_totals(cluster.settings) if has_state else Totals()
    return cluster.totals


def first_time_ms(cluster: Cluster, place: Place, start: int, end: int) -> int:
    records = (record for chunk in cluster.log.read(place, start, end) for record in chunk.records)
    first = next(records, None)
    at_ms = (first.timestamp if first else None) or 0
    return at_ms if at_ms > 0 else now_ms()


def check_state_dir(state_dir: str, app_id: str) -> Finding:
    """Whether a worker could use it. This creates nothing, and takes no lock."""
    if not find_spec("rocksdict"):
        return Finding(ERROR, "it needs the extra `disk`", f"Add it: {how_to_install('disk')}")
    try:
        path = Path(state_dir).expanduser().absolute() / app_id
    except RuntimeError:
        return Finding(ERROR, f"{state_dir} starts at no known home", "Write the path in full")
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not os.path.isdir(nearest):  # noqa: PTH112  # Path's own raises where it may not look
        return Finding(ERROR, f"{nearest} is not a directory", "Choose another state_dir")
    needs = {nearest: os.W_OK | os.X_OK, path / "lock": os.W_OK}
    needs |= dict.fromkeys(
        sorted(path.glob("partition-*")) if nearest == path else (), _FULL_ACCESS
    )
    for place, mode in needs.items():
        if os.path.lexists(place) and not os.access(place, mode):
            remedy = "Let the worker's user write there, or choose another state_dir"
            return Finding(ERROR, f"this user cannot write to {place}", remedy)
    return Finding(OK, f"{path} can be {'written' if nearest == path else 'created'}")
