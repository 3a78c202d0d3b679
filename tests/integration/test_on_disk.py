"""A worker with `state_dir`, whose directory is only a cache."""

import re
import shutil
import signal
import sys
from contextlib import closing
from itertools import count

import pytest

from halfcent.disk.database import Engine
from halfcent.disk.store import Store
from tests.faults.cluster import Cluster
from tests.support.app import App, error_of, patched
from tests.support.samples import transaction
from tests.support.waiting import wait_until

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
    says_what_it_stores = patched(
        "from halfcent.disk.store import Store; real = Store.apply\n"
        "def apply(store, changes, is_one_commit):\n"
        "    for row in () if is_one_commit else changes.get('carry', {}).values():\n"
        "        print('replayed', row.split()[0].decode(), flush=True)\n"
        "    real(store, changes, is_one_commit)\n"
        "Store.apply = apply"
    )
    log = run_batch(app, 2, command=says_what_it_stores)
    assert AFRESH not in log
    assert re.findall("replayed (.*)", log) == ["0.008"] * 10
    assert "replayed" not in run_batch(app, 3, command=says_what_it_stores)


def test_a_worker_that_was_away_too_long_brings_no_deleted_row_back(tmp_path):
    """It has a broker of its own, whose cleaner runs often."""
    settings = "partitions = 1\nduplicate_window_seconds = 1\n[policies.brief]\n"
    settings += "refundable_days = 1\n"
    short_days = patched("from halfcent.state import charges; charges._DAY_MS = 1000")
    old = transaction("old", "5", account="a", policy="brief")
    with Cluster(tmp_path, 1) as cluster, closing(App(cluster.address, tmp_path)) as app:
        app.configure(f'state_dir = "state"\n{settings}')
        app.create_topic(partitions=1)
        app.produce([old])
        worker = app.start(short_days)
        worker.accounted_for(1)
        worker.stop()

        changelogs = [f"{app.name}-{table}-changelog" for table in ("ids", "carry")]
        eager = {"segment_ms": 100, "min_compaction_lag_ms": 0, "min_cleanable_dirty_ratio": 0.01}
        for topic in changelogs:
            app.alter_topic(topic, cleanup_policy="compact", delete_retention_ms=500, **eager)
        app.configure(settings)
        worker, numbers = app.start(short_days).ready(), count(1)
        keys = [b"0/0", b'0/charge/["a","old"]']
        assert set(keys) <= {message.key() for topic in changelogs for message in app.read(topic)}

        def no_trace_is_left():
            app.produce([old | {"id": f"new-{next(numbers)}"}])
            return not any(m.key() in keys for topic in changelogs for m in app.read(topic))

        wait_until(no_trace_is_left, "Kafka to drop the deletions", 120, 0.5)
        worker.accounted_for(sent := next(numbers))
        worker.stop()

        for topic in changelogs:  # today's setting says nothing of what Kafka has dropped
            app.alter_topic(topic, cleanup_policy="compact", delete_retention_ms=86_400_000)
        app.configure(f'state_dir = "state"\n{settings}')
        worker = app.start(short_days).ready()
        worker.stop()
        assert "reading its state again from the start" in worker.log
        store = Store(Engine(), tmp_path / "state" / app.name / "partition-0", 1)
        assert store.checkpoint.commit
        assert store.database.get_many(keys) == [None, None]
        store.database.close()

        refund = old | {"id": "back", "amount": "-5", "refund_of": "old"}
        app.produce([refund, old | {"amount": "6"}])
        app.start(short_days).accounted_for(sent + 2)
        assert [error_of(letter)["code"] for letter in app.rejected()] == ["unknown_charge"]
        assert [e["amount"] for e in app.settled() if e["id"] == "old"] == ["5", "6"]


def test_a_store_forgets_commits_that_kafka_lost(tmp_path):
    """Another worker has made up for their numbers and offsets by the time that it returns."""
    with Cluster(tmp_path, 1) as cluster, closing(App(cluster.address, tmp_path)) as app:
        node, data, backup = cluster.nodes[1], tmp_path / "node-1", tmp_path / "backup"
        app.create_topic(partitions=1)

        def settle(total, id, amount, settings='state_dir = "state"'):
            app.configure(f'{settings}\ndefault_policy = "carry_forward"\npartitions = 1')
            app.produce([transaction(id, amount, account="a")])
            worker = app.start()
            worker.accounted_for(total)
            worker.stop()
            return worker.log

        def replace_while_stopped(source, target):
            node.stop(signal.SIGTERM)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(source, target)
            node.launch()
            node.wait_until_started()

        settle(1, "first", "1.000")
        replace_while_stopped(data, backup)
        settle(2, "lost", "1.004")
        replace_while_stopped(backup, data)
        settle(2, "second", "1.000", settings="")
        app.produce([transaction("second", "1.000", account="a")])
        log = settle(4, "third", "1.004")
        events = [(event["id"], event["settled_amount"]) for event in app.settled()]
        assert events == [("first", "1.00"), ("second", "1.00"), ("third", "1.00")]
        assert AFRESH in log


def test_the_store_of_another_partition_is_not_believed(app):
    run_batch(app, 0)
    first, second = sorted((app.directory / "state" / app.name).glob("partition-*"))
    shutil.rmtree(second)
    shutil.copytree(first, second)
    assert "of another partition" in run_batch(app, 1)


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


def test_a_long_rebuild_shows_its_progress(app):
    run_batch(app, 0)
    shutil.rmtree(app.directory / "state")
    never_ends = patched(
        "import asyncio; from halfcent.worker import changelogs\n"
        "changelogs._LOG_SECONDS, real = 0, changelogs.Replay.read\n"
        "async def read(replay, table):\n"
        "    async for pair in real(replay, table):\n"
        "        yield pair\n"
        "    if table == 'ids':\n"
        "        print('held', flush=True)\n"
        "        await asyncio.Event().wait()\n"
        "changelogs.Replay.read = read"
    )
    worker = app.start(never_ends)
    wait_until(lambda: worker.log.count("held") == 2, "both partitions to have read their ids")
    progress = r"recovering its tables: [1-9]\d?% of \d+ offsets"
    status, text = worker.get("/readyz")
    assert status == 503
    assert re.search(progress, text)
    assert re.search(rf"Partition \d: {progress}", worker.log.partition(AFRESH)[2])
