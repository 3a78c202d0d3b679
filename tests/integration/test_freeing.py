import sys

from tests.support.samples import account_at, transaction
from tests.support.waiting import wait_until


def test_a_partition_is_freed_when_it_is_given_up_or_rebuilt(app):
    def pay(name, home):
        app.produce([transaction(name) | {"account": account_at(home, 2)}], partition=home)

    def in_memory():
        marks = app.directory.glob(f"alive-{worker.process.pid}-*")
        return sorted(int(mark.name.split("-")[2]) for mark in marks)

    def give_one_up():
        visitor = app.start()
        wait_until(lambda: worker.owned_partitions() == 1, "a partition to move")
        (kept,) = wait_until(lambda: len(now := in_memory()) == 1 and now, "it to be freed", 20)
        visitor.ready().stop()
        wait_until(lambda: in_memory() == [0, 1], "it to come back")
        return 1 - kept

    app.create_topic(partitions=2)
    worker = app.start([sys.executable, "-m", "tests.support.watched_worker", "run"]).ready()
    assert in_memory() == [0, 1]
    leaving = give_one_up()
    pay("last", leaving)  # Faust holds on to the last batch that the agent had
    worker.accounted_for(1)
    assert give_one_up() == leaving

    app.alter_topic(f"{app.topic}.settled", max_message_bytes=100)
    pay("refused", leaving)
    wait_until(lambda: "rebuilding" in worker.log, "the commit to fail")
    app.alter_topic(f"{app.topic}.settled", max_message_bytes=1_000_000)
    worker.accounted_for(2)
    wait_until(lambda: in_memory() == [0, 1], "the failed attempts to be freed", 20)
    assert "Traceback" not in worker.log
