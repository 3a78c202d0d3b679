from argparse import Namespace

from halfcent.cli.local_kafka import local_kafka


def run(arguments: Namespace) -> int:
    with local_kafka(arguments.port, arguments.data_dir) as kafka:
        assert kafka.process is not None
        kafka.process.wait()
        raise kafka.failure("stopped by itself")
