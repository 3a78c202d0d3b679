import logging
from argparse import Namespace
from contextlib import ExitStack

from halfcent.cli.context import settings_from
from halfcent.cli.logs import set_up_logs
from halfcent.errors import ConfigError, HalfcentError
from halfcent.settings.model import Settings
from halfcent.worker.run import OnStart, run_worker

log = logging.getLogger(__name__)


def run(arguments: Namespace) -> int:
    notes: list[str] = []  # they wait until the log has its format
    settings = settings_from(arguments, notes.append)
    if arguments.data_dir and not arguments.local:
        raise ConfigError("--data-dir: it is for the local Kafka, so add --local")
    set_up_logs(settings)
    for note in notes:
        log.warning("%s", note)
    with ExitStack() as stack:
        if arguments.local:
            from halfcent.cli.commands.broker import local_kafka

            stack.enter_context(local_kafka(_local_port(settings), arguments.data_dir))
        return host_worker(settings)


def host_worker(settings: Settings, on_start: OnStart | None = None) -> int:
    """Run a worker, and log what stops it in the log's own format."""
    try:
        run_worker(settings, on_start)
    except HalfcentError as error:
        for line in f"Stopped: {error}".splitlines():
            log.error("%s", line)
        return error.exit_status
    except Exception:
        log.exception("Stopped by an unexpected error. Nothing uncommitted was kept.")
        return 1
    return 0


def _local_port(settings: Settings) -> int:
    host, _, port = settings.brokers[0].rpartition(":")
    is_local = len(settings.brokers) == 1 and host in ("127.0.0.1", "localhost")
    if not is_local or settings.security_protocol != "PLAINTEXT":
        raise ConfigError(
            f"--local: the local Kafka is plain text on loopback, but the settings name "
            f"{settings.broker} over {settings.security_protocol}; use --broker 127.0.0.1:PORT"
        )
    return int(port)
