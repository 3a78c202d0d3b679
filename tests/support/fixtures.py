"""The broker: a container where a Docker engine answers, and the local Kafka elsewhere."""

import signal
from contextlib import contextmanager

import pytest
import yaml

from halfcent.local.broker import LocalKafka, free_port
from halfcent.local.jars import kafka_classpath
from tests.support.app import ROOT, App
from tests.support.registry import running_registry
from tests.support.waiting import wait_until


def compose_service(name):
    return yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"][name]


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container_kafka():
    """Compose's image and settings. testcontainers' KafkaContainer lacks those for transactions."""
    from testcontainers.core.container import DockerContainer

    service, port = compose_service("kafka"), free_port()
    advertised = f"HOST://127.0.0.1:{port},CONTAINERS://localhost:19092"
    overrides = {
        "KAFKA_ADVERTISED_LISTENERS": advertised,
        "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "2000",
    }
    container = DockerContainer(service["image"]).with_bind_ports(9092, ("127.0.0.1", port))
    for name, value in (service["environment"] | overrides).items():
        container.with_env(name, value)
    with container:
        wait_until(lambda: b"Kafka Server started" in b"".join(container.get_logs()), "Kafka", 120)
        yield f"127.0.0.1:{port}"


@contextmanager
def local_kafka(directory, port=None, **options):
    with LocalKafka(kafka_classpath(), directory, port or free_port(), **options) as kafka:
        try:
            yield kafka
        finally:
            kafka.stop(signal.SIGKILL)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    if docker_answers():
        with container_kafka() as address:
            yield address
    else:
        with local_kafka(tmp_path_factory.mktemp("kafka")) as kafka:
            yield kafka.address


@pytest.fixture
def app(broker, tmp_path):
    made = App(broker, tmp_path)
    yield made
    made.close()


@pytest.fixture
def registry():
    with running_registry() as running:
        yield running
