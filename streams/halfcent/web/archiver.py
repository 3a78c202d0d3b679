"""An archiver's probes and metrics."""

from collections.abc import Iterator

from aiohttp import web
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from halfcent.archive.status import ArchiverStatus
from halfcent.web.common import Metrics, guarded_application, liveness, readiness

_GAUGES = {
    "lag_offsets": "Offsets of the settled and rejected topics that are not archived yet.",
    "behind_seconds": "Time since the archive last had all there was, or since the start.",
    "gaps": "Stretches of records that Kafka lost before they were archived.",
}


class _ArchiverCollector(Collector):
    def __init__(self, status: ArchiverStatus) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        for name, text in _GAUGES.items():
            yield GaugeMetricFamily(f"halfcent_archive_{name}", text, getattr(self._status, name))
        rows = CounterMetricFamily("halfcent_archive_rows", "Rows stored.", labels=["table"])
        for table, count in self._status.added.items():
            rows.add_metric([table], count)
        yield rows


def archiver_application(status: ArchiverStatus, token: str | None) -> web.Application:
    collected = Metrics(_ArchiverCollector(status))

    async def live(_: web.Request) -> web.Response:
        return liveness(status.is_stalled)

    async def ready(_: web.Request) -> web.Response:
        return readiness(status.problem)

    async def metrics(_: web.Request) -> web.Response:
        return collected.response()

    application = guarded_application(token)
    application.add_routes(
        [web.get("/livez", live), web.get("/readyz", ready), web.get("/metrics", metrics)]
    )
    return application
