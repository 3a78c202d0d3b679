"""An ordinary Faust agent.

It runs at least once. Faust's exactly-once mode has no transaction for a topic that the app does
not consume, so it cannot commit the output with the offsets.
"""

from typing import Any

import faust
import msgspec
from job import APP_ID, BROKER, EMPTY_TALLY, INPUT, IS_CHANGES, OUTPUT, REJECTED, is_bad, settle

app = faust.App(
    APP_ID,
    broker=f"kafka://{BROKER}",
    store="memory://",
    topic_partitions=4,
    processing_guarantee="at_least_once",
    producer_linger=0.02,
    producer_max_batch_size=256 * 1024,
    broker_max_poll_records=5000,
    stream_buffer_maxsize=16_384,
    table_standby_replicas=0,
)
source = app.topic(INPUT, key_serializer="raw", value_serializer="raw")
sink = app.topic(OUTPUT, key_serializer="raw", value_serializer="raw")
dead_letters = app.topic(REJECTED, key_serializer="raw", value_serializer="raw")
homes = app.topic(
    f"{APP_ID}-repartition", key_serializer="raw", value_serializer="raw", internal=True
)
seen = app.Table("seen", partitions=4)
tallies = app.Table("tallies", partitions=4)


async def send_home(stream: Any) -> None:
    async for value in stream:
        row = msgspec.json.decode(value)["after"]
        await homes.send(key=row["account"].encode(), value=msgspec.json.encode(row))


if IS_CHANGES:
    app.agent(source)(send_home)


@app.agent(homes if IS_CHANGES else source)
async def round_each(stream: Any) -> None:
    async for item in stream.events():
        event, message = msgspec.json.decode(item.value), item.message
        if is_bad(event):
            await dead_letters.send(key=item.key, value=item.value)
            continue
        identity = f"{event['account']}/{event['id']}"
        if identity in seen:
            continue
        seen[identity] = event["amount"]
        key = f"{message.partition}/{event['currency']}"
        origin = f"{message.topic}/{message.partition}/{message.offset}"
        settled, tallies[key] = settle(event, origin, tallies.get(key, EMPTY_TALLY))
        await sink.send(
            key=item.key,
            value=msgspec.json.encode(settled),
            partition=message.partition,
            headers=message.headers,
        )


if __name__ == "__main__":
    app.main()
