"""Accounting for the inputs that have no settled event: dead letters, repeats, and the missing."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from enum import IntEnum

from halfcent.audit.causes import Cause
from halfcent.audit.events import content_of, repeats
from halfcent.audit.home import Home
from halfcent.audit.letters import digest_of
from halfcent.audit.remembered import check_remembered
from halfcent.audit.snapshot import Snapshot
from halfcent.audit.tables import check_count
from halfcent.records.home import home_partition
from halfcent.records.rejection import Code, Rejection
from halfcent.records.transaction import Transaction
from halfcent.state.window import fingerprints, identity_hash

_WITHOUT_EVENT = """
SELECT l.code, l.digest, c.* FROM causes c LEFT JOIN letters l USING (key)
WHERE c.standing = 0 AND (l.key IS NOT NULL OR c.key NOT IN (SELECT key FROM events))
"""
_SETTLED_AS = """
SELECT e.content, c.* FROM events e LEFT JOIN causes c USING (key)
WHERE e.identity = ? AND e.standing <= 1
"""
_REPEATS_OF_EXPIRED = """
UPDATE doubts SET kind = :repeat WHERE kind = :unknown AND EXISTS (
    SELECT 1 FROM doubts o WHERE o.identity = doubts.identity AND o.content = doubts.content
    AND o.kind = :expired
)
"""
_NO_OUTCOME = "it is not settled, rejected or a duplicate"


class _Doubt(IntEnum):
    """What may have become of an input that has no outcome to show."""

    EXPIRED_EVENT = 0
    EXPIRED_LETTER = 1
    REPEAT_OF_EXPIRED = 2
    UNKNOWN = 3


@dataclass
class _Stretch:
    """What the topics show of one home between two of its marks."""

    letters: Counter[str] = field(default_factory=Counter)
    duplicates: int = 0
    skipped: int = 0
    is_blurred: bool = False
    """Whether it holds a letter that this home or another may have written."""


class Outcomes:
    def __init__(self, snapshot: Snapshot, letters_lost_until_ms: int) -> None:
        self._snapshot = snapshot
        self._report = snapshot.report
        self._execute = snapshot.scratch.execute
        self._letters_lost_until_ms = letters_lost_until_ms
        self._stretches: defaultdict[tuple[int, int], _Stretch] = defaultdict(_Stretch)

    def check(self) -> None:
        for code, digest, *columns in self._execute(_WITHOUT_EVENT):
            cause = Cause(*columns)
            home = self._snapshot.homes[cause.home]
            if code is None:
                self._explain(home, cause)
            else:
                self._count_letter(home, cause, code, digest)
        self._execute("CREATE INDEX doubts_by_identity ON doubts (identity)")
        self._execute("CREATE INDEX doubts_by_stretch ON doubts (home, stretch)")
        self._execute(
            _REPEATS_OF_EXPIRED,
            {
                "repeat": _Doubt.REPEAT_OF_EXPIRED,
                "unknown": _Doubt.UNKNOWN,
                "expired": _Doubt.EXPIRED_EVENT,
            },
        )
        for home in self._snapshot.homes.values():
            check_remembered(self._snapshot, home)
            for stretch in range(len(home.marks) - 1):
                self._check_stretch(home, stretch)
        self._report.unexplained += self._execute("SELECT count(*) FROM doubts").fetchone()[0]

    def _count_letter(self, home: Home, cause: Cause, code: str, digest: bytes | None) -> None:
        if digest not in (None, digest_of(cause.value)):
            source = self._snapshot.source_of(cause.key)
            self._report.differ("forged", "its dead letter has another value", source=source)
        self._report.checked["rejected"] += 1
        stretch = self._stretches[home.number, home.stretch_of(cause.origin, cause.offset)]
        read = None if code == Code.TOO_LARGE else self._decode(home, cause)
        away = None if isinstance(read, Rejection | None) else self._sent_on_to(cause, read)
        if away and away.may_lack_forwards:
            stretch.is_blurred = True
        else:
            stretch.letters[code] += 1

    def _explain(self, home: Home, cause: Cause) -> None:
        stretch = home.stretch_of(cause.origin, cause.offset)
        may_lack_letter = self._may_lack_letters(home, stretch)
        read = self._decode(home, cause)
        if read is None:
            self._stretches[home.number, stretch].skipped += 1
            self._report.checked["skipped"] = self._report.checked.get("skipped", 0) + 1
            return
        if isinstance(read, Rejection):
            if may_lack_letter:
                self._doubt(cause, stretch, _Doubt.EXPIRED_LETTER, None)
            else:
                self._miss(cause.key, None, read.message)
            return
        settled = self._execute(_SETTLED_AS, [identity_hash(read.account, read.id)]).fetchall()
        is_repeat = any(
            repeats(read, content) and not self._conflicts(cause, read, Cause(*columns))
            for content, *columns in settled
        )
        rulebook = home.eras.at_offset(cause.origin, cause.offset).rulebook
        if away := self._sent_on_to(cause, read):
            self._explain_astray(cause, stretch, read, away, is_repeat)
        elif is_repeat:
            self._stretches[home.number, stretch].duplicates += 1
            self._report.checked["duplicates"] += 1
        elif may_lack_letter and (settled or rulebook.refusal(read)):
            self._doubt(cause, stretch, _Doubt.EXPIRED_LETTER, read)
        elif home.may_have_expired(cause.origin, cause.offset):
            self._doubt(cause, stretch, _Doubt.EXPIRED_EVENT, read)
        else:
            self._doubt(cause, stretch, _Doubt.UNKNOWN, read)

    def _conflicts(self, cause: Cause, read: Transaction, original: Cause) -> bool:
        """Whether the worker must have told the two apart, as by their policies or their lines.

        That is sure only if the original's input is retained, and was read under the same terms.
        """
        home = self._snapshot.homes[cause.home]
        if original.home != cause.home:
            return False
        eras = {home.eras.at_offset(record.origin, record.offset) for record in (cause, original)}
        first = self._decode(home, original)
        if len(eras) > 1 or not isinstance(first, Transaction):
            return False
        identities, contents = fingerprints([first, read])
        return identities[0] == identities[1] and contents[0] != contents[1]

    def _explain_astray(
        self, cause: Cause, stretch: int, read: Transaction, away: Home, is_repeat: bool
    ) -> None:
        # A record that is too large is rejected where it is, though it can be read.
        may_lack_letter = self._may_lack_letters(self._snapshot.homes[cause.home], stretch)
        self._stretches[cause.home, stretch].is_blurred |= (
            may_lack_letter and away.may_lack_forwards
        )
        if may_lack_letter and not away.may_lack_forwards:
            self._doubt(cause, stretch, _Doubt.UNKNOWN, read)
        elif not away.may_lack_forwards:
            self._miss(cause.key, read.id, "it was never forwarded home")
        elif is_repeat:
            self._report.checked["duplicates"] += 1
        elif away.is_whole and not (away.cut.expired or self._letters_lost_until_ms >= 0):
            self._miss(cause.key, read.id, _NO_OUTCOME)
        else:
            self._doubt(cause, -1, _Doubt.EXPIRED_EVENT, read)

    def _check_stretch(self, home: Home, number: int) -> None:
        """The counts at its two ends say how many of its doubts can have an innocent cause."""
        start, end = home.marks[number : number + 2]
        found = self._stretches[home.number, number]
        where = "FROM doubts WHERE home = ? AND stretch = ?"
        doubts: Counter[int] = Counter(
            dict(self._execute(f"SELECT kind, count(*) {where} GROUP BY 1", [home.number, number]))
        )
        letters = Counter(end.rejected)
        letters.subtract(start.rejected)
        duplicates = end.duplicates - start.duplicates
        may_lack_letters = self._may_lack_letters(home, number) or found.is_blurred

        # Where events have expired, what looks like a repeat may be the original of a later use.
        has_all_events = home.has_all_events_of(number)
        spare = duplicates - doubts[_Doubt.REPEAT_OF_EXPIRED] - found.duplicates * has_all_events
        may_hide_repeats = not (home.is_whole or home.has_all_inputs_from(home.birth))
        room = max(spare, 0) * may_hide_repeats
        if may_lack_letters:
            room += max(letters.total() - found.letters.total() - doubts[_Doubt.EXPIRED_LETTER], 0)
        if (excess := doubts[_Doubt.UNKNOWN] - room) > 0:
            unknown = [home.number, number, _Doubt.UNKNOWN]
            among = f" (the counts leave {excess} of {excess + room} such missing)" * bool(room)
            for key, identifier in self._execute(f"SELECT key, id {where} AND kind = ?", unknown):
                self._miss(key, identifier, _NO_OUTCOME + among)
            self._execute(f"DELETE {where} AND kind = ?", unknown)
            doubts[_Doubt.UNKNOWN] = 0

        if not home.has_all_inputs_from(start) or found.is_blurred:
            return
        if not (may_lack_letters or self._snapshot.topics.forward in self._snapshot.expired):
            check_count(self._snapshot, home, "skipped", end.skipped - start.skipped, found.skipped)
        name, shown = "duplicates", found.duplicates + doubts.total()
        if may_lack_letters:
            name = "duplicates and dead letters"
            duplicates, shown = duplicates + letters.total(), shown + found.letters.total()
        else:
            for code in sorted(letters.keys() | found.letters.keys()):
                check_count(self._snapshot, home, code, letters[code], found.letters[code])
        if has_all_events:
            check_count(self._snapshot, home, name, duplicates, shown)

    def _may_lack_letters(self, home: Home, stretch: int) -> bool:
        return home.marks[stretch].decided_ms <= self._letters_lost_until_ms

    def _decode(self, home: Home, cause: Cause) -> Transaction | Rejection | None:
        if cause.key < 0:
            return Rejection(Code.MALFORMED_RECORD, "it was written to an internal topic")
        try:
            return cause.decode(self._snapshot, home.eras.at_offset(cause.origin, cause.offset))
        except Rejection as rejection:
            return rejection.detached()

    def _sent_on_to(self, cause: Cause, read: Transaction) -> Home | None:
        """Give the home that the record should have gone on to, if it was not at home."""
        number = home_partition(read.key, self._snapshot.partitions)
        if cause.identity or number == cause.home:
            return None
        away = self._snapshot.homes.get(number)
        # Format 1 settled a forward wherever it came to.
        return away if away and (not cause.hops or away.may_lack_forwards) else None

    def _doubt(self, cause: Cause, stretch: int, kind: _Doubt, read: Transaction | None) -> None:
        known: tuple[object, ...] = (None, None, None)
        if read:
            content = content_of(read.amount, read.currency, read.refund_of)
            known = identity_hash(read.account, read.id), content, read.id
        row = cause.key, cause.home, stretch, kind, *known
        self._execute("INSERT INTO doubts VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def _miss(self, key: int, identifier: str | None, message: str) -> None:
        self._report.differ("missing", message, identifier, self._snapshot.source_of(key))
