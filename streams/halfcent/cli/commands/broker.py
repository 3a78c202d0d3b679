from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from halfcent.cli.output import progress, say
from halfcent.local.broker import LocalKafka
from halfcent.local.jars import kafka_classpath
from halfcent.settings.load import load_settings

_DEFAULT_PORT = 9092


def run(arguments: Namespace) -> int:
    port = arguments.port or load_settings(on_note=say).local_broker_port or _DEFAULT_PORT
    with local_kafka(port, arguments.data_dir) as kafka:
        assert kafka.process is not None
        kafka.process.wait()
        raise kafka.failure("stopped by itself")


@contextmanager
def local_kafka(port: int, data_dir: str | None) -> Iterator[LocalKafka]:
    """Start it, with a word to the user at each step."""
    with progress("Downloading Apache Kafka (44 MB, once)") as update:
        classpath = kafka_classpath(update)
    directory = Path(data_dir) if data_dir else platformdirs.user_data_path("halfcent") / "kafka"
    kafka = LocalKafka(classpath, directory, port)
    say(f"Starting Apache Kafka, with its data in {kafka.directory}")
    with kafka:
        say(f"Kafka is ready at {kafka.address}")
        yield kafka
