from hypothesis import given
from hypothesis import strategies as st

from halfcent.settlement.horizon import Horizon
from halfcent.state.stored import FORWARD, INPUT


def offsets(inputs=(0, 0), forwards=(0, 0)):
    sources = {INPUT: inputs, FORWARD: forwards}
    return {(origin, n): at for origin, ats in sources.items() for n, at in enumerate(ats)}


def test_an_app_that_has_read_everything_is_at_the_present():
    horizon, ends = Horizon(), offsets((5, 7), (1, 2))
    horizon.observe(ends, 1000, ends)
    assert horizon.time_ms == 1000


def test_one_partitions_backlog_holds_the_whole_app_back():
    horizon, ends = Horizon(), offsets((5, 7))
    horizon.observe({}, 1000, ends)
    horizon.observe(offsets((5, 6)), 2000, ends)
    assert horizon.time_ms == 0
    horizon.observe(ends, 3000, ends)
    assert horizon.time_ms == 3000


def test_a_time_waits_for_what_its_input_forwarded_and_for_what_that_forwarded():
    horizon = Horizon()
    horizon.observe(offsets(), 1000, offsets((1, 0)))
    horizon.observe(offsets((1, 0)), 2000, offsets((2, 0), (0, 1)))
    horizon.observe(offsets((1, 0), (0, 1)), 3000, offsets((2, 0), (1, 1)))
    assert horizon.time_ms == 0
    horizon.observe(offsets((1, 0), (1, 1)), 4000, offsets((2, 0), (1, 1)))
    assert horizon.time_ms == 1000


def test_it_keeps_up_under_steady_traffic_that_is_never_read_to_its_end():
    horizon = Horizon()
    for now in range(1, 100):
        horizon.observe(offsets([now - 1] * 2, [now - 1] * 2), now, offsets([now] * 2, [now] * 2))
        assert now - 3 <= horizon.time_ms < now


@given(st.lists(st.tuples(st.sampled_from(["publish", "read", "look"]), st.integers(0, 3))))
def test_it_never_goes_back_nor_passes_a_record_that_has_had_no_outcome(steps):
    sources = list(offsets())
    logs, committed, horizon = {source: [] for source in sources}, offsets(), Horizon()
    for now, (step, choice) in enumerate(steps, 1):
        source = sources[choice]
        if step == "publish":
            logs[INPUT, choice % 2].append((now, min(choice, 2)))
        elif step == "read" and committed[source] < len(logs[source]):
            published, hops = logs[source][committed[source]]
            committed[source] += 1
            if hops:
                logs[FORWARD, 1 - source[1]].append((published, hops - 1))
        elif step == "look":
            before = horizon.time_ms
            horizon.observe(dict(committed), now, {s: len(log) for s, log in logs.items()})
            waiting = [at for s, log in logs.items() for at, _ in log[committed[s] :]]
            assert before <= horizon.time_ms <= min(waiting, default=now)
            assert waiting or horizon.time_ms == now
