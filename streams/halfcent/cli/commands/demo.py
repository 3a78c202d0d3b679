import tempfile
import threading
import time
from argparse import Namespace
from importlib import import_module
from typing import TYPE_CHECKING

from halfcent.cli.commands.broker import local_kafka
from halfcent.cli.context import say
from halfcent.cli.logs import set_up_logs
from halfcent.errors import HalfcentError
from halfcent.local.broker import free_port

if TYPE_CHECKING:
    from halfcent.worker.app import WorkerApp


def run(arguments: Namespace) -> int:
    """The demo reads no settings, and has its own port and directory: it can touch nothing real."""
    # The worker's libraries load while Kafka starts.
    threading.Thread(target=import_module, args=["halfcent.cli.commands.run"]).start()
    with (
        tempfile.TemporaryDirectory(prefix="halfcent-demo-") as directory,
        local_kafka(free_port(), directory) as kafka,
    ):
        from halfcent.cli.commands.run import host_worker
        from halfcent.cli.sample_traffic import demo_settings

        settings = demo_settings(kafka.address, arguments.web_port)
        set_up_logs(settings)
        return host_worker(settings, _start_traffic)


def _start_traffic(app: "WorkerApp") -> None:
    threading.Thread(target=_feed, args=[app], daemon=True).start()


def _feed(app: "WorkerApp") -> None:
    from halfcent.cli import sample_traffic
    from halfcent.client.publish import publisher

    try:
        with publisher(app.settings) as sink:
            sample_traffic.publish_series(sink)
            while app.problem:
                time.sleep(0.1)
            say(
                f"\n  Dashboard: {app.web_server_thread.url}\n\n"
                "  10,000 half cents are in: half_away_from_zero drifts +50.00, half_even -50.00.\n"
                f"  A mixed feed follows. Try: halfcent tail --broker {app.settings.broker}\n"
                "  Ctrl-C stops the demo and deletes its data.\n"
            )
            sample_traffic.publish_mixed_feed(sink, lambda: app.should_stop)
    except HalfcentError as error:
        if not app.should_stop:
            say(f"halfcent: the sample traffic stopped: {error}")
