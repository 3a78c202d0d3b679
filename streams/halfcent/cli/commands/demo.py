import tempfile
import threading
from argparse import Namespace
from importlib import import_module

from halfcent.cli.commands.broker import local_kafka
from halfcent.cli.logs import set_up_logs
from halfcent.local.broker import free_port


def run(arguments: Namespace) -> int:
    """It reads no setting but the web port, and has its own Kafka: it touches nothing real."""
    # The worker's libraries load while Kafka starts.
    threading.Thread(target=import_module, args=["halfcent.cli.commands.run"]).start()
    with (
        tempfile.TemporaryDirectory(prefix="halfcent-demo-") as directory,
        local_kafka(free_port(), directory) as kafka,
    ):
        from halfcent.cli.commands.run import host_worker
        from halfcent.cli.sample_traffic import demo_settings, start_traffic

        settings = demo_settings(kafka.address, arguments.web_port)
        set_up_logs(settings)
        return host_worker(settings, start_traffic)
