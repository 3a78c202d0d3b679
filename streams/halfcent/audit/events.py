"""Reading the settled events, and finding which of them are to be audited."""

from collections import Counter
from functools import partial

import msgspec

from halfcent.audit.home import Home
from halfcent.audit.outputs import Output, Span
from halfcent.audit.recompute.arithmetic import units
from halfcent.audit.scratch import Standing
from halfcent.audit.snapshot import CLOCK_SKEW_MS, Snapshot
from halfcent.errors import HalfcentError, UnreachableError, shown
from halfcent.records.event import SettledEvent
from halfcent.records.home import home_partition
from halfcent.records.transaction import Transaction
from halfcent.state.stored import Checkpoint
from halfcent.state.window import identity_hash

decode_event = msgspec.json.Decoder(SettledEvent).decode

_OTHER_INPUTS_MAX = 100
_INDEXES = """
CREATE INDEX events_in_order ON events (home, clock);
CREATE INDEX events_by_key ON events (key);
CREATE INDEX events_by_identity ON events (identity);
"""
_MOVE_TO_CAUSE = """
UPDATE events SET home = c.home FROM causes c
WHERE events.home = :home AND c.key = events.key AND c.home != :home
    AND (c.identity IS NOT NULL OR NOT :may_lack_forwards)
"""
_SECOND_OUTCOMES = """
SELECT seq, key, id FROM events e
WHERE key IN (SELECT key FROM letters)
    OR EXISTS (SELECT 1 FROM events WHERE key = e.key AND seq < e.seq)
"""
_WITHOUT_CAUSE = """
SELECT seq, e.key, id, c.standing FROM events e LEFT JOIN causes c USING (key)
WHERE e.standing = 0 AND c.standing IS NOT 0
"""
_STRAND = """
INSERT INTO stranded SELECT seq FROM events
WHERE home = ? AND standing = 0 AND clock >= ? AND clock < ?
"""


def content_of(amount: str, currency: str, refund_of: str | None) -> str:
    """What a repeat has in common with its event. Raises ValueError."""
    return f"{amount and units(amount)} {currency} {refund_of or ''}"


def repeats(read: Transaction, content: str) -> bool:
    """A refund may have left its amount and its currency to its charge."""
    amount, currency, refund_of = content.split(" ", 2)
    return (
        (not read.amount or str(units(read.amount)) == amount)
        and read.currency in (currency, "")
        and refund_of == (read.refund_of or "")
    )


def read_events(snapshot: Snapshot, output: Output) -> None:
    others: Counter[str] = Counter()
    for span in output.spans:
        _read(snapshot, span, others)
    for topic, count in others.items():
        snapshot.report.notes.append(f"Left out: {count:,} events from {shown(topic, 255)}.")
    scratch = snapshot.scratch
    scratch.executescript(_INDEXES)
    # An event belongs to the partition that read its cause, unless a later forward has expired.
    for home in snapshot.homes.values():
        scratch.execute(
            _MOVE_TO_CAUSE, {"home": home.number, "may_lack_forwards": home.may_lack_forwards}
        )
    for seq, key, identifier in scratch.execute(_SECOND_OUTCOMES):
        message = "its input has another outcome too"
        snapshot.report.differ("doubled", message, identifier, snapshot.source_of(key))
        _set_standing(snapshot, seq, Standing.FALSE)
    for seq, key, identifier, known in scratch.execute(_WITHOUT_CAUSE):
        standing = snapshot.standing_without_cause(key) if known is None else known
        if standing == Standing.LATER:
            scratch.execute("REPLACE INTO later VALUES (?, ?)", [key, identifier])
        elif standing == Standing.FALSE:
            message = "no input accounts for it"
            snapshot.report.differ("forged", message, identifier, snapshot.source_of(key))
        else:
            continue  # its input has expired, or was read before the audit's beginning
        _set_standing(snapshot, seq, standing)
    for home in snapshot.homes.values():
        _find_beginning(snapshot, home, output)


def _read(snapshot: Snapshot, span: Span, others: Counter[str]) -> None:
    scratch, home_of = snapshot.scratch, partial(home_partition, partitions=snapshot.partitions)
    seq = scratch.execute("SELECT coalesce(max(seq), 0) FROM events").fetchone()[0]
    clock = 0  # a time that never runs backward, by which to merge one topic with the next
    for chunk in snapshot.read(*span[:3]):
        rows, bodies, refunds = [], [], []
        for record in chunk.records:
            try:
                event = decode_event(record.value or b"")
                refund_of = event.refund.of if event.refund else None
                units(event.amount)  # only an input may have none
                content = content_of(event.amount, event.currency, refund_of)
            except (msgspec.DecodeError, ValueError, RecursionError):
                where = f"{span.place[0]}/{span.place[1]}/{record.offset}"
                snapshot.report.differ("forged", f"{where} is not a settled event")
                continue
            key = snapshot.key_of(event.source)
            if key is None or key < 0:
                _note_foreign(snapshot, event, others)
                continue
            seq, at_ms = seq + 1, record.timestamp or 0
            clock = max(clock, at_ms)
            home = home_of((event.account or event.id).encode())
            identity = identity_hash(event.account, event.id)
            rows.append((seq, key, home, span.place[0], clock, at_ms, identity, content, event.id))
            bodies.append((seq, record.value))
            if refund_of:
                refunds.append((identity_hash(event.account, refund_of), seq))
        scratch.executemany("INSERT INTO refunds VALUES (?, ?)", refunds)
        scratch.executemany("INSERT INTO events VALUES (?, ?, ?, 0, ?, ?, ?, ?, ?, ?)", rows)
        scratch.executemany("INSERT INTO bodies VALUES (?, ?)", bodies)


def _note_foreign(snapshot: Snapshot, event: SettledEvent, others: Counter[str]) -> None:
    """The apps of several inputs may share a settled topic."""
    topic = event.source.partition("/")[0]
    is_possible = topic not in snapshot.topics and len(others) < _OTHER_INPUTS_MAX
    try:
        is_other_input = topic in others or (is_possible and snapshot.log.facts(topic))
    except UnreachableError:
        raise
    except HalfcentError:
        is_other_input = False  # its name is no topic's, or the ACLs hide it
    if is_other_input:
        others[topic] += 1
    else:
        snapshot.report.differ("forged", "no input accounts for it", event.id, event.source)


def _set_standing(snapshot: Snapshot, seq: int, standing: int) -> None:
    snapshot.scratch.execute("UPDATE events SET standing = ? WHERE seq = ?", [standing, seq])


def _find_beginning(snapshot: Snapshot, home: Home, output: Output) -> None:
    """Leave an unbroken run of the home's events up to the cut, and set the others aside."""

    def set_aside(condition: str, *values: object) -> int:
        return snapshot.scratch.execute(
            f"UPDATE events SET standing = 1 WHERE home = ? AND standing = 0 AND {condition}",
            [home.number, *values],
        ).rowcount

    def position(checkpoint: Checkpoint) -> tuple[int, int] | None:
        found: tuple[int, int] | None = snapshot.scratch.execute(
            "SELECT clock, seq FROM events WHERE key = ? AND standing = 0",
            [snapshot.key_of(checkpoint.next_source)],
        ).fetchone()
        return found

    if home.begin is home.cut:
        late_ms = (snapshot.since_ms or 0) + CLOCK_SKEW_MS
        set_aside("clock < ?", late_ms)
        return
    lost, hole_ms = _losses(snapshot, home, output)
    begin_ms = home.first_checkpoint.next_ms if home.first_checkpoint else 0
    snapshot.scratch.execute(_STRAND, [home.number, begin_ms, hole_ms])
    set_aside("clock < ?", hole_ms)
    if checkpoint := home.first_checkpoint:
        if found := position(checkpoint):
            set_aside("(clock, seq) < (?, ?)", *found)
            return
        if set_aside("clock < ?", checkpoint.next_ms):
            return  # older events are still there, so none of these has expired
    if lost:
        kept = (n for n, m in enumerate(home.marks) if isinstance(m, Checkpoint) and position(m))
        home.events_from = next(kept, None)
        snapshot.expired.update(lost)


def _losses(snapshot: Snapshot, home: Home, output: Output) -> tuple[set[str], int]:
    """Give the topics that have lost events of a home, and the end of the last gap they leave."""
    uses, lost, hole_ms = output.uses[home.number], set(), 0
    for number, use in enumerate(uses):
        spans = [span for span in output.spans if span.place[0] == use.topic]
        if use is uses[-1] and spans:
            spans = [spans[home.cut.settled_partition % len(spans)]]
        is_used = use.until_ms > home.begin.decided_ms
        if not (is_used and (use.was_replaced or any(span.has_expired for span in spans))):
            continue
        lost.add(use.topic)
        if number:
            (first_ms,) = snapshot.scratch.execute(
                "SELECT min(clock) FROM events WHERE home = ? AND topic = ?",
                [home.number, use.topic],
            ).fetchone()
            hole_ms = max(hole_ms, min(first_ms or use.until_ms, use.until_ms))
    return lost, hole_ms
