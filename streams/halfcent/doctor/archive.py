"""Whether the archive can be written, and how far behind it is."""

from collections.abc import Iterator

from halfcent.archive.opening import NoArchiveError, open_archive
from halfcent.archive.outputs import AppOutputs
from halfcent.clock import now_ms
from halfcent.doctor.check import ERROR, OK, WARNING, Cluster, Finding, from_error
from halfcent.doctor.state import first_time_ms

_HOUR_MS = 3_600_000
_RUN_IT = "Run `halfcent archive`, and keep it running"


def check_archive(cluster: Cluster) -> Iterator[Finding]:
    settings = cluster.settings
    if settings.archive_url is None:
        return
    outputs = AppOutputs(settings, cluster.log)
    ranges = outputs.offset_ranges() if settings.topics.drift in cluster.facts else []
    try:
        with open_archive(settings, is_for_writing=True) as database:
            archive = database.of_apps(outputs.app_ids)
            positions, gaps = archive.positions(), archive.gaps()
    except NoArchiveError as error:
        yield from_error(error, WARNING)
        return
    findings = [Finding(WARNING, gap.describe(), "Restore them from a copy") for gap in gaps[:3]]
    lag, oldest_ms = 0, now_ms()
    for span in ranges:
        if unread := span.unread(positions):
            start, lag = max(cluster.log.start(span.place), unread.start), lag + len(unread)
            if unread.start < start:
                message = f"records of {span.name} have expired before they were archived"
                findings.append(Finding(ERROR, message, _RUN_IT))
            oldest_ms = min(oldest_ms, first_time_ms(cluster, span.place, start, unread.stop))
    if (waited_ms := now_ms() - oldest_ms) > _HOUR_MS:
        message = f"the oldest record that is not archived has waited {waited_ms / _HOUR_MS:.1f} h"
        findings.append(Finding(WARNING, message, _RUN_IT))
    yield from findings or [Finding(OK, f"it answers, and {lag:,} offsets wait to be archived")]
