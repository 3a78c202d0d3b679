import base64
import sys
from argparse import Namespace
from typing import Any

import msgspec

from halfcent.cli.context import settings_from
from halfcent.client.log import read_topic
from halfcent.records.avro import as_json
from halfcent.records.envelope import split_dead_letter
from halfcent.reports.outputs import shadow_of


def run(arguments: Namespace) -> int:
    settings = settings_from(arguments)
    topic = settings.topics.rejected if arguments.rejected else settings.topics.settled
    topic = shadow_of(topic) if arguments.shadow and not arguments.rejected else topic
    line_of = _dead_letter_line if arguments.rejected else _event_line
    from_beginning = arguments.from_beginning or arguments.until_end
    output = sys.stdout.buffer
    for records in read_topic(
        settings, topic, from_beginning=from_beginning, until_end=arguments.until_end
    ):
        output.writelines(line_of(record) + b"\n" for record in records)
        output.flush()
    return 0


def _event_line(record: Any) -> bytes:
    # Metadata is passed on as it was written, and between JSON's tokens a line end is a space.
    value = as_json(record.value) or b"null"
    return value.replace(b"\n", b" ").replace(b"\r", b" ")


def _dead_letter_line(record: Any) -> bytes:
    error = split_dead_letter(record.headers)[1]
    line: dict[str, object] = {
        "code": error.get("code"),
        "message": error.get("message"),
        "source": "/".join(error.get(part, "") for part in ("topic", "partition", "offset")),
        "truncated": "truncated" in error,
    }
    for name, content in (("key", record.key), ("value", record.value)):
        try:
            line[name] = None if content is None else content.decode()
        except UnicodeDecodeError:
            line[f"{name}_base64"] = base64.b64encode(content).decode()
    return msgspec.json.encode(line)
