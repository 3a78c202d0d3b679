from tests.support.app import error_of
from tests.support.samples import transaction


def test_replay_sends_each_dead_letter_once_and_ends_when_it_is_rejected_again(app):
    worker = app.start().ready()
    headers = [("traceparent", b"00-ab-cd-01")]
    app.produce([transaction(currency="BTC"), b"broken"], headers=headers)
    app.produce([None])
    worker.accounted_for(3)
    worker.stop()

    foreign = [("halfcent.error.code", b"too_large"), ("halfcent.error.topic", b"another-input")]
    app.produce([transaction("foreign")], f"{app.topic}.rejected", headers=foreign)
    app.configure("[currencies]\nBTC = 8")
    worker = app.start()
    assert "Replayed 1 " in app.run("replay", "--code", "unknown_currency").stderr
    assert "Replayed 0 " in app.run("replay", "--code", "unknown_currency").stderr
    assert "Replayed 2 " in app.run("replay").stderr
    assert worker.accounted_for(6)["counts"] == {"settled": 1, "rejected": 5, "duplicates": 0}
    (event,) = app.read(f"{app.topic}.settled")
    assert event.headers() == headers
    again = [m for m in app.rejected() if error_of(m)["code"] == "malformed_record"]
    first, second = ([name for name, _ in message.headers()] for message in again)
    assert len(first) == 7 and sorted(second) == sorted([*first, "halfcent.time"])
    assert app.json("audit")["ok"]
