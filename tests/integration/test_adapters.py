import json
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from tests.support.app import error_of

ADAPTER = """
from decimal import Decimal
import halfcent

def adapt(order, headers):
    if order["state"] == "draft":
        return None
    if order["state"] == "foreign":
        raise halfcent.Rejected("not ours")
    if order["state"] == "void":
        return {"id": order["number"], "account": order["shop"], "cancelled": True}
    charge = {"id": order["number"], "account": order["shop"], "currency": "USD"}
    refunds = [
        charge | {"id": name, "refund_of": order["number"], "amount": CONVERT(amount)}
        for name, amount in order["refunds"].items()
    ]
    return [charge | {"amount": order["mills"] * Decimal("0.001")}, *refunds]
"""
POLICY = 'default_policy = "own"\n[policies.own]\nmode = "half_even"\nrefundable_days = 30\n'


def order(number, mills, state="paid", **refunds):
    return {"number": number, "shop": "acme", "mills": mills, "state": state, "refunds": refunds}


def use_adapter(app, convert):
    (app.directory / "orders.py").write_text(f"{ADAPTER}CONVERT = {convert}\n")
    app.configure(f'adapter = "orders:adapt"\n{POLICY}')


def test_lists_settle_once_and_the_books_outlive_the_adapter(app):
    app.create_topic(partitions=2)
    use_adapter(app, "lambda text: float(text) if text == '-2.00' else text")
    worker = app.start().ready()
    orders = [
        order("a", 10_005),
        order("a", 10_005, r1="-1.00", r2="-2.00"),
        order("b", 1, "draft"),
        order("c", 1, "foreign"),
        {"state": "paid"},
        b"broken",
    ]
    app.produce(orders, partition=1)
    counts = worker.accounted_for(8)["counts"]
    assert counts == {"settled": 2, "duplicates": 1, "skipped": 1, "rejected": 4}
    assert [(e["id"], e["settled_amount"], e["source"]) for e in app.settled()] == [
        ("a", "10.00", f"{app.topic}/1/0#0"),
        ("r1", "-1.00", f"{app.topic}/1/1#1"),
    ]
    letters = {error_of(message)["code"]: message for message in app.rejected()}
    assert set(letters) == {"invalid_amount", "invalid_field", "adapter_failed", "malformed_record"}
    assert json.loads(letters["invalid_amount"].value()) == orders[1]
    assert "KeyError: 'number' in orders.py, line" in error_of(letters["adapter_failed"])["message"]
    assert worker.quote(order("q", 2_675))[1]["settled_amount"] == "2.68"
    worker.stop()

    use_adapter(app, "str")
    worker = app.start().ready()
    assert "Replayed 1 " in app.run("replay", "--code", "invalid_amount").stderr
    assert worker.accounted_for(9)["counts"] == counts | {"settled": 3}
    assert app.json("audit")["ok"]
    worker.stop()

    app.configure(POLICY)
    assert app.json("audit")["ok"]
    assert "-2.00" in app.run("trace", "r2", "--account", "acme").stdout


def test_files_and_the_topic_are_read_through_the_adapter(app):
    app.create_topic(partitions=2)
    use_adapter(app, "str")
    orders = [order("a", 10_005, r1="-1.00"), order("b", 1, "draft"), order("c", 2_675)]
    (file := app.directory / "orders.jsonl").write_text("\n".join(map(json.dumps, orders)))
    assert "11.68" in app.run("compare", file).stdout
    app.produce(orders)
    assert "11.68" in app.run("compare", "--from-topic").stdout
    app.run("publish", file)
    worker = app.start().ready()
    assert worker.accounted_for(7)["counts"]["duplicates"] == 3
    assert sorted(e["settled_amount"] for e in app.settled()) == ["-1.00", "10.00", "2.68"]
    app.run("doctor")
    assert app.json("audit")["ok"]


def test_a_cancellation_may_overtake_and_voids_what_has_settled(app):
    app.create_topic(partitions=2)
    use_adapter(app, "str")
    worker = app.start().ready()
    early, late = order("early", 1, "void"), order("late", 1, "void")
    app.produce([early, early, order("early", 1000), order("late", 2000), late], partition=0)
    counts = worker.accounted_for(5)["counts"]
    assert counts == {"settled": 2, "duplicates": 1, "skipped": 2, "rejected": 0}
    assert [(e.get("void_of"), e["settled_amount"]) for e in app.settled()] == [
        (None, "2.00"),
        ("late", "-2.00"),
    ]
    report = app.json("audit")
    assert (report["differences"], report["not_checked"]) == ([], [])
    assert "cancelled" in app.run("trace", "early", "--account", "acme").stdout
    assert "would cancel" in app.run("doctor").stdout


def test_once_the_forwards_have_expired_the_audit_finds_no_false_difference(app):
    app.create_topic(partitions=1)
    use_adapter(app, "str")
    worker = app.start().ready()
    app.produce([order("a", 10_005, r1="-1.00"), order("b", 1, "draft"), order("c", 1, "foreign")])
    worker.accounted_for(4)
    worker.stop()
    place = TopicPartition(f"{app.name}-forward", 0)
    with app.admin() as admin, closing(KafkaConsumer(bootstrap_servers=app.broker)) as consumer:
        admin.delete_records(consumer.end_offsets([place]))
    report = app.json("audit")
    assert report["differences"] == [] and report["not_checked"]
