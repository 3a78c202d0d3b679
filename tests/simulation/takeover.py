"""Handing the input to a new app, with halfcent's own decisions and rows."""

from dataclasses import replace

from halfcent.client.creation import partitions_for
from halfcent.reports.outputs import output_topics
from halfcent.state import takeover
from halfcent.worker.earlier_apps import EarlierApp
from halfcent.worker.takeover import handing_rows
from tests.simulation.cluster import Cluster
from tests.simulation.recovery import Reader
from tests.simulation.tables import read_totals

_NEW_ID = "successor"


def try_to_take_over(old):
    """Give the new app's cluster, or None while the old one has forwards to settle.

    Either way the old app's workers are killed, and then started again.
    """
    for task in old.tasks.values():
        task.stop()
    log, settings = old.log, old.config.settings
    totals = read_totals(log, settings.topics)
    offsets = takeover.input_offsets(totals.progress, totals.starts())
    facts = {topic: log.facts(topic) for topic in settings.topics}
    app = EarlierApp(settings, facts, totals, 0, offsets)
    new = None
    if not _at_once(app.unsettled_forwards(Reader(log))):
        app.input_offsets = _at_once(app.next_offsets(Reader(log)))
        new = _begin(old, app)
    for number, task in list(old.tasks.items()):
        old.assign(number, task.worker)
    return new


def _begin(old, app):
    log, now_ms, topics = old.log, old.clock.now_ms, app.settings.topics
    config = replace(old.config, app_id=_NEW_ID, start_from=f"app:{app.settings.app_id}")
    if old.chance.random() < 0.5:
        log.grow(topics.input, app.homes + 1)
    homes = partitions_for(config.settings, {name: log.facts(name) for name in topics})
    has_books = app.settles_into(topics.settled)
    oracle = old.oracle.hand_over(topics.input, homes, log, has_books)
    new = Cluster(old.chance, old.clock, log, old.disks, old.plan, config, oracle, homes)
    ends = {
        f"{topic}:{log.facts(topic).id}/{place[1]}": log.end(place)
        for topic in sorted({*topics.of_events, topics.rejected, *output_topics(app.totals)})
        for place in log.places(topic)
    }
    starts, lasts = handing_rows(config.settings, homes, app, ends, now_ms)
    for changes in starts.values():
        oracle.reported.feed_all(changes)
    log.commit(
        {
            (topic, number): [(now_ms, key, value, []) for key, value in changes.items()]
            for topic, rows in [(config.settings.topics.drift, starts), (topics.drift, lasts)]
            for number, changes in rows.items()
        }
    )
    return new


def _at_once(coroutine):
    try:
        while True:
            coroutine.send(None)
    except StopIteration as end:
        return end.value
