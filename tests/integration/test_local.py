import json
import re
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import yaml

from halfcent.local.broker import free_port
from tests.support.app import HALFCENT, ROOT, App, halfcent, http
from tests.support.fixtures import compose_service, local_kafka
from tests.support.samples import totals, transaction
from tests.support.waiting import wait_until


@contextmanager
def running(tmp_path, *arguments, until):
    """Gives the process, its output up to the awaited words, and its children."""
    log = tmp_path / "output.log"
    with log.open("wb") as output:
        process = subprocess.Popen([*HALFCENT, *map(str, arguments)], stderr=output)
    try:
        wait_until(lambda: until in log.read_text() or process.poll() is not None, until, 200)
        assert process.poll() is None, log.read_text()
        yield process, log.read_text(), psutil.Process(process.pid).children(recursive=True)
    finally:
        process.kill()
        process.wait()


def assert_stops_whole(process, children, how):
    process.send_signal(how)
    assert process.wait(60) == 0
    assert children
    assert not any(child.is_running() for child in children)


def test_the_demo_shows_drift_ignores_the_users_settings_and_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "halfcent.toml").write_text("this is not even TOML")
    monkeypatch.setenv("HALFCENT_WEB_PORT", port := str(free_port()))
    with running(tmp_path, "demo", until="Ctrl-C") as (demo, text, children):
        url = re.search(r"http://\S+", text)[0]
        assert url == f"http://127.0.0.1:{port}/"

        def applied():
            rows = json.loads(http(url + "api/drift")[1])["applied"]
            return len({row["policy"] for row in rows}) >= 7 and {
                row["policy"]: row for row in rows
            }

        rows = wait_until(applied, "every policy of the demo")
        assert rows.keys() == {
            "half_away_from_zero",
            "cash",
            "eu_euro",
            "carry_forward",
            "invoice",
            "split",
            "market_rate",
        }
        compared = json.loads(http(url + "api/dashboard")[1])["currencies"]["USD"]["compared"]
        assert {"invoice", "invoice_line_tax"} <= {row["policy"] for row in compared}
        wait_until(lambda: applied()["half_away_from_zero"]["ties"] >= 10_000, "the series")
        assert "never apply" not in (tmp_path / "output.log").read_text()
        listening = [c for c in children[0].net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        directory = Path(re.search(r"data in (\S+)", text)[1])
        assert_stops_whole(demo, children, signal.SIGINT)
        assert not directory.exists()


def test_the_local_kafka_keeps_its_data_from_one_run_to_the_next(tmp_path, monkeypatch):
    port, data = free_port(), tmp_path / "a folder"
    broker = ["--broker", f"127.0.0.1:{port}"]
    run = ["run", "--local", "--data-dir", data, "--web-port", free_port(), *broker]
    with running(tmp_path, *run, until="Ready") as (worker, _, children):
        halfcent("publish", "-", *broker, stdin=json.dumps(transaction()))
        wait_until(lambda: "3.55" in halfcent("drift", *broker).stdout, "the event to settle")
        second = halfcent("broker", "--port", free_port(), "--data-dir", data, status=1)
        assert "another Kafka has it" in second.stderr
        assert_stops_whole(worker, children, signal.SIGTERM)
    monkeypatch.setenv("HALFCENT_BROKER", f"127.0.0.1:{port}")
    with running(tmp_path, "broker", "--data-dir", data, until="ready") as (kafka, _, children):
        report = json.loads(halfcent("drift", "--json", *broker).stdout)
        assert totals(report)["half_even"] == "3.54"
        assert_stops_whole(kafka, children, signal.SIGTERM)


@pytest.mark.parametrize(
    "command", [["broker", "--data-dir", "data", "--port"], ["run", "--web-port"]]
)
def test_a_taken_port_is_named(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = halfcent(*command, port, status=1).stderr
    assert f"port {port}" in message
    assert "in use" in message


def test_the_kafka_settings_in_compose_can_run_a_worker(tmp_path):
    """With no Docker engine, this is as near as a test gets to `docker compose up`."""
    ports = {"19092": free_port(), "9092": free_port(), "9093": free_port()}
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
            r"[a-z0-9.]*:(\d+)", lambda match: f"127.0.0.1:{ports[match[1]]}", value
        )
        for name, value in compose_service("kafka")["environment"].items()
    }
    properties |= {"log.dirs": "logs", "group.min.session.timeout.ms": "2000"}
    address = compose_service("worker")["environment"]["HALFCENT_BROKER"]
    with local_kafka(tmp_path / "kafka", ports["9092"], properties=properties):
        app = App(f"127.0.0.1:{ports[address.partition(':')[2]]}", tmp_path)
        try:
            worker = app.start(env={"HALFCENT_STATE_DIR": str(tmp_path / "volume")}).ready()
            app.produce([transaction()])
            assert worker.accounted_for(1)["counts"]["settled"] == 1
        finally:
            app.close()
    assert (tmp_path / "volume" / app.name / "partition-0").is_dir()
    for name in ("kafka", "worker", "prometheus", "grafana"):
        assert all(port.startswith("127.0.0.1:") for port in compose_service(name)["ports"])
        assert compose_service(name)["healthcheck"]["test"]


def test_the_worker_in_compose_has_a_volume_that_its_image_can_use():
    worker, image = compose_service("worker"), (ROOT / "Dockerfile").read_text()
    state_dir = worker["environment"]["HALFCENT_STATE_DIR"]
    assert worker["volumes"] == [f"state:{state_dir}"]
    assert "state" in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["volumes"]
    (user,) = re.findall(r"^USER (\d+)$", image, re.M)
    assert f"install -d -o {user} {state_dir}\n" in image
    assert "disk" in re.search(r'pip install .*"\.\[(.*)\]"', image)[1].split(",")


def test_the_worker_in_compose_can_write_temporary_files():
    worker = compose_service("worker")
    assert worker["tmpfs"] == ["/tmp"]
    assert worker["volumes"] == [f"state:{worker['environment']['SQLITE_TMPDIR']}"]
