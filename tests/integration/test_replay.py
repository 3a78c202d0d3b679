from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from tests.support.app import error_of, kept_headers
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
    assert kept_headers(event) == headers
    again = [m for m in app.rejected() if error_of(m)["code"] == "malformed_record"]
    first, second = ([name for name, _ in message.headers()] for message in again)
    assert len(first) == 8 and sorted(second) == sorted([*first, "halfcent.time"])
    assert app.json("audit")["ok"]


FORGETFUL = "duplicate_window_seconds = 1\n"


def reject_then_correct(app, config=""):
    """Both are rejected, and one is sent again corrected. Gives a worker that would settle both."""
    app.create_topic(partitions=1)
    app.configure(FORGETFUL + config)
    worker = app.start().ready()
    app.produce([transaction(name, currency="BTC") for name in ("corrected", "waiting")])
    app.produce([b"broken", transaction("corrected")])
    worker.accounted_for(4)
    worker.stop()
    app.configure(f"{FORGETFUL}{config}[currencies]\nBTC = 8")
    return app.start().ready()


def expire_events(app):
    place = TopicPartition(f"{app.topic}.settled", 0)
    with app.admin() as admin, closing(KafkaConsumer(bootstrap_servers=app.broker)) as consumer:
        admin.delete_records(consumer.end_offsets([place]))


def test_a_letter_whose_identity_has_settled_since_is_never_sent(app):
    worker = reject_then_correct(app)
    said = app.run("replay", "--force").stderr
    assert f"{app.topic}/0/0, as an event with its account and id has settled" in said
    assert "Replayed 2 " in said
    worker.accounted_for(6)
    assert [event["id"] for event in app.settled()] == ["corrected", "waiting"]
    assert "Not replayed" not in app.run("replay", "--code", "unknown_currency").stderr


def test_once_the_events_since_are_gone_a_letter_is_sent_only_by_force_and_only_once(app):
    worker = reject_then_correct(app)
    expire_events(app)
    app.produce([transaction("later", currency="DOGE")])
    worker.accounted_for(5)
    said = app.run("replay").stderr
    assert f"{app.topic}/0/1, as an event with its account and id may have settled" in said
    assert "Replayed 2 " in said and "Left 2," in said  # the later one, and the one with no id
    worker.accounted_for(7)
    assert "Replayed 3 " in app.run("replay", "--force", "--code", "unknown_currency").stderr
    worker.accounted_for(10)
    assert "Replayed 1 " in app.run("replay", "--force", "--code", "unknown_currency").stderr


def test_the_archive_tells_what_the_settled_topic_has_lost(app):
    worker = reject_then_correct(app, f'archive_url = "sqlite:///{app.directory}/archive.db"\n')
    app.run("archive", "--until-end")
    expire_events(app)
    said = app.run("replay").stderr
    assert "Replayed 2 " in said and "Left 1 for good" in said
    worker.accounted_for(6)
    assert [event["id"] for event in app.settled()] == ["waiting"]


def test_a_letter_waits_while_a_record_with_its_identity_does(app):
    reject_then_correct(app).stop()
    app.produce([transaction("waiting", currency="DOGE")])
    assert "Left 1 for now" in app.run("replay", "--code", "unknown_currency").stderr
    worker = app.start()
    worker.accounted_for(5)
    assert "Replayed 2 " in app.run("replay", "--code", "unknown_currency").stderr
    worker.accounted_for(7)
    assert [event["id"] for event in app.settled()] == ["corrected", "waiting"]
