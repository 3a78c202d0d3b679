"""The broker and the outside tools.

The broker is a container where a Docker engine answers, and the local Kafka elsewhere.
"""

import os
import signal
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from halfcent.local.broker import LocalKafka, free_port
from tests.support import parallel, tools
from tests.support.app import ROOT, App
from tests.support.java import LISTENER_PROTOCOLS, OTHER_KAFKA, broker_classpath
from tests.support.left_out import needed
from tests.support.postgres import running_postgres
from tests.support.registry import running_registry
from tests.support.waiting import wait_until

RELEASE, RELEASE_0_2, RELEASE_0_3 = "247cdf3", "1d9d1c7", "a6f488e"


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
    from testcontainers.core.config import testcontainers_config
    from testcontainers.core.container import DockerContainer

    # Its reaper would listen on every address, with the engine's socket in hand.
    testcontainers_config.ryuk_disabled = True
    service, port = compose_service("kafka"), free_port()
    advertised = f"HOST://127.0.0.1:{port},CONTAINERS://localhost:19092"
    overrides = {
        "KAFKA_ADVERTISED_LISTENERS": advertised,
        "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "2000",
    }
    container = DockerContainer(service["image"])
    # with_bind_ports takes no address, and a port alone is published on all of them.
    container.ports["9092/tcp"] = ("127.0.0.1", port)
    for name, value in (service["environment"] | overrides).items():
        container.with_env(name, value)
    with container:
        wait_until(lambda: b"Kafka Server started" in b"".join(container.get_logs()), "Kafka", 120)
        yield f"127.0.0.1:{port}"


@contextmanager
def local_kafka(directory, port=None, classpath=None, **options):
    classpath = classpath or broker_classpath()
    with LocalKafka(classpath, directory, port or free_port(), **options) as kafka:
        try:
            yield kafka
        finally:
            kafka.stop(signal.SIGKILL)


@contextmanager
def running_broker():
    if not OTHER_KAFKA and docker_answers():
        with container_kafka() as address:
            yield address
    else:
        with (
            tempfile.TemporaryDirectory(prefix="halfcent-kafka-") as directory,
            local_kafka(Path(directory), properties=LISTENER_PROTOCOLS) as kafka,
        ):
            yield kafka.address


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    parallel.share_broker(node, running_broker)


@pytest.fixture(scope="session")
def broker(pytestconfig):
    if parallel.is_parallel(pytestconfig):
        yield parallel.shared_broker(pytestconfig)
    else:
        with running_broker() as address:
            yield address


@pytest.fixture
def app(broker, tmp_path):
    made = App(broker, tmp_path)
    yield made
    made.close()


@pytest.fixture
def registry():
    with running_registry() as running:
        yield running


@pytest.fixture
def postgres():
    with running_postgres(needed(tools.POSTGRES.find)) as server:
        yield server


@pytest.fixture(scope="session")
def chromium():
    os.environ["PLAYWRIGHT_NODEJS_PATH"] = str(needed(tools.PLAYWRIGHT_NODE.find))
    return needed(tools.CHROMIUM.find)


@pytest.fixture(scope="session")
def kcat():
    return needed(tools.KCAT.find)


@pytest.fixture(scope="session")
def hledger():
    return needed(tools.HLEDGER.find)


@pytest.fixture(scope="session")
def prometheus():
    return needed(tools.PROMETHEUS.find)


@pytest.fixture(scope="session")
def promtool(prometheus):
    return prometheus.with_name("promtool")


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A directory that holds the streams/ of release 0.1."""
    return needed(tools.export_streams, ROOT, RELEASE, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def release_0_2(tmp_path_factory):
    """The environment in which `halfcent` is release 0.2."""
    directory = needed(tools.export_streams, ROOT, RELEASE_0_2, tmp_path_factory.mktemp("release"))
    return {"PYTHONPATH": str(directory / "streams")}


@pytest.fixture(scope="session")
def release_0_3(tmp_path_factory):
    """The environment in which `halfcent` is release 0.3."""
    directory = needed(tools.export_streams, ROOT, RELEASE_0_3, tmp_path_factory.mktemp("release"))
    return {"PYTHONPATH": str(directory / "streams")}
