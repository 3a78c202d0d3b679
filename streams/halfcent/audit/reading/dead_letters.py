"""Reading the dead letters."""

from collections import defaultdict

from xxhash import xxh3_64_digest

from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.output_topics import NEVER_MS, OutputTopics
from halfcent.audit.reading.snapshot import NO_INPUT, Snapshot
from halfcent.records.envelope import source_in, split_dead_letter


def digest_of(value: bytes | None) -> bytes:
    return xxh3_64_digest(value) if value is not None else b""


def read_dead_letters(snapshot: Snapshot, output: OutputTopics) -> int:
    """Gives the time after which no letter has expired."""
    uses = [use for of_partition in output.uses.values() for use in of_partition]
    lost_until = {use.topic: use.until_ms for use in uses if use.was_replaced}
    for span in output.spans:
        first_ms = NEVER_MS
        for chunk in snapshot.read(span.place, span.start, span.end):
            for record in chunk.records:
                first_ms = min(first_ms, record.timestamp or NEVER_MS)
                _add(snapshot, split_dead_letter(record.headers)[1], record.value)
        if span.has_expired:
            topic = span.place[0]
            last_use_ms = max(use.until_ms for use in uses if use.topic == topic)
            lost_until[topic] = max(lost_until.get(topic, 0), min(first_ms, last_use_ms))
    snapshot.expired.update(lost_until)

    unmatched = f"""
        SELECT l.key, c.standing FROM letters l LEFT JOIN causes c USING (key)
        WHERE c.standing IS NOT {Standing.WITHIN}
    """
    for key, known in snapshot.database.execute(unmatched):
        snapshot.judge_without_cause(key, known)
    return max(lost_until.values(), default=-1)


def _add(snapshot: Snapshot, fields: dict[str, str], value: bytes | None) -> None:
    error = defaultdict(str, fields)
    is_own = fields.get("app") in (None, snapshot.settings.app_id)
    if not is_own or error["topic"] not in (snapshot.topics.input, snapshot.topics.forward):
        return
    source = source_in(fields)
    key = snapshot.key_of(source)
    row = key, error["code"], None if "truncated" in error else digest_of(value)
    if key is None:
        snapshot.report.differ("forged", NO_INPUT, source=source)
    elif not snapshot.database.execute(
        "INSERT OR IGNORE INTO letters VALUES (?, ?, ?)", row
    ).rowcount:
        snapshot.report.differ("doubled", "it was rejected twice", source=source)
