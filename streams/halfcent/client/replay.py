"""Sending dead letters back to the input, each once."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from halfcent.client import connect, topics
from halfcent.client.publish import Sender
from halfcent.client.read import read_topic
from halfcent.settings.model import Settings
from halfcent.settlement.records import split_dead_letter


class Replayed(NamedTuple):
    sent: Counter[str]
    truncated: list[str]
    """The sources of dead letters that were cut, and so cannot be sent again."""


def replay(settings: Settings, codes: Collection[str]) -> Replayed:
    """Replay what had been rejected when the call began, under any of `codes` or else all.

    For each partition and code, a mark holds the offset after the last letter replayed. Marks
    commit in the same transaction as the letters.
    """
    rejected, marks_topic = settings.topics.rejected, f"{settings.app_id}-replay"
    facts = topics.existing(settings, settings.topics.input, rejected)
    with connect.admin(settings) as client:
        topics.ensure(client, {marks_topic: topics.COMPACTED}, partitions=1)
    result = Replayed(Counter(), [])
    with connect.producer(settings, transactional_id=marks_topic) as producer:
        # This fences any other replay, so the marks read next are final.
        producer.init_transactions()
        marks = {
            mark.key: int(mark.value)
            for records in read_topic(settings, marks_topic)
            for mark in records
        }
        sender = Sender(producer)
        for letters in read_topic(settings, rejected):
            due = []
            for letter in letters:
                headers, error = split_dead_letter(letter.headers)
                code = error.get("code")
                mark = f"{facts[rejected].id}/{letter.partition}/{code}".encode()
                if code and (not codes or code in codes) and letter.offset >= marks.get(mark, 0):
                    due.append((letter, headers, error, mark))
            if due:
                producer.begin_transaction()
                moved = _send(settings, sender, due, facts[settings.topics.input], result)
                for mark, offset in moved.items():
                    sender.send(marks_topic, b"%d" % offset, key=mark)
                sender.confirm()
                producer.commit_transaction()
    return result


def _send(
    settings: Settings, sender: Sender, due: list[Any], target: topics.TopicFacts, result: Replayed
) -> dict[bytes, int]:
    moved = {}
    for letter, headers, error, mark in due:
        moved[mark] = letter.offset + 1
        if "truncated" in error:
            result.truncated.append(f"{error['topic']}/{error['partition']}/{error['offset']}")
            continue
        sender.send(
            settings.topics.input,
            letter.value,
            key=letter.key,
            headers=[(name, value or b"") for name, value in headers],  # kafka-python takes no null
            # Its first partition, so that an account's letters keep their order.
            partition=int(error["partition"]) % target.partitions,
        )
        result.sent[error["code"]] += 1
    return moved
