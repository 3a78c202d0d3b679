"""Reading the settled events, and finding which of them are to be audited."""

from collections import Counter

import msgspec

from halfcent.audit.arithmetic import units
from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.output_topics import NEVER_MS, OutputTopics, Span
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import CLOCK_SKEW_MS, NO_INPUT, Snapshot
from halfcent.errors import HalfcentError, UnreachableError, shown
from halfcent.records.avro import as_json
from halfcent.records.envelope import app_of, number_of
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.topic_id import topic_id_of
from halfcent.records.transaction import Transaction, home_partition
from halfcent.reports.outputs import apps_of_books
from halfcent.state.stored import Checkpoint
from halfcent.state.tally import SHADOW
from halfcent.state.window import identity_hash

_OTHER_INPUTS_MAX = 100
_INDEXES = """
CREATE INDEX events_in_order ON events (partition, clock, turn);
CREATE INDEX events_by_key ON events (key);
CREATE INDEX events_by_identity ON events (identity);
"""
_INSERT = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_ONE_CLOCK_FOR_BOTH_TOPICS = f"""
UPDATE events SET clock = latest.clock FROM (
    SELECT seq, max(clock) OVER (PARTITION BY partition ORDER BY turn) AS clock FROM events
    WHERE is_numbered AND standing = {Standing.WITHIN}
) latest WHERE events.seq = latest.seq AND events.clock != latest.clock
"""
_NUMBERED_FROM_THE_END = f"""
SELECT turn FROM events WHERE partition = ? AND is_numbered AND standing = {Standing.WITHIN}
ORDER BY turn DESC
"""
_NOTE_UNUSUAL = f"""
INSERT INTO unusual_events SELECT seq FROM events e LEFT JOIN causes c USING (key)
WHERE c.standing IS NOT {Standing.WITHIN} OR c.partition != e.partition
"""
_MOVE_TO_CAUSE = """
UPDATE events SET partition = c.partition FROM causes c
WHERE events.partition = :partition AND c.key = events.key AND c.partition != :partition
    AND (c.identity IS NOT NULL OR NOT :may_lack_forwards) AND events.seq IN unusual_events
"""
_SECOND_OUTCOMES = f"""
SELECT seq, key, id FROM events e
WHERE key IN (SELECT key FROM letters UNION SELECT key FROM events GROUP BY 1 HAVING count(*) > 1)
    AND (key IN (SELECT key FROM letters)
        OR EXISTS (SELECT 1 FROM events WHERE key = e.key AND seq < e.seq))
    AND standing = {Standing.WITHIN}
ORDER BY +seq
"""
_ALSO_BY_OTHERS = "SELECT key, id, app_id FROM settled_by_others JOIN events USING (key)"
_WITHOUT_CAUSE = f"""
SELECT seq, e.key, id, c.standing FROM events e LEFT JOIN causes c USING (key)
WHERE seq IN unusual_events AND e.standing = {Standing.WITHIN}
    AND c.standing IS NOT {Standing.WITHIN}
ORDER BY seq
"""
_NOTE_BEFORE_GAP = f"""
INSERT INTO events_before_gap SELECT seq FROM events
WHERE partition = ? AND standing = {Standing.WITHIN} AND clock >= ? AND clock < ?
"""


def content_of(amount: str, currency: str, refund_of: str | None) -> str:
    """What a repeat has in common with its event. Raises ValueError."""
    return f"{amount and units(amount)} {currency} {refund_of or ''}"


def repeats(read: Transaction, event: SettledEvent) -> bool:
    """Whether an input repeats an event. A refund may omit its amount and its currency."""
    content = content_of(event.amount, event.currency, event.refund.of if event.refund else None)
    amount, currency, refund_of = content.split(" ", 2)
    return (
        (not read.amount or str(units(read.amount)) == amount)
        and read.currency in (currency, "")
        and refund_of == (read.refund_of or "")
        and read.void_of == event.void_of
    )


def read_events(snapshot: Snapshot, output: OutputTopics) -> None:
    others: Counter[str] = Counter()
    # An earlier app's events are not audited. They tell which inputs are repeats.
    for span in output.inherited_spans:
        _read(snapshot, span, Standing.EARLIER, others, span.place[0] in output.shadows)
    for span in output.spans:
        _read(snapshot, span, Standing.WITHIN, others, span.place[0] in output.shadows)
    for origin, count in others.items():
        snapshot.report.notes.append(f"Left out: {count:,} events from {origin}.")
    snapshot.database.executescript(_INDEXES)


def choose_events(snapshot: Snapshot, output: OutputTopics) -> None:
    """Give each event its partition and its standing, once the inputs and letters are read too."""
    database = snapshot.database
    database.execute(_NOTE_UNUSUAL)
    # An event belongs to the partition that read its cause, unless a later forward has expired.
    for partition in snapshot.partitions.values():
        database.execute(
            _MOVE_TO_CAUSE,
            {"partition": partition.number, "may_lack_forwards": partition.may_lack_forwards},
        )
    for seq, key, identifier in database.execute(_SECOND_OUTCOMES):
        snapshot.differ("doubled", "its input has another outcome too", key, identifier)
        _set_standing(snapshot, seq, Standing.INVALID)
    for key, identifier, app_id in database.execute(_ALSO_BY_OTHERS):
        snapshot.differ("doubled", f"app {shown(app_id, 255)} has settled it too", key, identifier)
    for seq, key, identifier, known in database.execute(_WITHOUT_CAUSE):
        standing = snapshot.judge_without_cause(key, known, identifier)
        # Any other's input has expired, or was read before the audit's beginning.
        if standing in (Standing.LATER, Standing.INVALID):
            _set_standing(snapshot, seq, standing)
    if output.shadows:
        database.execute(_ONE_CLOCK_FOR_BOTH_TOPICS)
    for partition in snapshot.partitions.values():
        _find_beginning(snapshot, partition, output)


def _read(
    snapshot: Snapshot, span: Span, standing: Standing, others: Counter[str], is_shadow: bool
) -> None:
    database, topic = snapshot.database, span.place[0]
    own_apps = (None, *apps_of_books(snapshot.totals, snapshot.settings.app_id))
    seq = database.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0]
    clock = 0
    for chunk in snapshot.read(span.place, span.start, span.end):
        rows, bodies, refunds = [], [], []
        for record in chunk.records:
            try:
                event = decode_event(value := as_json(record.value))
                units(event.amount)  # an input may omit its amount, but an event may not
            except (msgspec.DecodeError, ValueError, RecursionError):
                where = f"{topic}/{span.place[1]}/{record.offset}"
                if standing == Standing.WITHIN:
                    snapshot.report.differ("forged", f"{where} is not a settled event")
                continue
            key = snapshot.key_of(event.source)
            if key is None or key < 0:
                if standing == Standing.WITHIN:
                    _note_foreign(snapshot, event, others)
                continue
            if (app_id := app_of(record)) not in own_apps:
                database.execute("REPLACE INTO settled_by_others VALUES (?, ?)", [key, app_id])
                if len(others) < _OTHER_INPUTS_MAX:
                    others[f"app {shown(app_id or '', 255)}"] += 1
                continue
            seq, at_ms = seq + 1, record.timestamp or 0
            clock = max(clock, at_ms)
            partition = home_partition(event.key, snapshot.partition_count)
            identity = identity_hash(event.account, event.id)
            if event.shadow != is_shadow and standing == Standing.WITHIN:
                snapshot.differ("wrong", f"it does not belong in {topic}", key, event.id)
            turn = (seq, False) if (number := number_of(record)) is None else (number, True)
            rows.append(
                (seq, key, partition, standing, topic, clock, at_ms, identity, event.id, *turn)
            )
            bodies.append((seq, value))
            if event.refund and event.refund.of:
                refunds.append((identity_hash(event.account, event.refund.of), seq))
        database.executemany("INSERT INTO refunds VALUES (?, ?)", refunds)
        database.executemany(_INSERT, rows)
        database.executemany("INSERT INTO bodies VALUES (?, ?)", bodies)


def _note_foreign(snapshot: Snapshot, event: SettledEvent, others: Counter[str]) -> None:
    """The apps of several inputs may share a settled topic."""
    topic = event.source.partition("/")[0]
    origin = shown(topic, 255)
    is_possible = topic not in snapshot.topics and len(others) < _OTHER_INPUTS_MAX
    try:
        is_other_input = origin in others or (is_possible and snapshot.log.facts(topic))
    except UnreachableError:
        raise
    except HalfcentError:
        is_other_input = False  # its name is no topic's, or the ACLs hide it
    if is_other_input:
        others[origin] += 1
    else:
        snapshot.report.differ("forged", NO_INPUT, event.id, event.source)


def _set_standing(snapshot: Snapshot, seq: int, standing: int) -> None:
    snapshot.database.execute("UPDATE events SET standing = ? WHERE seq = ?", [standing, seq])


def _find_beginning(snapshot: Snapshot, partition: AuditedPartition, output: OutputTopics) -> None:
    """Leave an unbroken run of the partition's events up to the cut, and set the others aside."""

    def set_aside(condition: str, *values: object) -> int:
        return snapshot.database.execute(
            f"UPDATE events SET standing = {Standing.EARLIER} "
            f"WHERE partition = ? AND standing = {Standing.WITHIN} AND {condition}",
            [partition.number, *values],
        ).rowcount

    def position(checkpoint: Checkpoint) -> tuple[int, int] | None:
        found: tuple[int, int] | None = snapshot.database.execute(
            f"SELECT clock, turn FROM events WHERE key = ? AND standing = {Standing.WITHIN}",
            [snapshot.key_of(checkpoint.next_source)],
        ).fetchone()
        return found

    if partition.begin is partition.cut:
        late_ms = (snapshot.since_ms or 0) + CLOCK_SKEW_MS
        set_aside("clock < ?", late_ms)
        return
    lost, gap_end_ms = _losses(snapshot, partition, output)
    if (gap := _last_gap_in_numbers(snapshot, partition, output)) is not None:
        # The two topics expire each at its own pace, so older events may be left in one of them.
        lost |= {span.place[0] for span in output.spans if span.has_expired} or set(output.shadows)
        older = f"NOT is_numbered OR turn < {gap}"
        snapshot.database.execute(
            f"{_NOTE_BEFORE_GAP} AND ({older})", [partition.number, partition.begin_ms, NEVER_MS]
        )
        set_aside(f"({older})")
    checkpoint = partition.begin if isinstance(partition.begin, Checkpoint) else None
    begin_ms = checkpoint.next_ms if checkpoint else 0
    snapshot.database.execute(_NOTE_BEFORE_GAP, [partition.number, begin_ms, gap_end_ms])
    set_aside("clock < ?", gap_end_ms)
    if checkpoint:
        if found := position(checkpoint):
            set_aside("(clock, turn) < (?, ?)", *found)
            return
        if set_aside("clock < ?", checkpoint.next_ms) and gap is None:
            return  # older events are still there, so none of these has expired
    if lost:
        kept = (
            n for n, m in enumerate(partition.marks) if isinstance(m, Checkpoint) and position(m)
        )
        partition.events_from = next(kept, None)
        snapshot.expired.update(lost)


def _last_gap_in_numbers(
    snapshot: Snapshot, partition: AuditedPartition, output: OutputTopics
) -> int | None:
    """Give the number of the last audited event that has expired under `live_from`, if one has."""
    first = next((own.settled for own in partition.own_terms if own.terms.live_from), None)
    ids = [
        topic_id_of(name, facts.id)
        for name in output.shadows
        if (facts := snapshot.log.facts(name))
    ]
    was_deleted = partition.cut.topic_ids.get(SHADOW) not in ids
    may_lack = was_deleted or any(span.has_expired for span in output.spans)
    if first is None or not may_lack:
        return None
    wanted = partition.cut.settled - 1
    for (number,) in snapshot.database.execute(_NUMBERED_FROM_THE_END, [partition.number]):
        if number != wanted:
            break
        wanted -= 1
    return wanted if wanted >= max(first, partition.begin.settled) else None


def _losses(
    snapshot: Snapshot, partition: AuditedPartition, output: OutputTopics
) -> tuple[set[str], int]:
    """Give the topics that have lost events of a partition, and when the last gap ends."""
    uses, lost, gap_end_ms = output.uses[partition.number], set(), 0
    for number, use in enumerate(uses):
        spans = [span for span in output.spans if span.place[0] == use.topic]
        if use is uses[-1] and spans:
            spans = [spans[partition.cut.settled_partition % len(spans)]]
        is_used = use.until_ms > partition.begin.decided_ms
        if not (is_used and (use.was_replaced or any(span.has_expired for span in spans))):
            continue
        lost.add(use.topic)
        if number:
            (first_ms,) = snapshot.database.execute(
                "SELECT min(clock) FROM events WHERE partition = ? AND topic = ?",
                [partition.number, use.topic],
            ).fetchone()
            gap_end_ms = max(gap_end_ms, min(first_ms or use.until_ms, use.until_ms))
    return lost, gap_end_ms
