"""The broker's container path, through the real testcontainers and Docker clients."""

from contextlib import closing

import pytest
from testcontainers.core.config import testcontainers_config

from tests.support.app import App
from tests.support.engine import running_engine
from tests.support.fixtures import compose_service, docker_answers, running_broker
from tests.support.ports import free_port
from tests.support.samples import transaction


@pytest.fixture(autouse=True)
def without_the_developers_docker(monkeypatch, tmp_path):
    monkeypatch.setattr(testcontainers_config, "tc_properties", {})
    monkeypatch.setattr(testcontainers_config, "hub_image_name_prefix", "")
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    for name in ("DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH", "DOCKER_CONTEXT", "DOCKER_AUTH_CONFIG"):
        monkeypatch.delenv(name, raising=False)


def test_an_engine_is_asked_for_composes_kafka_on_loopback_only(monkeypatch, tmp_path):
    with running_engine(tmp_path / "container") as engine:
        monkeypatch.setenv("DOCKER_HOST", engine.url)
        with running_broker() as address, closing(App(address, tmp_path)) as app:
            worker = app.start().ready()
            app.produce([transaction()])
            assert worker.accounted_for(1)["counts"]["settled"] == 1
        assert engine.kafka.process.poll() is not None
    (container,) = engine.created
    assert container["Image"] == compose_service("kafka")["image"]
    binding = {"HostIp": "127.0.0.1", "HostPort": address.partition(":")[2]}
    assert container["HostConfig"]["PortBindings"] == {"9092/tcp": [binding]}


def test_a_client_with_no_engine_is_no_docker(monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{free_port()}")
    assert not docker_answers()
