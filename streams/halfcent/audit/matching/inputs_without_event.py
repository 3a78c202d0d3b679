"""Accounting for the inputs that have no settled event: dead letters, repeats, and the missing."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import IntEnum

from halfcent.audit.matching.deleted_events import check_deleted_events
from halfcent.audit.reading.database import Standing
from halfcent.audit.reading.dead_letters import digest_of
from halfcent.audit.reading.inputs import Cause
from halfcent.audit.reading.partition import AuditedPartition
from halfcent.audit.reading.settled_events import content_of, repeats
from halfcent.audit.reading.snapshot import Snapshot
from halfcent.audit.reading.terms import TermsPeriod
from halfcent.policies.edition import Edition
from halfcent.records.adapted import CANCELLED_PREFIX, Adapted
from halfcent.records.event import decode_event
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction, home_partition
from halfcent.settlement.review import refusal_of
from halfcent.state.charges import is_cancelled_in, void_name
from halfcent.state.window import fingerprints, identity_hash

_WITHOUT_EVENT = f"""
SELECT l.code, l.digest, c.* FROM causes c LEFT JOIN letters l USING (key)
WHERE c.standing = {Standing.WITHIN}
    AND (l.key IS NOT NULL OR c.key NOT IN (SELECT key FROM events))
"""
_SETTLED_AS = f"""
SELECT b.value, c.* FROM events e JOIN bodies b USING (seq) LEFT JOIN causes c USING (key)
WHERE e.identity = ? AND e.standing IN ({Standing.WITHIN}, {Standing.EARLIER})
"""
_CANCELLED = f"""
SELECT adapted FROM causes WHERE CAST(adapted AS TEXT) LIKE '{CANCELLED_PREFIX.decode()}%'
    AND key NOT IN (SELECT key FROM letters)
"""
_NO_OUTCOME = "it is not settled, rejected or a duplicate"


class _Doubt(IntEnum):
    """What may have become of an input that has no outcome to show."""

    EXPIRED_EVENT = 0
    EXPIRED_LETTER = 1
    REPEAT_OF_EXPIRED = 2
    UNKNOWN = 3


_REPEATS_OF_EXPIRED = f"""
UPDATE doubts SET kind = {_Doubt.REPEAT_OF_EXPIRED} WHERE kind = {_Doubt.UNKNOWN} AND EXISTS (
    SELECT 1 FROM doubts o WHERE o.identity = doubts.identity AND o.content = doubts.content
    AND o.kind = {_Doubt.EXPIRED_EVENT}
)
"""


@dataclass
class _CheckpointInterval:
    """What the topics show of one partition between two of its marks."""

    letters: Counter[str] = field(default_factory=Counter)
    duplicates: int = 0
    skipped: int = 0
    has_ambiguous_letter: bool = False
    """Whether it holds a letter that this partition or another may have written."""


class InputsWithoutEvent:
    def __init__(self, snapshot: Snapshot, letters_lost_until_ms: int) -> None:
        self._snapshot = snapshot
        self._report = snapshot.report
        self._execute = snapshot.database.execute
        self._letters_lost_until_ms = letters_lost_until_ms
        self._intervals: defaultdict[tuple[int, int], _CheckpointInterval] = defaultdict(
            _CheckpointInterval
        )
        self._cancelled = {Adapted(json, None).identity for (json,) in self._execute(_CANCELLED)}

    def check(self) -> None:
        for code, digest, *columns in self._execute(_WITHOUT_EVENT):
            cause = Cause(*columns)
            partition = self._snapshot.partitions[cause.partition]
            if code is None:
                self._explain(partition, cause)
            else:
                self._count_letter(partition, cause, code, digest)
        self._execute("CREATE INDEX doubts_by_identity ON doubts (identity)")
        self._execute("CREATE INDEX doubts_by_interval ON doubts (partition, interval)")
        self._execute(_REPEATS_OF_EXPIRED)
        cancelled = {identity_hash(*identity) for identity in self._cancelled if identity}
        for partition in self._snapshot.partitions.values():
            check_deleted_events(self._snapshot, partition, cancelled)
            for interval in range(len(partition.marks) - 1):
                self._check_interval(partition, interval)
        self._report.unexplained += self._execute("SELECT count(*) FROM doubts").fetchone()[0]

    def _count_letter(
        self, partition: AuditedPartition, cause: Cause, code: str, digest: bytes | None
    ) -> None:
        if digest not in (None, digest_of(cause.value)):
            self._snapshot.differ("forged", "its dead letter has another value", cause.key)
        self._report.checked["rejected"] += 1
        interval = self._intervals[
            partition.number, partition.interval_of(cause.origin, cause.offset)
        ]
        read = None if code == Code.TOO_LARGE else self._decode(cause)
        target = None if isinstance(read, Rejection | None) else self._forward_target(cause, read)
        if target and target.may_lack_forwards:
            interval.has_ambiguous_letter = True
        else:
            interval.letters[code] += 1

    def _explain(self, partition: AuditedPartition, cause: Cause) -> None:
        interval = partition.interval_of(cause.origin, cause.offset)
        may_lack_letter = self._may_lack_letters(partition.number, interval)
        read = self._decode(cause)
        if read is None or (isinstance(read, Transaction) and read.is_cancellation):
            self._intervals[partition.number, interval].skipped += 1
            self._report.checked["skipped"] = self._report.checked.get("skipped", 0) + 1
            return
        if isinstance(read, Rejection):
            if may_lack_letter:
                self._note_doubt(cause, interval, _Doubt.EXPIRED_LETTER, None)
            else:
                self._snapshot.differ("missing", read.message, cause.key)
            return
        rows = self._execute(_SETTLED_AS, [identity_hash(read.account, read.id)])
        settled = [(decode_event(value), Cause.if_joined(columns)) for value, *columns in rows]
        is_repeat = any(
            repeats(read, event) and not self._conflicts(cause, read, original)
            for event, original in settled
        )
        is_repeat = is_repeat or (read.account, read.id) in self._cancelled or self._is_voided(read)
        is_repeat = is_repeat or any(
            repeats(then, event) and self._may_be_from(edition, original)
            for edition, then in self._earlier_readings(cause, read).items()
            for event, original in settled
        )
        may_have_expired = partition.may_have_expired(cause.origin, cause.offset)
        if target := self._forward_target(cause, read):
            self._explain_unforwarded(cause, interval, read, target, is_repeat)
        elif is_repeat and read.void_of and may_have_expired and not settled:
            self._note_doubt(cause, interval, _Doubt.EXPIRED_EVENT, read)  # it may be the first
        elif is_repeat:
            self._intervals[partition.number, interval].duplicates += 1
            self._report.checked["duplicates"] += 1
        elif may_lack_letter and (settled or refusal_of(self._terms_of(cause).rulebook, read)):
            self._note_doubt(cause, interval, _Doubt.EXPIRED_LETTER, read)
        elif may_have_expired:
            self._note_doubt(cause, interval, _Doubt.EXPIRED_EVENT, read)
        else:
            self._note_doubt(cause, interval, _Doubt.UNKNOWN, read)

    def _is_voided(self, read: Transaction) -> bool:
        """Whether it is a void of what has been voided, or a document that was cancelled."""
        home = home_partition(read.key, self._snapshot.partition_count)
        query = "SELECT value FROM charge_rows WHERE partition = ? AND name = ?"
        row = self._execute(
            query, [home, void_name(read.account, read.void_of or read.id)]
        ).fetchone()
        return bool(row) and (bool(read.void_of) or is_cancelled_in(row[0]))

    def _earlier_readings(self, cause: Cause, read: Transaction) -> dict[Edition, Transaction]:
        """An earlier edition may have read less of an event, and so given it another amount."""
        return cause.earlier_readings(self._terms_of(cause), read)

    def _may_be_from(self, edition: Edition, original: Cause | None) -> bool:
        if not (original and (partition := self._snapshot.partitions.get(original.partition))):
            return True
        return partition.terms_at(original.origin, original.offset).rulebook.edition <= edition

    def _conflicts(self, cause: Cause, read: Transaction, original: Cause | None) -> bool:
        """Whether the worker must have told the two apart, as by their policies or their lines.

        That is sure only if the original's input is retained, and was read under the same terms.
        """
        if original is None or original.partition != cause.partition:
            return False
        first = self._decode(original)
        has_same_terms = self._terms_of(cause) is self._terms_of(original)
        if not (has_same_terms and isinstance(first, Transaction)):
            return False
        identities, contents = fingerprints([first, read])
        return identities[0] == identities[1] and contents[0] != contents[1]

    def _explain_unforwarded(
        self,
        cause: Cause,
        interval: int,
        read: Transaction,
        target: AuditedPartition,
        is_repeat: bool,
    ) -> None:
        # A record that is too large is rejected where it is, though it can be read.
        may_lack_letter = self._may_lack_letters(cause.partition, interval)
        self._intervals[cause.partition, interval].has_ambiguous_letter |= (
            may_lack_letter and target.may_lack_forwards
        )
        if may_lack_letter and not target.may_lack_forwards:
            self._note_doubt(cause, interval, _Doubt.UNKNOWN, read)
        elif not target.may_lack_forwards:
            self._snapshot.differ("missing", "it was never forwarded home", cause.key, read.id)
        elif is_repeat:
            self._report.checked["duplicates"] += 1
        elif target.is_whole and not (target.cut.expired or self._letters_lost_until_ms >= 0):
            self._snapshot.differ("missing", _NO_OUTCOME, cause.key, read.id)
        else:
            self._note_doubt(cause, -1, _Doubt.EXPIRED_EVENT, read)

    def _check_interval(self, partition: AuditedPartition, number: int) -> None:
        """Compare the interval's stored counts with what was found.

        The counts also limit how many inputs can lack an outcome merely because it has expired.
        Any more than that are missing.
        """
        start, end = partition.marks[number : number + 2]
        found = self._intervals[partition.number, number]
        where = "FROM doubts WHERE partition = ? AND interval = ?"
        by_kind = f"SELECT kind, count(*) {where} GROUP BY kind"
        doubts: Counter[int] = Counter(dict(self._execute(by_kind, [partition.number, number])))
        letters = Counter(end.rejected)
        letters.subtract(start.rejected)
        duplicates = end.duplicates - start.duplicates
        may_lack_letters = (
            self._may_lack_letters(partition.number, number) or found.has_ambiguous_letter
        )

        # Where events have expired, what looks like a repeat may be the original of a later use.
        has_all_events = partition.has_all_events_of(number)
        spare = duplicates - doubts[_Doubt.REPEAT_OF_EXPIRED] - found.duplicates * has_all_events
        may_hide_repeats = bool(partition.inherited) or not (
            partition.is_whole or partition.has_all_inputs_from(partition.birth)
        )
        room = max(spare, 0) * may_hide_repeats
        if may_lack_letters:
            room += max(letters.total() - found.letters.total() - doubts[_Doubt.EXPIRED_LETTER], 0)
        if (excess := doubts[_Doubt.UNKNOWN] - room) > 0:
            unknown = [partition.number, number, _Doubt.UNKNOWN]
            among = f" (the counts leave {excess} of {excess + room} such missing)" * bool(room)
            for key, identifier in self._execute(f"SELECT key, id {where} AND kind = ?", unknown):
                self._snapshot.differ("missing", _NO_OUTCOME + among, key, identifier)
            self._execute(f"DELETE {where} AND kind = ?", unknown)
            doubts[_Doubt.UNKNOWN] = 0

        if not partition.has_all_inputs_from(start) or found.has_ambiguous_letter:
            return
        if not (may_lack_letters or self._snapshot.topics.forward in self._snapshot.expired):
            self._report.check_count(
                partition.number, "skipped", end.skipped - start.skipped, found.skipped
            )
        name, in_topics = "duplicates", found.duplicates + doubts.total()
        if may_lack_letters:
            name = "duplicates and dead letters"
            duplicates += letters.total()
            in_topics += found.letters.total()
        else:
            for code in sorted(letters.keys() | found.letters.keys()):
                self._report.check_count(partition.number, code, letters[code], found.letters[code])
        if has_all_events:
            self._report.check_count(partition.number, name, duplicates, in_topics)

    def _may_lack_letters(self, partition: int, interval: int) -> bool:
        start = self._snapshot.partitions[partition].marks[interval]
        return start.decided_ms <= self._letters_lost_until_ms

    def _terms_of(self, cause: Cause) -> TermsPeriod:
        return self._snapshot.partitions[cause.partition].terms_at(cause.origin, cause.offset)

    def _decode(self, cause: Cause) -> Transaction | Rejection | None:
        if cause.key < 0:
            return Rejection(Code.MALFORMED_RECORD, "it was written to an internal topic")
        try:
            return cause.decode(self._terms_of(cause))
        except Rejection as rejection:
            return rejection.detached()

    def _forward_target(self, cause: Cause, read: Transaction) -> AuditedPartition | None:
        """Give the partition that the record should have gone on to, if it was not at home."""
        number = home_partition(read.key, self._snapshot.partition_count)
        if cause.identity or number == cause.partition:
            return None
        target = self._snapshot.partitions.get(number)
        # Format 1 settled a forward wherever it came to.
        return target if target and (not cause.hops or target.may_lack_forwards) else None

    def _note_doubt(
        self, cause: Cause, interval: int, kind: _Doubt, read: Transaction | None
    ) -> None:
        identity = content = identifier = None  # for an input that cannot be decoded
        if read:
            # The oldest reading is the same before and after an upgrade.
            alike = next(iter(self._earlier_readings(cause, read).values()), read)
            content = content_of(alike.amount, alike.currency, alike.refund_of)
            identity, identifier = identity_hash(read.account, read.id), read.id
        row = cause.key, cause.partition, interval, kind, identity, content, identifier
        self._execute("INSERT INTO doubts VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def check_input_before_start(snapshot: Snapshot) -> None:
    """Report the input that an earlier app left unsettled, and that this app began after.

    It is missing until it expires, since it can be published again.
    """
    log, report = snapshot.log, snapshot.report
    for number, start in snapshot.totals.starts().items():
        partition = snapshot.partitions.get(number)
        if partition and partition.begin is not partition.birth:
            continue  # --since leaves the app's beginning out
        for offsets in start.unsettled:
            place = offsets.topic, offsets.partition
            if log.facts(offsets.topic) and log.start(place) < offsets.end_offset:
                source = f"{offsets.topic}/{offsets.partition}/{offsets.first_offset}"
                message = f"{offsets.describe()}, and this app began after them"
                report.differ("missing", message, source=source, count=offsets.count)
            else:
                report.not_checked.append(f"input that has since expired: {offsets.describe()}")
