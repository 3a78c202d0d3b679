"""Handing the input to a new app, with halfcent's own decisions and rows."""

from dataclasses import replace

from halfcent.state import takeover
from halfcent.worker.earlier_apps import EarlierApp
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
        new = _begin(old, app)
    for number, task in list(old.tasks.items()):
        old.assign(number, task.worker)
    return new


def _begin(old, app):
    log, now_ms, topics = old.log, old.clock.now_ms, app.settings.topics
    homes = log.facts(topics.input).partitions  # more than the old app's, if the input has grown
    config = replace(old.config, app_id=_NEW_ID, start_from=f"app:{app.settings.app_id}")
    oracle = old.oracle.hand_over(topics.input, homes, log)
    new = Cluster(old.chance, old.clock, log, old.disks, old.plan, config, oracle, homes)
    outputs = {topics.settled, topics.rejected, *app.totals.output_topics()}
    ends = {place: log.end(place) for topic in sorted(outputs) for place in log.places(topic)}
    starts = takeover.start_rows(homes, app.input_offsets, ends)
    lasts = takeover.successor_rows(app.homes, app.totals.progress, _NEW_ID, ends, now_ms)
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
