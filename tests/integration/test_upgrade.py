"""Earlier releases' own workers, and this code after them."""

import json
import random
from fractions import Fraction

import pytest

from halfcent.state.stored import FORMAT
from tests.state.test_format_3 import BATCHES, CONFIG, DOUBTFUL_BATCH
from tests.support.app import error_of, kept_headers
from tests.support.audit_samples import INVOICING, OTHERS, POLICIES, charge_and_refunds
from tests.support.model import Model
from tests.support.samples import account_at, mixed, transaction
from tests.support.waiting import wait_until

TRACE = [("traceparent", b"00-ab-cd-01")]


@pytest.fixture
def released(release):
    """The environment in which `halfcent` is release 0.1."""
    return {"PYTHONPATH": str(release / "streams")}


def traffic(prefix, count):
    chance = random.Random(prefix)
    return [mixed(chance, f"{prefix}{number}", accounts=12) for number in range(count)]


def publish(app, transactions, partitions):
    """To every partition in turn, so that most are forwarded."""
    for number in range(partitions):
        app.produce(transactions[number::partitions], partition=number, headers=TRACE)


def formats(app):
    rows = app.read(f"{app.name}-drift-changelog")
    progress = [row for row in rows if row.key().endswith(b"/progress")]
    return {row.partition(): json.loads(row.value())["format"] for row in progress}


def assert_each_settled_once_as_the_model_does(app, transactions):
    model, unsettled = Model(), {made["id"]: made for made in transactions}
    for message in app.read(f"{app.topic}.settled"):
        event = json.loads(message.value())
        assert Fraction(event["settled_amount"]) == model.settle(unsettled.pop(event["id"]))
        assert kept_headers(message) == TRACE
    assert not unsettled
    model.assert_equals(app.json("drift"))


def test_this_code_carries_on_from_state_that_release_0_1_wrote(app, released):
    app.create_topic(partitions=2)
    carried = transaction("c1", "0.004", account=account_at(0, 2, "zoë"), policy="carry_forward")
    first = [carried, *traffic("a", 400)]
    publish(app, [*first, transaction(currency="BTC")], 2)
    old = app.start(env=released)
    report = old.accounted_for(402)
    old.stop()
    assert formats(app) == {0: 1, 1: 1}
    assert app.json("drift") == report

    new = app.start().ready()
    assert formats(app) == {0: FORMAT, 1: FORMAT}
    assert new.report() == report
    second = [carried | {"id": "c2"}, *traffic("b", 400)]
    publish(app, [*second, *first, carried | {"amount": "1"}], 2)
    counts = new.accounted_for(1205)["counts"]
    assert counts == {"settled": 802, "rejected": 2, "duplicates": 401}
    assert {error_of(m)["code"] for m in app.rejected()} == {"unknown_currency", "id_conflict"}
    amounts = {event["id"]: event["settled_amount"] for event in app.settled()}
    assert (amounts["c1"], amounts["c2"]) == ("0.00", "0.01")
    assert_each_settled_once_as_the_model_does(app, first + second)
    assert app.json("audit")["ok"]

    # Going back is refused, with input waiting that it could have settled.
    new.stop()
    publish(app, traffic("c", 10), 2)
    topics = [f"{app.topic}.settled", f"{app.name}-drift-changelog", f"{app.name}-forward"]
    sizes = [len(app.read(topic)) for topic in topics]
    app.start(env=released).refuses(f"has format {FORMAT}", "Upgrade halfcent")
    assert [len(app.read(topic)) for topic in topics] == sizes


def test_this_code_carries_on_from_what_release_0_2_left_in_kafka_and_on_disk(app, release_0_2):
    app.create_topic(partitions=2)
    app.configure('state_dir = "state"\n[policies.card]\nrefundable_days = 30\n')
    charge = transaction("charge", "10.005", account="a", policy="card")
    carried = transaction("c1", "0.004", account="b", policy="carry_forward")

    def refund(identifier, amount):
        return charge | {"id": identifier, "amount": amount, "refund_of": "charge"}

    first = [charge, carried, refund("r1", "-4"), *traffic("a", 100)]
    app.produce(first, partition=0)
    old = app.start(env=release_0_2)
    report = old.accounted_for(103)
    old.stop()
    assert formats(app) == {0: 2, 1: 2}

    new = app.start().ready()
    assert new.report() == report
    later = [carried | {"id": "c2"}, refund("r2", "-6.005"), refund("r3", "-0.01")]
    app.produce([*first, *later], partition=0)
    assert new.accounted_for(209)["counts"] == {"settled": 105, "rejected": 1, "duplicates": 103}
    amounts = {event["id"]: event["settled_amount"] for event in app.settled()}
    assert [amounts[name] for name in ("c2", "r1", "r2")] == ["0.01", "-4.00", "-6.01"]
    assert app.json("audit")["ok"]

    new.stop()
    assert "afresh" not in app.start().ready().log


def test_what_release_0_3_let_through_audits_clean_and_is_rejected_from_now_on(app, release_0_3):
    app.create_topic(partitions=2)
    app.configure(f'state_dir = "state"\n{CONFIG}')
    inputs = [text.encode() for batch in BATCHES for text in batch["inputs"]]
    app.produce(inputs, partition=0)
    old = app.start(env=release_0_3)
    report = old.accounted_for(40)
    old.stop()
    assert report["counts"] == {"settled": 36, "rejected": 3, "duplicates": 1, "warnings": 6}

    new = app.start().ready()
    assert new.report() == report
    assert "will now be rejected, as unread_field at shipping" in new.log
    assert app.json("audit")["ok"]
    doubtful = list(map(json.loads, DOUBTFUL_BATCH["inputs"]))
    app.produce([*inputs, *(event | {"id": f"{event['id']}-2"} for event in doubtful)], partition=0)
    counts = new.accounted_for(90)["counts"]
    assert counts == {"settled": 36, "rejected": 16, "duplicates": 38, "warnings": 6}
    assert app.json("audit")["ok"]
    new.stop()

    app.configure(f'state_dir = "state"\nstrict = false\n{CONFIG}')
    lenient = app.start().ready()
    app.run("replay", "--code", "unread_field", "--code", "doubtful_field")
    assert lenient.accounted_for(99)["counts"]["settled"] == 45
    assert app.json("audit")["ok"]
    lenient.stop()
    app.start(env=release_0_3).refuses(f"has format {FORMAT}", "Upgrade halfcent")


def test_the_credits_and_carries_of_0_3_go_on_and_the_audit_names_the_wrong_ones(app, release_0_3):
    def event(identifier, policy, **fields):
        return {"id": identifier, "account": "x", "currency": "EUR", "policy": policy} | fields

    def credit(identifier, of, line=None, **fields):
        lines = {"lines": [dict(zip(("id", "quantity"), line, strict=True))]} if line else {}
        return event(identifier, "each", refund_of=of, **lines, **fields)

    lines = [{"id": "book", "amount": "1000"}]
    lines.append({"id": "tv", "quantity": "10", "unit_price": "10", "tax_rate": "20"})
    first = [event(name, "each", lines=lines) for name in ("sound", "harmed", "clamped")]
    first += [credit(f"{n}-book", n, ("book", "-0.9")) for n in ("sound", "harmed", "clamped")]
    first += [credit(f"{name}-some", name, amount="-20") for name in ("harmed", "clamped")]
    first.append(credit("clamped-tv", "clamped", ("tv", "-8")))
    for n in range(4):
        first += [event(f"{name}{n}", "metered", amount="0.005") for name in "ab"]
        first.append(event(f"r{n}", "metered", refund_of=f"b{n}"))
    later = [credit("sound-some", "sound", amount="-20"), credit("sound-tv", "sound", ("tv", "-8"))]
    later += [credit("harmed-tv", "harmed", ("tv", "-8")), credit("harmed-rest", "harmed")]
    later += [event("r", "metered", refund_of="a0"), event("c", "metered", amount="0.005")]
    chance = random.Random(3)
    for number, policy in enumerate([*INVOICING, *OTHERS] * 8):
        sent = charge_and_refunds(chance, f"seeded-{number}", policy)
        cut = chance.randint(1, len(sent))
        first, later = first + sent[:cut], later + sent[cut:]

    app.create_topic(partitions=1)
    app.configure(f"{POLICIES}metered = {{ carry = true, refundable_days = 9 }}")
    for env, sent, count in [(release_0_3, first, len(first)), (None, later, len(first + later))]:
        app.produce(sent)
        worker = app.start(env=env)
        worker.accounted_for(count)
        worker.stop()
    events = {event["id"]: event for event in app.settled()}
    assert events["sound-some"]["invoice"]["tax"] == "-1.82"
    assert events["sound-tv"]["settled_amount"] == "-96.00"
    assert "harmed-tv" not in events
    assert events["harmed-rest"]["refund"]["remaining"] == "0.00"

    report = app.json("audit")
    named = {found["id"]: found["message"] for found in report["to_correct"]}
    assert report["ok"]
    assert "its tax of -16.43 is not 20% of its net of -3.57" in named["harmed-some"]
    assert "its drift of 12.43 is more than its roundings can explain" in named["clamped-tv"]
    assert "takes the drift of its account" in named["a3"]
    assert not [name for name in named if name.startswith("sound")]
    assert "TO CORRECT id 'clamped-tv'" in app.run("audit").stdout


def test_trace_knows_a_repeat_of_an_invoice_whose_allowance_0_2_did_not_read(app, release_0_2):
    invoice = {"id": "i", "currency": "EUR", "policy": "invoice", "lines": [{"amount": "10.00"}]}
    invoice["allowances"] = [{"amount": "1.00"}]
    app.create_topic(partitions=1)
    for count, env in enumerate([release_0_2, None], 1):
        app.produce([invoice])
        worker = app.start(env=env)
        worker.accounted_for(count)
        worker.stop()
    first, repeat = json.loads(app.run("trace", "i", "--json").stdout)["records"]
    assert first["event"]["settled_amount"] == "10.00"
    assert (repeat["outcome"], repeat["repeats"]) == ("duplicate", first["source"])


def test_forwards_that_release_0_1_left_waiting_settle_once(app, released):
    ids, forward = f"{app.name}-ids-changelog", f"{app.name}-forward"
    app.create_topic(partitions=2)
    app.create_topic(ids, partitions=2, cleanup_policy="compact")
    # Partition 1 cannot recover while this transaction is open, so its forwards wait.
    holder = app.producer(transactional_id=f"{app.name}-holder")
    holder.init_transactions(30)
    holder.begin_transaction()
    holder.produce(ids, key=b"1/0", partition=1)
    assert holder.flush(30) == 0
    sent = [transaction(f"t{number}", account=account_at(1, 2)) for number in range(20)]
    app.produce(sent, partition=0, headers=TRACE)
    old = app.start(env=released)
    wait_until(lambda: old.metric("forwarded_total") == {"0": 20}, "the forwards", 60, 0.2)
    old.stop()
    holder.abort_transaction(30)
    assert formats(app) == {0: 1}

    app.produce(sent, partition=0, headers=TRACE)
    counts = app.start().accounted_for(40)["counts"]
    assert counts == {"settled": 20, "rejected": 0, "duplicates": 20}
    has_identity = ["halfcent.identity" in dict(m.headers()) for m in app.read(forward)]
    assert has_identity == [False] * 20 + [True] * 20
    assert_each_settled_once_as_the_model_does(app, sent)
    assert app.json("audit")["ok"]
