"""Recomputing one partition's events in the order of settlement, and then checking its tables."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, islice
from operator import attrgetter

from msgspec import Struct

from halfcent.audit.laws.events import Laws
from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.inputs import Cause
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.reading.terms import TermsHistory, TermsPeriod
from halfcent.audit.recompute.balances import Balances, RunningTotals
from halfcent.audit.recompute.booking import Bookings
from halfcent.audit.recompute.case import Remembered
from halfcent.audit.recompute.figures import no_figures
from halfcent.audit.recompute.originals import Originals
from halfcent.audit.recompute.recount import Recount, is_opaque
from halfcent.audit.tables.carries import faults_of_carries, faults_of_charges
from halfcent.audit.tables.days import BookedDays
from halfcent.audit.tables.drift import faults_of_history, faults_of_totals
from halfcent.errors import ConfigError
from halfcent.records.event import SettledEvent, decode_event
from halfcent.records.rejection import Rejection
from halfcent.records.transaction import Transaction, home_partition
from halfcent.state.stored import Checkpoint, Counts

_IN_ORDER = f"""
SELECT e.key, e.at_ms, b.value, c.* FROM events e INDEXED BY events_in_order
JOIN bodies b USING (seq) LEFT JOIN causes c USING (key)
WHERE e.partition = ? AND e.standing = {Standing.WITHIN} ORDER BY e.clock, e.turn
"""
_WITHOUT_CAUSE = f"""
SELECT CASE WHEN seq IN unusual_events AND key NOT IN (SELECT key FROM causes)
    THEN (SELECT value FROM bodies WHERE seq = e.seq) END
FROM events e INDEXED BY events_in_order
WHERE partition = ? AND standing = {Standing.WITHIN} ORDER BY clock, turn
"""
_BEFORE_GAP = """
SELECT e.partition, e.at_ms, b.value, c.* FROM events_before_gap
JOIN events e USING (seq) JOIN bodies b USING (seq)
LEFT JOIN causes c ON c.key = e.key AND c.partition = e.partition
"""
_BATCH_EVENTS = 64


class _EventToCheck(Struct, gc=False):
    event: SettledEvent
    at_ms: int
    period: TermsPeriod
    cause: Transaction | None
    faults: list[str]
    policy: str | None = None
    """The policy that its input chooses."""


def check_partition(snapshot: Snapshot, number: int) -> None:
    partition = snapshot.partitions[number]
    report, carries = snapshot.report, RunningTotals(snapshot.database, partition.number)
    (count,) = snapshot.database.execute(
        f"SELECT count(*) FROM events WHERE partition = ? AND standing = {Standing.WITHIN}",
        [partition.number],
    ).fetchone()
    first_number, balances = partition.cut.settled - count, Balances(snapshot.database, partition)
    last_unknown = _find_last_opaque(snapshot, partition, first_number)
    if last_unknown >= 0 or not partition.is_whole:
        last_unknown = max(last_unknown, _rehearse(snapshot, first_number, carries, balances))

    laws = Laws(snapshot.database, number, partition.is_whole, report)
    recount = Recount(partition.terms_history, _remembered(snapshot, carries, balances), laws.check)
    # The totals are added up from `anchor`: the first mark after which every event is known.
    unreached = {mark.next_source: mark for mark in partition.marks if isinstance(mark, Checkpoint)}
    anchor: Counts | None = (
        partition.begin if partition.events_from == 0 and last_unknown < 0 else None
    )
    counted, are_amounts_right = 0, True
    bookings, days = Bookings(partition.terms_history), BookedDays(partition)
    for position, entry in enumerate(_events_to_check(snapshot, partition, first_number)):
        event, at_ms, period, cause = entry.event, entry.at_ms, entry.period, entry.cause
        recount.remembered.knows_remainders = position > last_unknown
        checkpoint = unreached.pop(event.source, None)
        if checkpoint and anchor is None and position > last_unknown:
            anchor, counted, recount.figures = checkpoint, 0, no_figures()
        counted, unknown_ties = counted + 1, recount.unknown_ties
        faults = entry.faults + recount.check(event, period, cause, entry.policy)
        if are_amounts_right := are_amounts_right and not faults:
            days.add(event, at_ms)
        if faults := faults + bookings.faults(event, at_ms, period, cause):
            report.differ("wrong", "; ".join(faults), (cause or event).id, event.source)
        if recount.unknown_ties > unknown_ties:
            anchor = None  # whether it met a tie is not known, so the totals begin after it
    report.checked["settled"] += count
    report.without_charge += recount.without_charge
    report.without_original += recount.without_original
    report.only_bounded += recount.only_bounded
    for source, checkpoint in unreached.items():
        if not partition.has_all_events_of(0) and checkpoint.settled >= first_number and count:
            report.differ("table", "it was settled, and older events remain", source=source)

    report.differ_in_tables(faults_of_history(partition))
    has_all_events = partition.is_whole and not first_number and are_amounts_right
    report.differ_in_tables(days.faults(has_all_events))
    report.differ_in_tables(faults_of_carries(partition, carries))
    report.differ_in_tables(faults_of_charges(balances))
    if partition.events_from == 0 and anchor is not partition.begin:
        report.check_count(
            number, "settled", partition.cut.settled, partition.begin.settled + count
        )
    if anchor is not None:
        report.check_count(number, "settled", partition.cut.settled, anchor.settled + counted)
        report.differ_in_tables(faults_of_totals(partition, anchor, recount.figures))
    report.untallied += count - counted if anchor else count


def _remembered(snapshot: Snapshot, carries: RunningTotals, balances: Balances) -> Remembered:
    has_voids = balances.partition.cut.has_voids
    return Remembered(carries, balances, True, Originals(snapshot.database), has_voids)


def _rehearse(
    snapshot: Snapshot, first_number: int, carries: RunningTotals, balances: Balances
) -> int:
    """Find where each running total began: at its stored value less its events.

    An event moves an excess by what its total then rounds to, so those take a second pass. Gives
    the position of the last refund whose parties' shares are not known, or -1.
    """
    partition, last_unknown = balances.partition, -1
    for of_excesses in (False, True):
        if not carries.has_any(of_excesses):
            break
        remembered = _remembered(snapshot, carries, balances)
        remembered.knows_remainders = False
        rehearsal = Recount(partition.terms_history, remembered)
        for position, entry in enumerate(_events_to_check(snapshot, partition, first_number)):
            unknown = rehearsal.unknown_shares
            rehearsal.check(entry.event, entry.period, entry.cause, entry.policy)
            last_unknown = position if rehearsal.unknown_shares > unknown else last_unknown
        carries.rewind(of_excesses)
        balances.clear()
    return last_unknown


def _find_last_opaque(snapshot: Snapshot, partition: AuditedPartition, first_number: int) -> int:
    """Give the position of the last event that cannot be added up, as its input is gone, or -1."""
    if not snapshot.database.execute("SELECT 1 FROM unusual_events").fetchone():
        return -1
    last, rows = -1, snapshot.database.execute(_WITHOUT_CAUSE, [partition.number])
    for position, (value,) in enumerate(rows):
        if value and is_opaque(
            decode_event(value), partition.terms_history.at_number(first_number + position)
        ):
            last = position
            snapshot.report.opaque += 1
    return last


def _events_to_check(
    snapshot: Snapshot, partition: AuditedPartition, first_number: int
) -> Iterator[_EventToCheck]:
    """Rules are much quicker on a column of transactions than on one at a time."""
    events = _decoded_events(snapshot, partition, first_number)
    for period, under_it in groupby(events, attrgetter("period")):
        while batch := list(islice(under_it, _BATCH_EVENTS)):
            policies = iter(period.policies_for([entry.cause for entry in batch if entry.cause]))
            for entry in batch:
                entry.policy = next(policies) if entry.cause else None
            yield from batch


def _decoded_events(
    snapshot: Snapshot, partition: AuditedPartition, first_number: int
) -> Iterator[_EventToCheck]:
    # Only a change of [input] can send a record away from a partition and back again.
    keeps_order = len(readings := _one_period_of_each_input(snapshot)) == 1
    latest: dict[str, int] = {}
    rows = snapshot.database.execute(_IN_ORDER, [partition.number])
    for number, (key, at_ms, value, *columns) in enumerate(rows, first_number):
        event, faults = decode_event(value), []
        cause = Cause.if_joined(columns)
        if cause:
            reader, origin, offset = cause.partition, cause.origin, cause.offset
        else:
            reader, origin, offset = snapshot.reader_of(key)
        came_back = cause and not keeps_order and _came_back(snapshot, partition, cause)
        if reader == partition.number and (cause or keeps_order) and not came_back:
            period = partition.terms_at(origin, offset)
            partition.first_event_offsets.setdefault(origin, offset)
            if not cause and offset < latest.get(origin, 0):
                faults.append("it follows the event of a later input")
            latest[origin] = max(offset, latest.get(origin, 0))
        else:
            period = partition.terms_history.at_number(number)
        transaction = None
        if cause:
            try:
                transaction = cause.decode(period)
                if transaction is None:
                    faults.append("its input should have been skipped")
                elif transaction.is_update and period.stored.outputs:  # format 1 settled these
                    faults.append("its input is an update of a row that had an amount")
            except Rejection as rejection:
                if cause.is_framed and snapshot.schemas is None:
                    raise ConfigError(
                        f"schema_registry_url: it is needed to read {event.source}"
                    ) from None
                faults.append(f"its input should have been rejected ({rejection.message})")
        if transaction and cause and (cause.partition != partition.number or came_back):
            _take_identity_as_forwarded(cause, transaction, event, readings)
        yield _EventToCheck(event, at_ms, period, transaction, faults)


def _one_period_of_each_input(snapshot: Snapshot) -> list[TermsPeriod]:
    periods = (
        period for partition in snapshot.partitions.values() for period in partition.terms_history
    )
    return list({repr(period.stored.terms.input): period for period in periods}.values())


def _came_back(snapshot: Snapshot, partition: AuditedPartition, cause: Cause) -> bool:
    """Whether the partition sent the record away, and the forward that returned it has expired."""
    if cause.partition != partition.number or cause.hops or not partition.may_lack_forwards:
        return False
    with suppress(Rejection):
        sent = cause.decode(partition.terms_at(cause.origin, cause.offset))
        return (
            sent is not None
            and home_partition(sent.key, snapshot.partition_count) != partition.number
        )
    return False


def _take_identity_as_forwarded(
    cause: Cause, transaction: Transaction, event: SettledEvent, readings: list[TermsPeriod]
) -> None:
    """If the last forward has expired, accept the event's identity if any [input] reads it so."""
    if cause.identity or (transaction.account, transaction.id) == (event.account, event.id):
        return
    for period in readings:
        with suppress(Rejection):
            sent = cause.decode(period)
            if sent and (sent.account, sent.id) == (event.account, event.id):
                transaction.account, transaction.id = sent.account, sent.id


def check_events_before_gap(snapshot: Snapshot) -> None:
    """Check the events in a former settled topic, when newer ones have expired from the next.

    The gap keeps them from being added up to the stored totals, so each is checked by itself.
    """
    report = snapshot.report
    for number, at_ms, value, *columns in snapshot.database.execute(_BEFORE_GAP):
        event, terms_history = decode_event(value), snapshot.partitions[number].terms_history
        cause = Cause.if_joined(columns)
        possible = [terms_history.at_offset(cause.origin, cause.offset)] if cause else terms_history
        under_each = (
            _faults_alone(event, at_ms, terms_history, period, cause) for period in possible
        )
        if faults := min(under_each, key=len):
            report.differ("wrong", "; ".join(faults), event.id, event.source)
        report.checked["settled"] += 1
        report.stranded += 1


def _faults_alone(
    event: SettledEvent,
    at_ms: int,
    terms_history: TermsHistory,
    period: TermsPeriod,
    cause: Cause | None,
) -> list[str]:
    try:
        read = cause.decode(period) if cause else None
        faults = Recount(terms_history, Remembered(has_voids=True)).check(event, period, read)
        return faults + Bookings(terms_history).faults(event, at_ms, period, read)
    except Rejection as rejection:
        return [f"its input should have been rejected ({rejection.message})"]
