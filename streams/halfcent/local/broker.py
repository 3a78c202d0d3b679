"""One Apache Kafka node in KRaft mode, on loopback."""

import base64
import ctypes
import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Self

from halfcent.errors import HalfcentError
from halfcent.local.jars import find_java

HOST = "127.0.0.1"

_START_SECONDS_MAX = 120
_STOP_SECONDS_MAX = 20
_STARTED_LINE = b"Kafka Server started"
_PR_SET_PDEATHSIG = 1
_JAVA_OPTIONS = (
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
)

SINGLE_NODE = {
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    # Few partitions and no rebalance delay make the first transaction and join quick.
    "offsets.topic.num.partitions": "2",
    "transaction.state.log.num.partitions": "2",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "2000",
    "num.partitions": "4",
    "log.retention.ms": "-1",
}


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def new_cluster_id() -> str:
    # The leading zero byte keeps the id from starting with a hyphen, which reads as a flag.
    return base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")


class LocalKafka:
    """`properties` override the single-node defaults, which is how a cluster or TLS is set up."""

    def __init__(
        self,
        classpath: str,
        directory: Path,
        port: int,
        properties: Mapping[str, str] | None = None,
        cluster_id: str | None = None,
        format_options: Sequence[str] = (),
    ) -> None:
        self.address = f"{HOST}:{port}"
        self.directory = directory.absolute()
        self.log_file = self.directory / "kafka.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._port = port
        self._java = [find_java(), *_JAVA_OPTIONS, "-cp", classpath]
        self._properties = properties or {}
        self._format_options = ["--cluster-id", cluster_id or new_cluster_id(), *format_options]
        self._lock: IO[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.launch()
            self.wait_until_started()
        except BaseException:
            self.stop(signal.SIGKILL)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def launch(self) -> None:
        self._check_port()
        self._lock_directory()
        config = self._write_config()
        self.log_file.write_bytes(b"")
        if not (self.directory / "logs" / "meta.properties").exists():
            tool = ["-XX:TieredStopAtLevel=1", "kafka.tools.StorageTool", "format"]
            if self._spawn([*tool, "--config", config, *self._format_options]).wait() != 0:
                raise self.failure("could not format its data directory")
        self._spawn(["-Xmx1g", "kafka.Kafka", config])

    def wait_until_started(self) -> None:
        deadline = time.monotonic() + _START_SECONDS_MAX
        while _STARTED_LINE not in self.log_file.read_bytes():
            if self.process is None or self.process.poll() is not None:
                raise self.failure("stopped while starting")
            if time.monotonic() > deadline:
                raise self.failure(f"did not start within {_START_SECONDS_MAX} s")
            time.sleep(0.05)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        try:
            if self.process:
                self.process.send_signal(how)
                self.process.wait(_STOP_SECONDS_MAX)
        except subprocess.TimeoutExpired:
            pass
        finally:
            if self.process:
                self.process.kill()
                self.process.wait()
            if self._lock:
                self._lock.close()

    def failure(self, what: str) -> HalfcentError:
        lines = self.log_file.read_text(errors="replace").splitlines()
        ending = "\n".join([line for line in lines if not line.startswith("\t")][-5:])
        return HalfcentError(f"the local Kafka {what}. Its log, {self.log_file}, ends:\n{ending}")

    def _spawn(self, arguments: list[str]) -> subprocess.Popen[bytes]:
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self._java + arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                # Ctrl-C must reach us alone, so that the worker can finish before Kafka stops.
                start_new_session=True,
                preexec_fn=_stop_with_parent if sys.platform == "linux" else None,
            )
        return self.process

    def _check_port(self) -> None:
        try:
            socket.create_server((HOST, self._port)).close()
        except OSError as error:
            raise HalfcentError(
                f"cannot start Kafka on {self.address}: {os.strerror(error.errno or 0)}. "
                f"Stop what is using port {self._port}, or choose another port."
            ) from None

    def _lock_directory(self) -> None:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            self._lock = (self.directory / "halfcent.lock").open("ab")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            cause = "another Kafka has it" if isinstance(error, BlockingIOError) else error.strerror
            raise HalfcentError(
                f"cannot use {self.directory}: {cause}. Choose another with --data-dir."
            ) from None

    def _write_config(self) -> str:
        controller = f"{HOST}:{free_port()}"
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            # Relative to the working directory, so that any path works and the folder can move.
            "log.dirs": "logs",
            "log.cleaner.dedupe.buffer.size": str(16 * 1024 * 1024),
            **SINGLE_NODE,
            **self._properties,
        }
        text = "".join(f"{name}={value}\n" for name, value in properties.items())
        (self.directory / "server.properties").write_text(text)
        return "server.properties"


_libc = ctypes.CDLL(None)


def _stop_with_parent() -> None:
    """Have Linux stop Kafka even if this process is killed outright."""
    _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
