"""Judging every commit as it lands, from what was published and what the partition was given."""

import json
from collections import Counter, defaultdict, deque
from copy import deepcopy

from halfcent.reports.totals import Totals
from tests.simulation.charges import Lifetimes, charge_in
from tests.simulation.memory import Memory
from tests.simulation.periods import Periods
from tests.simulation.traffic import home_of
from tests.simulation.violation import Violation, require_equal
from tests.support import model_calendar as calendar
from tests.support.model import DETAILS, Model
from tests.support.model_rounding import number as fraction
from tests.support.refund_samples import is_remembered

ROW_BYTES_MAX = 32 * 1024
_TIME_HEADER = "halfcent.time"
_YIELDING_TO_A_CONFLICT = ("unknown_charge", "refund_exceeds_charge", "charged_mismatch")
_SETTLED, _REJECTED, _FORWARDED = "settled", "rejected", "forwarded"


class Oracle:
    def __init__(self, partitions):
        self.model = Model()
        self.counts = Counter()
        """Outcomes, and how often some rare things came about."""
        self.inherited_counts = Counter()
        self.rejected = Counter()
        self.offsets_lost = 0
        self.memories = defaultdict(Memory)
        self.lifetimes = Lifetimes()
        self.periods = Periods()
        self.letters = deque(maxlen=30)
        """The latest dead letters that could be read, each after its Sent."""
        self.settled_ms = {}
        """When each identity last settled."""
        self.keys = defaultdict(set)
        """Of all the rows that each partition of a changelog has ever had."""
        self.has_handed_over = False
        self.forgotten_early = []
        """These wait for the next calm, so that any harm which they do is named first."""
        # For each place, what has had no outcome: offset, Sent, and the identity if it is fixed.
        self._waiting = defaultdict(deque)
        self._partitions = partitions
        self._config = None
        self._last_offsets = {}
        self._horizon_ms = 0
        self.reported = Totals()

    @property
    def waiting(self):
        return [sent.source for queue in self._waiting.values() for _, sent, _ in queue]

    def destroyed_unseen(self, log):
        """The sources of the records that expired unread, and that no worker has missed yet."""
        return {
            sent.source
            for place, queue in self._waiting.items()
            for offset, sent, _ in queue
            if offset < log.start(place)
        }

    def hand_over(self, topic, partitions, log, has_books):
        """Give the oracle of an app that takes over, and must go on as this one would have."""
        new = Oracle(partitions)
        new.model, new.lifetimes = deepcopy((self.model, self.lifetimes))
        sources = {number: number % self._partitions for number in range(partitions)}
        new.memories |= {number: self.memories[old].copy() for number, old in sources.items()}
        if has_books:
            new.periods = self.periods.handed_to(sources)
            new.inherited_counts, new.rejected = self.counts.copy(), self.rejected.copy()
            new.letters, new.settled_ms = self.letters.copy(), self.settled_ms.copy()
        else:
            new.model.rows.clear()
            new.model.warnings.clear()
        new.counts["partitions gained by a take-over"] += partitions - self._partitions
        for place in [place for place in self._waiting if place[0] == topic]:
            new._waiting[place] = self._waiting.pop(place)
        if stranded := set(self.waiting) - self.destroyed_unseen(log):
            raise Violation("missing", f"the forward of {min(stranded)} stays with the old app")
        self.counts["destroyed unread"] += len(self.waiting)
        self.has_handed_over = True
        return new

    def on_publish(self, place, offset, sent):
        self._waiting[place].append((offset, sent, None))

    def on_replay(self, sent, letter, config, is_sent):
        identity = sent.fields.get(config.account_field), sent.fields["id"]
        is_conflict = dict(letter.headers)["halfcent.error.code"] == b"id_conflict"
        if self.settled_ms.get(identity, -1) >= letter.timestamp + is_conflict:
            if is_sent:
                raise Violation("doubled", f"{sent.source} is replayed, and has settled since")
            is_forgotten = (
                self._horizon_ms > self.settled_ms[identity] + config.window_seconds * 1000
            )
            self.counts["letters kept back after the window"] += is_forgotten

    def on_horizon(self, time_ms):
        """A horizon that runs ahead seldom meets a repeat, so it is caught before it does."""
        if time_ms > self._horizon_ms:
            self._horizon_ms = time_ms
            for queue in self._waiting.values():
                if early := [sent.source for _, sent, _ in queue if sent.at_ms < time_ms]:
                    raise Violation("hasty", f"the horizon passed {early[0]}, which still waits")

    def on_commit(self, commit, written):
        config, number = commit.config, commit.partition
        if self.has_handed_over:
            raise Violation("doubled", f"partition {number} of the old app goes on after its end")
        if config is not self._config:
            self._config = config
            self.model.configure(
                config.compare,
                config.default_policy,
                config.policies,
                config.strict,
                config.dated_rules,
            )
        self.read_rows(written, config.settings.topics)
        outputs, memory = self._read_outputs(number, written), self.memories[number]
        for step in commit.steps:
            self.periods.close(number, config, step.at_ms)
            memory.note_window(config.window_seconds, step.at_ms)
            is_cut_short = number in self.reported.cut_short(step.at_ms)
            for sent, identity in self._take(step):
                if is_cut_short:  # a batch with refunds settles in runs, and each may push ids out
                    memory.note_cut_short(config.window_ids)
                self._judge(commit, step, sent, identity, outputs.pop(sent.source, None))
            if is_cut_short:
                memory.note_cut_short(config.window_ids)
        if memory.count <= config.window_ids and number in self.reported.cut_short(0):
            raise Violation("wrong", f"the window of {number} is said to be full")
        if outputs:
            raise Violation("forged", f"partition {number} did not read {min(outputs)}")
        self._check_forgotten(number, written)
        self.periods.close(number, config, commit.at_ms)
        if not self.reported.is_inheriting:
            self.counts += Counter({"months final": self.periods.note_final(self.reported)})
        self.periods.check_closed(self.reported, number)

    def _check_forgotten(self, number, written):
        """A repeat or a refund seldom comes at the last moment, so the state is judged too."""
        memory = self.memories[number]
        first = memory.note_remembered(self.reported.progress[number].remembered_ids)
        if first and not memory.excuse(first, self._horizon_ms):
            self.forgotten_early.append(f"the id of {first.source}")
        for record in written.get((self._config.settings.topics.carry, number), ()):
            if record.value is None and (charge := charge_in(record.key)):
                self.lifetimes.deleted.add(charge)
                self.counts["charges forgotten"] += 1
                if not self.lifetimes.had_ended(charge, self._horizon_ms):
                    self.forgotten_early.append(f"the charge {charge}")

    def read_rows(self, written, topics):
        for (topic, number), records in written.items():
            for record in records if topic in topics.changelogs else ():
                self.keys[topic, number].add(record.key)
                size = len(record.key) + len(record.value or b"")
                if size > ROW_BYTES_MAX and record.key.split(b"/")[1] != b"terms":
                    raise Violation("oversized", f"row {record.key.decode()} has {size} bytes")
                if topic == topics.drift:
                    self.reported.feed(record.key, record.value)

    def _read_outputs(self, number, written):
        """Give each output by its source: its kind, its record, and its JSON or its headers."""
        topics, outputs = self._config.settings.topics, {}
        for (topic, _), records in written.items():
            for record in () if topic in topics.changelogs else records:
                if topic == topics.settled:
                    kind, said = _SETTLED, json.loads(record.value)
                    source = said["source"]
                    named = said["refund"]["of"] if "refund" in said else said["id"]
                    if (home := home_of(said["account"] or named, self._partitions)) != number:
                        raise Violation("astray", f"{source} settled on {number}, not on {home}")
                elif topic == topics.rejected:
                    kind, said = _REJECTED, dict(record.headers)
                    parts = (said[f"halfcent.error.{p}"] for p in ("topic", "partition", "offset"))
                    source = b"/".join(parts).decode()
                else:
                    kind, said = _FORWARDED, dict(record.headers)
                    origin = said["halfcent.forward"].decode().rpartition("/")[0]
                    source = f"{topics.input}/{origin}"
                if source in outputs:
                    raise Violation("doubled", f"{source} has two outcomes in one commit")
                outputs[source] = kind, record, said
        return outputs

    def _take(self, step):
        """Give what the step read. All else that it passed must have been gone from the log."""
        waiting, chunk = self._waiting[step.place], step.chunk
        passed = {}
        while waiting and waiting[0][0] < chunk.next_offset:
            offset, *entry = waiting.popleft()
            passed[offset] = entry
        read = [passed.pop(record.offset, None) for record in chunk.records]
        if None in read:
            raise Violation("doubled", f"{step.place} was read again before {chunk.next_offset}")
        if len(passed) > chunk.lost:
            raise Violation("missing", f"offset {min(passed)} of {step.place} was passed over")
        self.counts["destroyed unread"] += len(passed)
        self.offsets_lost += chunk.lost
        return read

    def _judge(self, commit, step, sent, identity, output):
        config = self._config
        if (
            sent.unreadable_as == "invalid_amount"
            and _code_of(output) == "missing_field"
            and (
                config.states_time
                or self.model.lacks_a_field({"amount": "", "time_ms": sent.timestamp_ms})
            )
        ):
            # It lacks a time or what its policy reads too, and either fault may be named.
            return self._expect_letter(sent, output, "missing_field")
        if sent.unreadable_as:
            return self._expect_letter(sent, output, sent.unreadable_as)
        time_ms = sent.timestamp_ms
        if config.states_time:
            if sent.fields["created"] is None:
                return self._expect_letter(sent, output, "missing_field")
            if (time_ms := calendar.read_time(config.time_zone, sent.fields["created"])) is None:
                return self._expect_letter(sent, output, "invalid_field")
        transaction = sent.fields | {"time_ms": time_ms}
        if self.model.lacks_a_field(transaction):
            return self._expect_letter(sent, output, "missing_field")
        identity = identity or (sent.fields.get(self._config.account_field), sent.fields["id"])
        if self._home(sent, identity) != commit.partition:
            return self._expect_forward(commit, step, sent, identity, output)
        transaction["account"] = identity[0]
        content = self.model.content(transaction)
        memory, refusal = self.memories[commit.partition], self._refusal(transaction, step.at_ms)
        first = memory.firsts.get(identity)
        is_same = first and first.content == content
        is_kept = is_remembered(transaction) and not self.lifetimes.had_ended(identity, sent.at_ms)
        excuse = first and not is_kept and memory.excuse(first, sent.at_ms)
        if self._is_too_late(sent, transaction, output, step.at_ms):
            refusal = "unknown_charge"
            self.counts["refunds after their charge had expired"] += 1
        if output is None:
            if not is_same:
                raise Violation("missing", f"{sent.source} has no outcome, and is no repeat")
            self.counts["duplicates"] += 1
        elif output[0] == _SETTLED and not refusal:
            if first and not excuse:
                raise Violation(
                    "doubled",
                    f"{identity} settled as {first.source} at {first.at_ms}, and again as "
                    f"{sent.source}, which was published at {sent.at_ms}",
                )
            self._check_order(*output[1:])
            self._check_event(sent, transaction, *output[1:])
            self._check_booking(commit.partition, step.at_ms, sent, transaction, output[2])
            memory.add(identity, sent.source, content, step.at_ms)
            if is_remembered(transaction):
                self.lifetimes.add(identity, step.at_ms, self._days_of(output[2]["policy"]))
            self.settled_ms[identity] = step.at_ms
            self.counts["settled"] += 1
            if first:
                self.counts[f"settled again as {excuse}"] += 1
        elif is_same and not excuse:
            raise Violation("wrong", f"{sent.source} repeats {first.source}, and was {output[0]}")
        else:
            code = refusal
            if first and not is_same and refusal in (None, *_YIELDING_TO_A_CONFLICT):
                # That its id is taken says more, unless the id may have been forgotten.
                is_forgotten = excuse and refusal and _code_of(output) == refusal
                code = refusal if is_forgotten else "id_conflict"
            self._expect_letter(sent, output, code)

    def _objection(self, transaction, now_ms):
        """Give the code of a fault that is named before any policy is asked."""
        config, time_ms = self._config, transaction["time_ms"]
        if code := self.model.objection(transaction):
            return code
        if config.states_time and not calendar.can_be_true(time_ms, now_ms):
            return "invalid_field"
        needs_time = config.rules and "policy" not in transaction
        return "missing_field" if needs_time and time_ms < 0 else None

    def _refusal(self, transaction, now_ms):
        if code := self._objection(transaction, now_ms) or self.model.refusal(transaction):
            return code
        tolerance = self._config.charged_tolerance
        is_checked = tolerance and "charged" in transaction
        if is_checked and abs(self.model.deviation(transaction)) > fraction(tolerance):
            return "charged_mismatch"
        return None

    def _check_booking(self, number, now_ms, sent, transaction, event):
        config, time_ms = self._config, transaction["time_ms"]
        zone, first_open = config.time_zone, self.periods.first_open[number]
        believed_ms = (
            time_ms if config.states_time else calendar.believed_timestamp(time_ms, now_ms)
        )
        day, is_late = calendar.booking(zone, believed_ms, now_ms, first_open)
        found = {name: event.get(name) for name in ("booked_on", "late")}
        require_equal("wrong", sent.source, found, {"booked_on": str(day), "late": is_late or None})
        stated = event.get("time") and calendar.read_time(zone, event["time"])
        require_equal("wrong", sent.source, stated, time_ms if config.states_time else None)
        self.periods.book(day, event["settled_currency"], fraction(event["settled_amount"]))
        ways = {
            "late": is_late,
            "late by earlier terms": is_late and config.close_after_days is None,
            "as the clocks changed": calendar.has_change_of_clocks(zone, day),
            "after a replay": _TIME_HEADER in dict(sent.headers),
            "by a dated rule": "policy" not in transaction
            and any(time_ms in times for times, _ in config.dated_rules),
        }
        self.counts.update(f"settled {name}" for name, value in ways.items() if value)

    def _is_too_late(self, sent, refund, output, now_ms):
        """Once its days are over a charge may be refused, and once it is deleted it must be."""
        charge = refund["account"], refund.get("refund_of")
        if not self.lifetimes.had_ended(charge, sent.at_ms) or self._objection(refund, now_ms):
            return False
        is_refused = _code_of(output) in ("unknown_charge", "id_conflict")
        return is_refused or charge in self.lifetimes.deleted

    def _days_of(self, policy):
        return self.model.policies[policy].refundable_days

    def _check_order(self, record, event):
        place = self._config.settings.topics.settled, record.partition
        if record.offset <= self._last_offsets.get(place, -1):
            raise Violation("wrong", f"{event['source']} is written before one that was read first")
        self._last_offsets[place] = record.offset

    def _check_event(self, sent, transaction, record, event):
        warned, excesses = self.model.warnings.total(), self.model.worked_off
        found, wanted = self.model.check(transaction, event)
        key = _key_of(sent, (transaction["account"], transaction["id"])).encode()
        headers = [header for header in sent.headers if header[0] != _TIME_HEADER]
        headers.append(("halfcent.app", self._config.settings.app_id.encode()))
        found["record"], wanted["record"] = (record.key, record.headers), (key, headers)
        require_equal("wrong", sent.source, found, wanted)
        has = {name: wanted[name] for name in DETAILS} | {
            "charged": "charged" in wanted,
            "a warning": self.model.warnings.total() > warned,
            "a credit by line": wanted["refund"] and "lines" in transaction,
            "a credit by amount": wanted["refund"]
            and wanted["invoice"]
            and "amount" in transaction,
            "a refund's drift worked off": self.model.worked_off > excesses,
            "a refund with no account": wanted["refund"] and not transaction["account"],
            "stated givers": wanted["refund"] and "split" in transaction,
            "a stated tax": wanted["invoice"]
            and any(tax["rate"] is None for tax in wanted["invoice"]["taxes"]),
            "a credit of a line's amount": wanted["refund"]
            and any("amount" in line for line in transaction.get("lines", ())),
            "a party that another refunds": any("refunded_by" in p for p in wanted["split"] or ()),
            "a converted invoice": wanted["invoice"] and wanted["conversion"],
        }
        self.counts.update(f"settled with {name}" for name, value in has.items() if value)

    def _expect_letter(self, sent, output, code):
        record, said = self._expect(_REJECTED, sent, output)
        found = said["halfcent.error.code"].decode(), record.value
        require_equal("wrong", f"the dead letter of {sent.source}", found, (code, sent.value))
        self.counts["rejected"] += 1
        self.rejected[code] += 1
        if code == "charged_mismatch":
            self.counts["rejected for what was charged"] += 1
        if sent.fields:
            self.letters.append((sent, record))

    def _expect_forward(self, commit, step, sent, identity, output):
        record, said = self._expect(_FORWARDED, sent, output)
        topics, home = self._config.settings.topics, self._home(sent, identity)
        require_equal("astray", f"where {sent.source} was forwarded", record.partition, home)
        is_fixed = "halfcent.identity" in said
        if step.place[0] == topics.forward:
            self.counts["forwarded again"] += 1
        self._waiting[topics.forward, home].append((record.offset, sent, is_fixed and identity))
        self.counts["forwarded"] += 1

    def _expect(self, kind, sent, output):
        if output is None:
            raise Violation("missing", f"{sent.source} has no outcome, and should be {kind}")
        require_equal("wrong", f"the outcome of {sent.source}", output[0], kind)
        return output[1:]

    def _home(self, sent, identity):
        return home_of(_key_of(sent, identity), self._partitions)


def _key_of(sent, identity):
    return identity[0] or sent.fields.get("refund_of") or identity[1]


def _code_of(output):
    """Give the code of a dead letter, and None for any other outcome."""
    is_letter = output and output[0] == _REJECTED
    return output[2]["halfcent.error.code"].decode() if is_letter else None
