"""From an export to a shadow run."""

import json

from tests.support.app import ROOT
from tests.support.samples import transaction

EXPORT = ROOT / "examples" / "export.csv"


def test_a_worker_and_compare_agree_on_what_was_published_as_charged(app):
    app.run("publish", EXPORT, "--map", "charged=charged")
    preview = json.loads(app.run("compare", "--from-topic", "--json").stdout)
    worker = app.start().ready()
    worker.accounted_for(7)
    assert preview["applied"] == worker.report()["applied"]
    assert "half_even fits: it matches all 7" in app.run("drift").stdout


def test_a_topic_is_compared_in_the_order_of_time_and_mistyped_paths_are_named(app):
    app.configure('default_policy = "refundable"\n[input]\nid_header = "ref"\ncharged = "payd"')
    app.create_topic()
    charge = transaction(account="a", amount="5.00", paid="5.00")
    refund = transaction(account="a", amount="-2.00", refund_of="c")
    app.produce([charge], partition=3, headers={"ref": "c"}, timestamp=1_700_000_000_000)
    app.produce([refund], partition=0, headers={"ref": "r"}, timestamp=1_700_000_060_000)
    done = app.run("compare", "--from-topic", "--json")
    assert json.loads(done.stdout)["applied"][0]["settled_total"] == "3.00"
    assert "has 'payd'; did you mean 'paid'?" in done.stderr
    assert "Did you mean 'paid'?" in app.run("doctor").stdout
    later = app.run("compare", "--from-topic", "--since", "2023-11-14T22:14:00Z", status=1)
    assert f"{app.topic}/0/0: " in later.stderr
    assert "[unknown_charge]" in later.stderr
