"""One partition's rows of the drift table: its counts, terms, totals and checkpoints."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property

import msgspec
from msgspec.structs import replace

from halfcent.policies.edition import CURRENT_EDITION, V0_4, Edition
from halfcent.policies.rulebook import Rulebook
from halfcent.records.rejection import Rejection
from halfcent.records.warning import EventWarning
from halfcent.state import stored
from halfcent.state.checkpoints import Checkpoints
from halfcent.state.drift import Drift
from halfcent.state.inheritance import last_progress
from halfcent.state.rows import Rows

_WARNING_KINDS_KEPT = 32
_MESSAGE_LENGTH_MAX = 1000


class Ledger:
    def __init__(self, rows: Rows, start_offsets: Mapping[str, int], now_ms: int) -> None:
        """`start_offsets` count only for a partition that has never committed."""
        self._rows = rows
        self.progress = last_progress(rows)
        self.progress.upgrade(now_ms)
        self.progress.offsets = self.progress.offsets or dict(start_offsets)
        names = rows.take_names()
        self.drift = Drift(rows, names)
        self._checkpoints = Checkpoints(rows, names)
        self._rulebooks: dict[int, Rulebook] = {}
        self._written = self._counts()
        self._first_settled: tuple[str, int] | None = None
        letters = stored.decode_rejections(rows.get(stored.REJECTIONS) or b"[]")
        self._rejections = {note.code: note for note in letters}
        self._has_new_rejections = False
        notes = stored.decode_warnings(rows.get(stored.WARNINGS) or b"[]")
        self._warnings = {(note.code, note.path): note for note in notes}
        """The kind that was seen last is last."""
        self._has_new_warnings = False

    def note_settled(self, source: str, now_ms: int) -> None:
        """Name the first event of a batch, where a checkpoint may stand."""
        self._first_settled = self._first_settled or (source, now_ms)
        self.progress.settled_ms = now_ms

    def note_rejections(
        self, latest: Rejection, count: int, source: str, identifier: str | None, now_ms: int
    ) -> None:
        """They all have one code. The source and the id are those of the latest."""
        code, message = latest.code.value, latest.message[:_MESSAGE_LENGTH_MAX]
        self.progress.rejected[code] = self.progress.rejected.get(code, 0) + count
        self._rejections.pop(code, None)
        self._rejections[code] = stored.RejectionNote(now_ms, source, code, message, identifier)
        self._has_new_rejections = True

    def note_warnings(
        self, warnings: Iterable[EventWarning], source: str, identifier: str, now_ms: int
    ) -> None:
        for warning in warnings:
            code, counts = warning.code.value, self.progress.warnings
            counts[code] = counts.get(code, 0) + 1
            known = self._warnings.pop((code, warning.path), None)
            count, message = known.count + 1 if known else 1, warning.message[:_MESSAGE_LENGTH_MAX]
            note = stored.WarningNote(
                code, warning.path, count, now_ms, source, message, identifier
            )
            self._warnings[code, warning.path] = note
            if len(self._warnings) > _WARNING_KINDS_KEPT:
                del self._warnings[next(iter(self._warnings))]
        self._has_new_warnings = True

    @property
    def last_edition(self) -> Edition:
        """That of the terms which were last recorded."""
        return last.edition_in_force if (last := self._last_terms()) else CURRENT_EDITION

    def warnings_to_be_rejected(self, rulebook: Rulebook) -> list[stored.WarningNote]:
        """List the kinds on record, if the last terms let them settle and these do not."""
        last = self._last_terms()
        did_warn = last is not None and not last.terms.rejects_doubts
        return list(self._warnings.values()) if did_warn and rulebook.terms.rejects_doubts else []

    def adopt_terms(self, rulebook: Rulebook, outputs: dict[str, str], now_ms: int) -> None:
        """Record the terms from here on, unless they are those last recorded."""
        progress = self.progress
        terms = stored.StoredTerms(
            offsets=progress.offsets,
            settled=progress.settled,
            since_ms=now_ms,
            terms=rulebook.terms,
            versions={
                name: stored.VersionedPolicy(policy.version, policy)
                for name, policy in rulebook.policies.items()
            },
            iso_decimals=rulebook.iso_decimals,
            outputs=outputs,
            edition=rulebook.edition,
            rejected=sum(progress.rejected.values()),
            shadow=progress.shadow,
            zone_rules=rulebook.calendar.zone_rules,
        )
        if last := self._last_terms():
            if _content(last) == _content(terms):
                return
            if _window_of(last) != _window_of(terms):
                progress.cut_short_until_ms = 0
        self._rows.set(f"{stored.TERMS}/{progress.terms_count}", stored.encode(terms))
        progress.terms_count += 1

    @cached_property
    def first_terms(self) -> stored.StoredTerms:
        return stored.decode_terms(self._rows.get(f"{stored.TERMS}/0") or b"")

    @cached_property
    def upgraded_to_0_4_ms(self) -> int | None:
        """None for a partition that began under that release or a later one."""
        if self.first_terms.edition_in_force >= V0_4:
            return None
        rows = (self._rows.get(f"{stored.TERMS}/{n}") for n in range(self.progress.terms_count))
        history = (stored.decode_terms(row or b"") for row in rows)
        return next((terms.since_ms for terms in history if terms.edition_in_force >= V0_4), None)

    def rulebook_of(self, terms_number: int) -> Rulebook:
        if terms_number not in self._rulebooks:
            terms = stored.decode_terms(self._rows.get(f"{stored.TERMS}/{terms_number}") or b"")
            self._rulebooks[terms_number] = terms.rulebook()
        return self._rulebooks[terms_number]

    def write(self, now_ms: int) -> None:
        """Turn everything since the last call into one commit's rows, the progress row last."""
        if self._first_settled and self._checkpoints.is_due(self._first_settled[1]):
            counts = msgspec.structs.asdict(self._written)
            source, at_ms = self._first_settled
            checkpoint = stored.Checkpoint(**counts, next_source=source, next_ms=at_ms)
            self._checkpoints.add(checkpoint, self.drift.sums())
        self.drift.write(now_ms)
        if self._has_new_rejections:
            self._rows.set(stored.REJECTIONS, _latest_that_fit(list(self._rejections.values())))
        if self._has_new_warnings:
            self._rows.set(stored.WARNINGS, _latest_that_fit(list(self._warnings.values())))
            self._has_new_warnings = False
        if self.progress.decided != self._written.decided:
            self.progress.decided_ms = now_ms
        self.progress.row_counts[stored.DRIFT] = self._rows.count
        self._rows.set(stored.PROGRESS, stored.encode(self.progress))
        self._written, self._first_settled, self._has_new_rejections = self._counts(), None, False

    def _last_terms(self) -> stored.StoredTerms | None:
        row = self._rows.get(f"{stored.TERMS}/{self.progress.terms_count - 1}")
        return stored.decode_terms(row) if row else None

    def _counts(self) -> stored.Counts:
        fields = stored.Counts.__struct_fields__
        return stored.Counts(**{name: copy(getattr(self.progress, name)) for name in fields})


def _latest_that_fit(notes: Sequence[object]) -> bytes:
    while len(row := stored.encode(notes)) > stored.ROW_BYTES_MAX:
        notes = notes[1:]
    return row


def _content(terms: stored.StoredTerms) -> bytes:
    """As JSON, because to Python a rule's `true` equals its `1`."""
    timeless = replace(terms, offsets={}, settled=0, rejected=0, shadow=0, since_ms=0)
    return msgspec.json.encode(timeless, order="deterministic")


def _window_of(terms: stored.StoredTerms) -> tuple[int, int]:
    return terms.terms.duplicate_window_ids, terms.terms.duplicate_window_seconds
