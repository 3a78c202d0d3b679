import json

from kafka import TopicPartition
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from halfcent.clock import now_ms
from halfcent.local.broker import free_port
from tests.support.app import App
from tests.support.fixtures import local_kafka
from tests.support.samples import transaction


def findings(app, status=0, **options):
    """Give the findings that are not fine, by check. Each must have its remedy."""
    report = app.json("doctor", status=status, **options)
    assert report["ok"] == (status == 0)
    faults = [found for found in report["findings"] if found["status"] != "ok"]
    assert all(found["remedy"] for found in faults)
    return {found["check"]: f"{found['status']}: {found['message']}" for found in faults}


def test_before_the_first_run_it_shows_what_would_settle_and_changes_nothing(app):
    app.create_topic(partitions=2)
    app.produce([{"id": "a", "total": "3.545", "currency": "USD"}, transaction("b")], partition=1)
    app.configure('[input]\namount = "total"')
    text = app.run("doctor").stdout
    assert f"{app.topic}/1/0, id 'a': 3.545 USD would settle at 3.55 USD" in text
    assert f"{app.topic}/1/1 would be rejected as missing_field: total" in text
    assert findings(app).keys() == {"replication", "input"}
    app.alter_topic(app.topic, retention_ms=7 * 86_400_000)
    app.produce([transaction()], partition=0, timestamp=now_ms() - 5 * 86_400_000)
    assert "retention" in findings(app)
    assert "retention" not in findings(app, env={"HALFCENT_START_FROM": "latest"})
    with app.admin() as admin:
        assert [name for name in admin.list_topics() if app.name in name] == [app.topic]
        assert app.name not in str(admin.list_groups()) + str(admin.list_transactions())


def test_it_holds_what_was_charged_to_the_tolerance_unless_a_carry_may_explain_it(app):
    app.create_topic(partitions=1)
    app.produce(
        [
            transaction("near", "3.545", paid="3.54"),
            transaction("far", "3.545", paid="3.53"),
            transaction("carried", "3.545", paid="3.53", account="a", policy="carry_forward"),
        ],
        partition=0,
    )
    app.configure('charged_tolerance = "0.01"\n[input]\ncharged = "paid"')
    text = app.run("doctor").stdout
    assert "id 'near': 3.545 USD would settle at 3.55 USD" in text
    assert f"{app.topic}/0/1 would be rejected as charged_mismatch: charged: it is 3.53" in text
    assert "id 'carried': 3.545 USD would settle at 3.55 USD" in text


def test_in_an_incident_it_names_each_fault_and_leaves_the_worker_alone(app, registry):
    app.create_topic(partitions=1)
    app.produce([transaction()])
    worker = app.start()
    worker.accounted_for(1)
    assert findings(app).keys() == {"replication"}
    app.produce([transaction("next")])
    worker.accounted_for(2)
    assert "rebuilding" not in worker.log
    worker.stop()
    assert (
        "settle everything twice"
        in findings(app, 1, env={"HALFCENT_APP_ID": f"{app.name}x"})["state"]
    )
    again = {"HALFCENT_APP_ID": f"{app.name}x", "HALFCENT_START_FROM": "earliest"}
    assert "SETTLE AGAIN" in findings(app, env=again)["state"]

    with app.admin() as admin:
        admin.create_partitions({app.topic: 2})
    app.produce([transaction()], partition=1)
    with app.admin() as admin:
        admin.delete_records({TopicPartition(app.topic, 1): 1})
    app.alter_topic(f"{app.name}-drift-changelog", max_message_bytes=40_000)
    app.configure("".join(f'[policies.p{n}]\nmode = "half_even"\n' for n in range(200)))
    found = findings(app, 1)
    assert found["retention"] == f"error: offsets 0 to 0 of {app.topic}/1 expired unread"
    successor = {"HALFCENT_APP_ID": f"{app.name}x", "HALFCENT_START_FROM": f"app:{app.name}"}
    assert findings(app, 1, env=successor)["retention"] == found["retention"]
    assert "too much to store" in found["topics"]

    app.produce(map(transaction, range(3)), partition=0)
    with app.admin() as admin:
        admin.delete_records({TopicPartition(app.topic, 0): 4})
    app.alter_topic(f"{app.topic}.settled", cleanup_policy="compact")
    app.alter_topic(f"{app.name}-drift-changelog", min_insync_replicas=2)
    registry.is_down = True
    app.configure(registry.config)
    found = findings(app, 1, env={"HALFCENT_SESSION_TIMEOUT_SECONDS": "2"})
    assert found["cleanup"].startswith(f"error: {app.topic}.settled has cleanup.policy=compact")
    report = json.dumps(app.json("doctor", status=1))
    assert "min.insync.replicas is 2" in report
    assert f"offsets 2 to 3 of {app.topic}/0 expired unread" in report
    assert "503" in found["registry"]


def test_it_names_a_broker_that_is_away_one_that_cannot_do_transactions_and_missing_acls(tmp_path):
    port = free_port()
    app = App(f"127.0.0.1:{port}", tmp_path)
    assert "nothing is listening" in findings(app, 1)["connection"]
    properties = {
        "transaction.state.log.replication.factor": "3",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with local_kafka(tmp_path / "kafka", port, properties=properties):
        app.create_topic(partitions=2)
        with app.admin() as admin:
            admin.create_acls(
                [
                    ACL(
                        "User:ANONYMOUS",
                        "*",
                        ACLOperation.DESCRIBE,
                        ACLPermissionType.ALLOW,
                        ResourcePattern(kind, name),
                    )
                    for kind, name in (
                        (ResourceType.TOPIC, app.topic),
                        (ResourceType.GROUP, app.name),
                        (ResourceType.TRANSACTIONAL_ID, f"{app.name}-1"),
                        (ResourceType.TRANSACTIONAL_ID, f"{app.name}-start"),
                    )
                ]
            )
        text = app.run("doctor", status=1).stdout
    assert "transaction.state.log.replication.factor is 3, with 1 brokers" in text
    for resource in (f"topic {app.topic}", f"group {app.name}", f"transactional id {app.name}-1"):
        assert f"the ACLs refuse this user the {resource}" in text
    assert f"{app.name}-start" not in text
