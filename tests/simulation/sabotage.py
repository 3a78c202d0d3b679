"""Ways to break halfcent, each with the kind of violation that it must lead to."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from halfcent.decoding import decoder
from halfcent.decoding.doubts.found import Doubts
from halfcent.money import fitting
from halfcent.policies import rulebook
from halfcent.policies.kinds.carry import RoundedTotals
from halfcent.policies.kinds.invoice import bill as invoice
from halfcent.policies.kinds.refund import credit, parties
from halfcent.policies.kinds.split import plans as split
from halfcent.policies.terms import Terms
from halfcent.records import envelope
from halfcent.records.extras import Extras
from halfcent.replay.since import SettledSince
from halfcent.settlement import horizon, reading, routing
from halfcent.settlement.partition import Partition
from halfcent.settlement.settle import Settler
from halfcent.state import charges, drift, inheritance, ledger, pages, stored, takeover
from halfcent.state.charges import Charges
from halfcent.state.rows import Rows
from halfcent.state.window import IdWindow
from halfcent.worker import inheritance as worker_inheritance
from halfcent.worker import read_back
from tests.support.model_calendar import DAY_MS


def forget_ids_whatever_waits_in_a_backlog(patch):
    process = Partition.process

    def by_the_clock(self, part, now_ms, horizon_ms):
        return process(self, part, now_ms, now_ms)

    patch(Partition, "process", by_the_clock)


def forget_ids_whatever_waits_among_forwards(patch):
    patch(horizon, "_HOPS", (stored.INPUT,))


def forget_ids_while_a_forward_is_forwarded_again(patch):
    patch(horizon, "_HOPS", (stored.INPUT, stored.FORWARD))


def cut_the_window_short_in_silence(patch):
    patch(Partition, "_note_full_window", lambda *_: None)


def never_forget_ids(patch):
    patch(IdWindow, "expire", lambda *_: None)


def forget_ids_a_sixteenth_early(patch):
    expire = IdWindow.expire
    patch(IdWindow, "expire", lambda self, until_ms: expire(self, until_ms + self.span_ms // 16))


def forget_charges_after_half_their_days(patch):
    patch(charges, "_DAY_MS", DAY_MS // 2)


def never_forget_charges(patch):
    patch(Charges, "expire", lambda *_: None)


def read_a_forward_anew_and_take_it_to_be_at_home(patch):
    patch(reading, "_take_identity", lambda *_: None)
    patch(routing.Router, "route_forwards", lambda *_: {})


def take_a_forward_with_no_identity_to_be_at_home(patch):
    patch(routing.Router, "route_forwards", lambda *_: {})


def let_the_rejections_row_grow(patch):
    patch(rulebook, "_POLICIES_LISTED_MAX", sys.maxsize)
    patch(ledger, "_MESSAGE_LENGTH_MAX", sys.maxsize)
    patch(stored, "ROW_BYTES_MAX", sys.maxsize)


def let_the_totals_row_grow(patch):
    patch(pages, "ITEMS_MAX", sys.maxsize)


def overlook_the_rows_of_a_commit_in_flight(patch):
    def take_changes(self):
        changes, self._changes = self._changes, {}
        return changes

    patch(Rows, "take_changes", take_changes)


def leave_lost_input_uncounted(patch):
    process = Partition.process

    def uncounted(self, part, *rest):
        return process(self, part._replace(chunk=part.chunk._replace(lost=0)), *rest)

    patch(Partition, "process", uncounted)


def give_a_lines_odd_cent_to_another_line(patch):
    fit = invoice.fit
    patch(invoice, "fit", lambda parts, *rest: fit(parts[::-1], *rest)[::-1])


def overlook_what_a_party_is_owed(patch):
    fit = split.fit
    patch(split, "fit", lambda *arguments, leanings=None: fit(*arguments))


def leave_the_invoices_allowances_out_of_the_lines_tax(patch):
    patch(invoice.Bill, "_taxed_amounts", lambda self: list(self.amounts))


def round_each_credit_of_a_line_alone(patch):
    apply = credit.Taken.apply
    patch(credit.Taken, "apply", lambda self, *more: apply(self._replace(credited={}), *more))


def leave_a_refund_out_of_the_carry(patch):
    patch(RoundedTotals, "take_back", lambda *_: None)


def replay_whatever_has_settled_since(patch):
    patch(SettledSince, "reason_to_keep", lambda *_: None)


def replay_as_if_nothing_had_expired(patch):
    patch(SettledSince, "_losses", lambda _: ())


def divide_each_refund_alone(patch):
    patch(parties, "take_fairly", lambda size, _, *rest: fitting.take_fairly(size, rest[0], *rest))


def leave_the_fixed_part_out_of_a_fee(patch):
    patch(split.Party, "fee_on", lambda self, size: (size * self.percent).scaleb(-2))


def leave_warnings_uncounted(patch):
    patch(ledger.Ledger, "note_warnings", lambda *_: None)


def settle_what_is_in_doubt(patch):
    attach_to = Doubts.attach_to
    patch(Doubts, "attach_to", lambda self, transaction, _: attach_to(self, transaction, False))


def settle_what_is_in_doubt_while_strict_is_unset(patch):
    patch(Terms, "rejects_doubts", property(lambda terms: terms.strict is True))


def excuse_no_figure_by_the_total(patch):
    patch(Doubts, "excuse_figures", lambda _: None)


def take_other_weights_or_rates_for_a_repeat(patch):
    patch(Extras, "content", lambda _: b"")


def trust_a_recovery_that_missed_a_deletion(patch):
    patch(read_back, "miscount", lambda *_: None)


def take_over_one_offset_late(patch):
    offsets = takeover.input_offsets
    patch(takeover, "input_offsets", lambda *rows: {n: at + 1 for n, at in offsets(*rows).items()})


def take_over_from_the_oldest_record(patch):
    patch(takeover, "input_offsets", lambda *_: {})


def take_over_whatever_waits_among_forwards(patch):
    patch(takeover, "forward_offsets", lambda *_: {})


def inherit_no_ids(patch):
    rows = inheritance.inherited_rows
    patch(worker_inheritance, "inherited_rows", lambda heir, old: rows(heir, old | {"ids": {}}))
    first = inheritance._first_progress
    patch(inheritance, "_first_progress", lambda *a: replace(first(*a), remembered_ids=0))


def inherit_no_carries_or_charges(patch):
    patch(inheritance, "_own_carries_and_charges", lambda *_: ())


def go_on_after_being_taken_over(patch):
    patch("tests.simulation.recovery.check_not_taken_over", lambda *_: None)
    patch("halfcent.worker.read_back.miscount", lambda *_: None)


def open_a_closed_month_again(patch):
    close_months = Settler.close_months

    def by_todays_terms(self, now_ms):
        progress = self._ledger.progress
        before, progress.first_open_day = progress.first_open_day, 0
        close_months(self, now_ms)
        return progress.first_open_day != before

    patch(Settler, "close_months", by_todays_terms)


def leave_a_month_open_with_no_traffic(patch):
    close_months = Partition.close_months
    patch(Partition, "close_months", lambda *arguments: close_months(*arguments) and False)


def fold_old_days_into_the_wrong_month(patch):
    month_of = drift.month_of
    patch(drift, "month_of", lambda day: month_of(day + 1))


def lose_the_time_of_a_forward(patch):
    def timeless(record, *rest):
        return envelope.wrap_forward(replace(record, timestamp=None), *rest)

    patch(routing, "wrap_forward", timeless)


def lose_the_time_of_a_replay(patch):
    patch(decoder, "time_of", lambda timestamp, _: timestamp)


class Sabotage(NamedTuple):
    apply: Callable
    seed: int
    """One that finds it. If the draws have changed, the test searches for another."""
    violation: str
    """A pattern for its message."""
    suits: Callable = lambda plan: plan.partitions > 1
    """Spares the search the seeds that are unlikely to show it."""
    faults: tuple[str, ...] = ()
    """So does this: a seed must have drawn these."""


def _has_old_forwards(plan):
    return plan.partitions > 1 and plan.has_forwards_of_0_1


def _has_expiring_charges(plan):
    return plan.refundable_days


def _is_taken_over(plan):
    return plan.is_taken_over and plan.partitions > 1


def _has_many_policies(plan):
    return plan.has_many_policies


def _closes_months(plan):
    return plan.close_after_days is not None


def _closes_many_months(plan):
    return _closes_months(plan) and plan.beats * plan.beat_ms > 300 * DAY_MS


def _goes_by_timestamps(plan):
    return plan.partitions > 1 and not plan.states_time


_SETTLED_TWICE = "doubled: .* and again"
_REPLAYED = "doubled: .* is replayed"
_REFUND_REFUSED = "wrong: .*unknown_charge"
_AWAY_FROM_HOME = "astray: .* settled on"

SABOTAGE = [
    Sabotage(
        open_a_closed_month_again, 29, "reopened", _closes_months, ("change_of_close_after_days",)
    ),
    Sabotage(leave_a_month_open_with_no_traffic, 10, "stuck: .* open", _closes_many_months),
    Sabotage(fold_old_days_into_the_wrong_month, 6, "reopened: the final", _closes_many_months),
    Sabotage(lose_the_time_of_a_forward, 2, "wrong: .*booked_on", _goes_by_timestamps),
    Sabotage(
        lose_the_time_of_a_replay,
        167,
        "wrong: .*(booked_on|late)",
        _goes_by_timestamps,
        ("replay",),
    ),
    Sabotage(forget_ids_whatever_waits_in_a_backlog, 2, _SETTLED_TWICE),
    Sabotage(forget_ids_whatever_waits_among_forwards, 2, "hasty"),
    Sabotage(
        forget_ids_while_a_forward_is_forwarded_again,
        317,
        "hasty",
        _has_old_forwards,
        ("change_of_account_field", "backlog"),
    ),
    Sabotage(cut_the_window_short_in_silence, 47, _SETTLED_TWICE, faults=("change_of_window_ids",)),
    Sabotage(forget_ids_a_sixteenth_early, 2, "early: the id"),
    Sabotage(never_forget_ids, 2, "unforgotten: the ids"),
    Sabotage(forget_charges_after_half_their_days, 6, _REFUND_REFUSED, _has_expiring_charges),
    Sabotage(never_forget_charges, 6, "unforgotten: the charges", _has_expiring_charges),
    Sabotage(read_a_forward_anew_and_take_it_to_be_at_home, 47, _AWAY_FROM_HOME),
    Sabotage(take_a_forward_with_no_identity_to_be_at_home, 47, _AWAY_FROM_HOME, _has_old_forwards),
    Sabotage(let_the_rejections_row_grow, 10, r"oversized: row \d+/rejections", _has_many_policies),
    Sabotage(
        let_the_totals_row_grow, 29, r"oversized: row \d+/(total|day|minute)/", _has_many_policies
    ),
    Sabotage(overlook_the_rows_of_a_commit_in_flight, 18, "wrong: .*settled_amount|table"),
    Sabotage(
        leave_lost_input_uncounted, 10, "table: the counts: .*expired", faults=("unread_expiry",)
    ),
    Sabotage(give_a_lines_odd_cent_to_another_line, 2, "wrong: .*invoice"),
    Sabotage(overlook_what_a_party_is_owed, 6, "wrong: .*split", lambda plan: plan.accounts < 10),
    Sabotage(leave_the_invoices_allowances_out_of_the_lines_tax, 10, "wrong: .*invoice"),
    Sabotage(round_each_credit_of_a_line_alone, 2, "wrong"),
    Sabotage(leave_a_refund_out_of_the_carry, 2, "wrong: .*settled_amount"),
    Sabotage(replay_whatever_has_settled_since, 2, _REPLAYED, faults=("late_replay",)),
    Sabotage(replay_as_if_nothing_had_expired, 18, _REPLAYED, faults=("late_replay",)),
    Sabotage(divide_each_refund_alone, 10, "wrong: .*split"),
    Sabotage(leave_the_fixed_part_out_of_a_fee, 2, "wrong: .*split"),
    Sabotage(leave_warnings_uncounted, 2, "table: .*unread_field"),
    Sabotage(settle_what_is_in_doubt, 10, "wrong: the outcome"),
    Sabotage(settle_what_is_in_doubt_while_strict_is_unset, 10, "wrong: the outcome"),
    Sabotage(excuse_no_figure_by_the_total, 2, "wrong: the outcome|table: .*unread_field"),
    Sabotage(take_other_weights_or_rates_for_a_repeat, 2, "missing: .* is no repeat"),
    Sabotage(
        trust_a_recovery_that_missed_a_deletion, 242, "stale: .* disk", faults=("stale_store",)
    ),
    Sabotage(
        trust_a_recovery_that_missed_a_deletion, 37, "stale: .* memory", faults=("slow_recovery",)
    ),
    Sabotage(take_over_one_offset_late, 10, "missing: .* passed over", _is_taken_over),
    Sabotage(take_over_from_the_oldest_record, 18, "doubled: .* read again", _is_taken_over),
    Sabotage(take_over_whatever_waits_among_forwards, 18, "missing: the forward", _is_taken_over),
    Sabotage(inherit_no_ids, 18, "doubled|early", _is_taken_over),
    Sabotage(inherit_no_carries_or_charges, 18, "wrong|table", _is_taken_over),
    Sabotage(go_on_after_being_taken_over, 18, "doubled: .* old app", _is_taken_over),
]
