"""Publishing a file and a stream, in whatever batches the topic takes."""

import json
import re
import subprocess

import pytest

from halfcent.clock import now_ms
from halfcent.records.transaction import home_partition
from tests.support.app import HALFCENT
from tests.support.samples import transaction
from tests.support.waiting import wait_until


def file_of(app, count, note_bytes):
    metadata = {"note": "x" * note_bytes}
    rows = [transaction(f"t{n}", account=f"a{n % 7}", metadata=metadata) for n in range(count)]
    path = app.directory / "rows.jsonl"
    path.write_text("\n".join(map(json.dumps, rows)))
    return path


@pytest.mark.parametrize("bytes_max", [1_048_588, 100_000])
def test_a_file_arrives_once_in_order_and_at_home_whatever_batch_the_topic_takes(app, bytes_max):
    app.create_topic(partitions=2, max_message_bytes=bytes_max)
    app.configure('[input]\npolicy = "rounding"')
    path, began_ms = file_of(app, 2000, 1000), now_ms()
    assert "Published 2,000 " in app.run("publish", path).stderr
    app.run("publish", "-", stdin=path.read_text())
    messages = app.read(app.topic)
    assert len(messages) == 4000
    assert all(began_ms <= message.timestamp()[1] <= now_ms() for message in messages)
    for number in range(2):
        own = [(m.key(), m.value(), m.headers()) for m in messages if m.partition() == number]
        assert own[: len(own) // 2] == own[len(own) // 2 :]
        assert all(home_partition(key, 2) == number and headers for key, _, headers in own)


def test_a_line_of_a_stream_does_not_wait_for_the_next(app):
    app.create_topic(partitions=1)
    command = [*HALFCENT, "publish", "--config", app.config, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as process:
        print(json.dumps(transaction("first")), file=process.stdin, flush=True)
        (message,) = wait_until(lambda: app.read(app.topic), "the first line")
    assert json.loads(message.value())["id"] == "first"
    assert process.returncode == 0


def test_a_record_that_the_topic_refuses_is_a_clear_error(app):
    app.create_topic(partitions=1, max_message_bytes=500)
    error = app.run("publish", file_of(app, 1, 1000), status=1).stderr
    assert "refused a request: MessageSizeTooLarge" in error
    app.alter_topic(app.topic, max_message_bytes=1_000_000, message_timestamp_before_max_ms=0)
    # One row could arrive within its own millisecond, and these cannot all.
    error = app.run("publish", file_of(app, 3000, 1000), status=1).stderr
    assert "refused a request: InvalidTimestamp" in error


def test_a_file_that_is_stopped_midway_says_how_much_is_published(app):
    app.create_topic(partitions=1, max_message_bytes=140_000)
    path = file_of(app, 300, 1000)
    with path.open("a") as file:
        file.write("\n" + json.dumps(transaction("large", metadata="x" * 150_000)))
    error = app.run("publish", path, status=1).stderr
    confirmed = re.search(r"Stopped with at least (\d+) of 301 published", error)
    assert confirmed, error
    assert 0 < int(confirmed[1]) <= len(app.read(app.topic)) < 301
