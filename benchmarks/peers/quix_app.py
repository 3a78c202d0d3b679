"""Quix Streams, exactly-once. Its state is scoped to the message key, which is the account."""

from typing import Any

from job import APP_ID, BROKER, EMPTY_TALLY, INPUT, IS_CHANGES, OUTPUT, REJECTED, is_bad, settle
from quixstreams import Application, State, message_context


def round_once(event: dict[str, Any], state: State) -> dict[str, Any] | None:
    if state.exists(identifier := str(event["id"])):
        return None
    state.set(identifier, event["amount"])
    context = message_context()
    origin = f"{context.topic}/{context.partition}/{context.offset}"
    settled, tally = settle(event, origin, state.get(event["currency"], EMPTY_TALLY))
    state.set(event["currency"], tally)
    return settled


app = Application(
    broker_address=BROKER,
    consumer_group=APP_ID,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    producer_extra_config={"linger.ms": 50, "queue.buffering.max.messages": 1_000_000},
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
    loglevel="WARNING",
)
frame = app.dataframe(app.topic(INPUT, value_deserializer="json"))
if IS_CHANGES:
    frame = frame.apply(lambda change: change["after"]).group_by("account")
frame.filter(is_bad).to_topic(app.topic(REJECTED, value_serializer="json"))
frame = frame.filter(lambda event: not is_bad(event)).apply(round_once, stateful=True)
frame.filter(lambda settled: settled is not None).to_topic(
    app.topic(OUTPUT, value_serializer="json")
)
app.run()
