"""A worker with `state_dir`, whose directory is only a cache."""

import shutil
import sys

import pytest

from tests.support.app import App
from tests.support.samples import transaction

ON_DISK = 'state_dir = "state"\ndefault_policy = "carry_forward"\npartitions = 2\n'
AFRESH = "building its state on disk afresh"


def fees(*batches):
    """Each of ten accounts pays 0.004 in a batch, so its carry makes a cent of every second."""
    return [transaction(f"{b}-{n}", "0.004", account=f"a{n}") for b in batches for n in range(10)]


def run_batch(app, number, **options):
    """Send one more batch, and all the earlier ones again."""
    app.produce(fees(*range(number + 1)))
    worker = app.start(**options)
    worker.accounted_for(5 * (number + 1) * (number + 2))
    worker.stop()
    events = sorted((event["id"], event["settled_amount"]) for event in app.settled())
    paid = ["0.00", "0.01", "0.00", "0.01"]
    assert events == [(f"{b}-{n}", paid[b]) for b in range(number + 1) for n in range(10)]
    return worker.log


@pytest.fixture
def app(app):
    app.configure(ON_DISK)
    app.create_topic(partitions=2)
    return app


def test_an_app_switches_between_disk_and_memory_and_catches_up(app):
    run_batch(app, 0)
    app.configure(ON_DISK.partition("\n")[2])
    run_batch(app, 1)
    app.configure(ON_DISK)
    assert AFRESH not in run_batch(app, 2)


def test_a_damaged_directory_is_built_again(app):
    run_batch(app, 0)
    first, second = sorted((app.directory / "state" / app.name).glob("partition-*"))
    next(first.glob("MANIFEST-*")).write_bytes(b"damaged" * 99)
    for table in second.glob("*.sst"):
        table.write_bytes(bytes(100) + table.read_bytes()[100:])
    assert AFRESH in run_batch(app, 1)


def test_the_directory_of_another_app_is_not_believed(app):
    other = App(app.broker, app.directory)
    other.configure(ON_DISK)
    other.create_topic(partitions=2)
    run_batch(other, 0)
    shutil.move(app.directory / "state" / other.name, app.directory / "state" / app.name)
    assert "of other topics" in run_batch(app, 0)


def test_a_directory_in_use_is_refused(app):
    app.start().ready()
    app.start().refuses("state_dir", "in use by another worker")


def test_a_full_disk_stops_the_worker_clearly_and_loses_nothing(app):
    run_batch(app, 0)
    limited = (
        "import resource, signal; from halfcent.cli.main import main; "
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); main()"
    )
    app.start([sys.executable, "-c", limited, "run"]).refuses("state_dir", "is full")
    run_batch(app, 1)
