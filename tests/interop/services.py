"""Real Debezium and a real Apicurio registry, on loopback. Run as a module, it fetches them."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import urllib.request
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from jgo.maven import MavenContext

from halfcent.local.jars import find_java, kafka_classpath
from tests.support.app import http
from tests.support.java import resolved_classpath
from tests.support.ports import free_port
from tests.support.tools import PGBOUNCER, POSTGRES
from tests.support.waiting import wait_until

CONNECT = [f"org.apache.kafka:connect-{part}:4.4.0" for part in ("runtime", "json", "transforms")]
DEBEZIUM = "io.debezium:debezium-connector-postgres:3.7.1.Final"
APICURIO_VERSION = "2.3.1.Final"
APICURIO_SHA256 = "be3a1b4358cf0e4a1b11a8a4dca04ea9c25f575fb70a9fc93d3f2df0f8fbbfd8"
JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter"
START_SECONDS_MAX = 180

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@cache
def connect_classpath():
    """Resolved together, Debezium would hold Kafka's client back to an older version."""
    return os.pathsep.join([resolved_classpath(*CONNECT), resolved_classpath(DEBEZIUM)])


def apicurio_jar():
    home = POSTGRES.home.with_name(f"apicurio-{APICURIO_VERSION}")
    if not home.exists():
        project = MavenContext(timeout=60).project("io.apicurio", "apicurio-registry-app")
        artifact = project.at_version(APICURIO_VERSION).artifact("all", "tar.gz")
        archive = Path(artifact.resolve())
        assert hashlib.sha256(archive.read_bytes()).hexdigest() == APICURIO_SHA256, archive
        home.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent) as scratch:
            with tarfile.open(archive) as packed:
                packed.extractall(Path(scratch, "all"))
            shutil.move(Path(scratch, "all"), home)
    return next(home.rglob("*-runner.jar"))


def send(url, body, method="POST", headers=None):
    headers = {"Content-Type": "application/json"} | (headers or {})
    request = urllib.request.Request(url, json.dumps(body).encode(), headers, method=method)
    with _direct.open(request, timeout=START_SECONDS_MAX) as response:
        return json.load(response)


@contextmanager
def _java_server(arguments, directory, ready_url):
    log = directory / "server.log"
    command = [find_java(), "-Xmx512m", *arguments]
    with (
        log.open("wb") as output,
        subprocess.Popen(command, stdout=output, stderr=output, cwd=directory) as process,
    ):

        def is_ready():
            assert process.poll() is None, log.read_text()
            return http(ready_url)[0] == 200

        try:
            wait_until(is_ready, f"{ready_url} (see {log})", START_SECONDS_MAX, 0.3)
            yield
        finally:
            process.kill()


@contextmanager
def running_apicurio(directory, *options):
    """Give the address of a registry that keeps its schemas in memory."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    listener = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    arguments = [*listener, *options, "-jar", apicurio_jar()]
    with _java_server(arguments, directory, f"{url}/apis/ccompat/v6/subjects"):
        yield url


class Debezium:
    def __init__(self, url, postgres):
        self._url = url
        self._postgres = postgres

    @contextmanager
    def capturing(self, table, topic, settings):
        """Send a snapshot of the table to the topic, and then its changes."""
        postgres, address = self._postgres, f"{self._url}/connectors/{table}"
        config = {
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "plugin.name": "pgoutput",
            "database.hostname": postgres.host,
            "database.port": postgres.port,
            "database.user": postgres.user,
            "database.dbname": postgres.database,
            "table.include.list": f"public.{table}",
            **dict.fromkeys(("topic.prefix", "slot.name", "publication.name"), table),
            "publication.autocreate.mode": "filtered",
            "transforms": "route",
            "transforms.route.type": "org.apache.kafka.connect.transforms.RegexRouter",
            "transforms.route.regex": ".*",
            "transforms.route.replacement": topic,
        }
        send(f"{address}/config", config | settings, "PUT")

        def is_streaming():
            status = http(f"{address}/status")[1]
            assert "FAILED" not in status, status
            slots = postgres.sql("SELECT slot_name FROM pg_replication_slots WHERE active")
            return table in slots and postgres.sql(
                "SELECT 1 FROM pg_stat_replication JOIN pg_replication_slots ON pid = active_pid "
                f"WHERE slot_name = '{table}' AND state = 'streaming'"
            )

        try:
            wait_until(is_streaming, "Debezium to end its snapshot", START_SECONDS_MAX, 0.3)
            yield
        finally:
            http(address, method="DELETE")


@contextmanager
def running_debezium(directory, broker, postgres):
    url = f"http://127.0.0.1:{free_port()}"
    properties = {
        "bootstrap.servers": broker,
        "listeners": url,
        "key.converter": JSON_CONVERTER,
        "value.converter": JSON_CONVERTER,
        "offset.storage.file.filename": "offsets",
        "plugin.discovery": "service_load",
    }
    (directory / "connect.properties").write_text(
        "".join(f"{name}={value}\n" for name, value in properties.items())
    )
    main = "org.apache.kafka.connect.cli.ConnectStandalone"
    arguments = ["-cp", connect_classpath(), main, "connect.properties"]
    with _java_server(arguments, directory, f"{url}/health"):
        yield Debezium(url, postgres)


if __name__ == "__main__":
    print("Fetching what is missing of Kafka and the other services", file=sys.stderr)
    kafka_classpath()
    POSTGRES.fetch()
    PGBOUNCER.fetch()
    connect_classpath()
    apicurio_jar()
