"""Most commits leave out the group's offsets. A lag monitor must still come to see no lag."""

from itertools import count

from kafka import TopicPartition

from tests.support.samples import account_at, transaction
from tests.support.waiting import wait_until


def test_the_groups_offsets_catch_up_when_traffic_or_the_worker_stops_and_then_commits_end(app):
    app.create_topic(partitions=2)
    worker, numbers = app.start().ready(), count(1)

    def commit_thrice(partition):
        for _ in range(3):
            number = next(numbers)
            sent = transaction(number, account=account_at(partition, 2))
            app.produce([sent], partition=partition)
            worker.accounted_for(number)

    def group_offsets():
        with app.admin() as admin:
            offsets = admin.list_group_offsets(app.name)[app.name]
        return [offsets[TopicPartition(app.topic, n)].offset for n in range(2)]

    def rows_of_partition_0():
        return sum(row.partition() == 0 for row in app.read(f"{app.name}-drift-changelog"))

    commit_thrice(0)
    wait_until(lambda: group_offsets() == [3, 0], "the offset of partition 0")
    commit_thrice(1)
    rows = rows_of_partition_0()
    wait_until(lambda: group_offsets() == [3, 3], "the offset of partition 1")
    commit_thrice(1)
    worker.stop()
    assert group_offsets() == [3, 6]
    assert rows_of_partition_0() == rows
