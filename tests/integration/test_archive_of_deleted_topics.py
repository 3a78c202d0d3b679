"""The archive records a gap for a deleted topic when that lost records, and only then."""

import pytest

from tests.integration.test_inheriting import settle
from tests.support.samples import transaction


@pytest.fixture
def app(app, tmp_path):
    app.create_topic(partitions=1)
    app.configure(f'archive_url = "sqlite:///{tmp_path / "archive.db"}"')
    return app


def make_again(app):
    app.delete_topics(settled := f"{app.topic}.settled")
    app.create_topic(settled, partitions=1)


def new_gaps(app, status=0):
    return app.run("archive", "--until-end", status=status).stderr.count("ARCHIVE GAP")


def test_one_loss_is_not_blamed_on_every_later_topic(app):
    settle(app, [transaction("lost")], 1)
    make_again(app)
    settle(app, [transaction("archived")], 2)
    assert new_gaps(app, status=1) == 1
    make_again(app)
    settle(app, [transaction("lost too")], 3)
    make_again(app)
    assert new_gaps(app, status=1) == 1


@pytest.mark.parametrize("is_lost", [False, True])
def test_events_from_before_the_worker_noticed_the_new_topic_are_judged_there(app, is_lost):
    app.produce([transaction("first")])
    worker = app.start()
    worker.accounted_for(1)
    assert new_gaps(app) == 0
    make_again(app)
    if is_lost:
        assert new_gaps(app) == 0
    app.produce([transaction("second")])
    worker.accounted_for(2)
    worker.stop()
    if is_lost:
        make_again(app)
    assert new_gaps(app, status=int(is_lost)) == is_lost
