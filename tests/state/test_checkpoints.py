from decimal import Decimal

from halfcent.reports.totals import Totals
from halfcent.state.checkpoints import Checkpoints, sums_of
from halfcent.state.rows import Rows
from halfcent.state.stored import Checkpoint, Sums
from halfcent.state.tally import APPLIED, Tally
from tests.support.offline import NOON_MS, Offline
from tests.support.samples import transaction

NOON, HOUR, DAY = NOON_MS // 1000, 3600, 86_400


def kept_of(seconds, restarts_every=10**9):
    """Add a checkpoint at each of the seconds, and give those that still have their rows."""
    table, sums = {}, [Sums(APPLIED, "USD", 1, Decimal(1), Decimal(1), "digest")] * 50
    for commit, second in enumerate(seconds):
        if commit % restarts_every == 0:
            rows = Rows(0, table, list(table))
            checkpoints = Checkpoints(rows, rows.take_names())
        checkpoints.add(Checkpoint(commit=commit, next_source="", next_ms=second * 1000), sums)
        for key, row in rows.take_changes().items():
            table[key] = row
            if row is None:
                del table[key]
    kept = sorted(int(key.split(b"/")[3]) for key in table if key.startswith(b"0/checkpoint/"))
    assert len(table) == 3 * len(kept)  # each has two pages of sums, and no others are left
    return kept


def test_checkpoints_thin_out_from_seconds_to_the_first_of_each_minute():
    kept = kept_of(range(NOON, NOON + HOUR))
    minutes = range(NOON + HOUR // 2, NOON + HOUR, 60)
    assert kept == [NOON, *minutes, *range(NOON + HOUR - 30, NOON + HOUR)]


def test_over_months_they_thin_to_hours_and_days_whether_or_not_the_worker_restarts():
    midnight = NOON - 12 * HOUR
    end = midnight + 130 * DAY
    seconds = range(midnight, end, HOUR)
    days, hours = range(end - 120 * DAY, end - 10 * DAY, DAY), range(end - 10 * DAY, end, HOUR)
    assert kept_of(seconds) == kept_of(seconds, restarts_every=97) == [*days, *hours]


def test_a_checkpoint_holds_the_counts_and_sums_from_just_before_the_event_that_it_names():
    offline = Offline()
    offline.send(transaction("a"))
    offline.send(transaction("in the same second"), b"broken")
    offline.now_ms += 1000
    offline.send(transaction("a"))
    offline.restart()
    offline.send(transaction("a"), transaction("b"), transaction("c"))
    totals = Totals(keeps_checkpoints=True)
    totals.feed_all(offline.tables["drift"])
    (first, no_sums), (second, sums) = totals.checkpoints(0)
    assert (first.next_source, first.settled, no_sums) == ("in/0/0", 0, [])
    assert (second.next_source, second.offsets["input"]) == ("in/0/5", 4)
    assert (second.settled, second.duplicates, second.rejected) == (2, 1, {"malformed_record": 1})
    assert (sums[0].scope, sums[0].count, str(sums[0].settled_total)) == (APPLIED, 2, "7.10")


def test_a_digest_ignores_order_and_trailing_zeros_but_not_money_moved_between_policies():
    def digest(**totals):
        tallies = [
            Tally(APPLIED, name, "v", 1, settled_total=Decimal(total))
            for name, total in totals.items()
        ]
        return sums_of("USD", tallies)[0].digest

    assert digest(a="1.50", b="0") == digest(b="-0.00", a="1.5") != digest(a="0", b="1.50")
