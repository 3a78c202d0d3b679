"""A halfcent app on a real broker, driven from outside as its users would."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import closing
from pathlib import Path

import confluent_kafka
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from halfcent.local.broker import free_port
from tests.support.samples import encoded
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[2]
HALFCENT = [sys.executable, "-m", "halfcent"]

# Loading the system's certificates is a quarter of a worker's start, and no test needs them.
_WORKER_ENV = {"PYTHONPATH": f"{ROOT / 'streams'}{os.pathsep}{ROOT}", "SSL_CERT_FILE": os.devnull}
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def halfcent(*arguments, status=0, stdin=None, env=None, timeout=120):
    done = subprocess.run(
        [*HALFCENT, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        env=os.environ | (env or {}),
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def patched(code):
    """The command of a worker that runs this Python first."""
    return [sys.executable, "-c", f"{code}\nfrom halfcent.cli.main import main; main()", "run"]


def outcomes_in(report):
    """How many records a drift report has accounted for. A warning is no outcome."""
    return sum(count for name, count in report["counts"].items() if name != "warnings")


def http(url, headers=None, method="GET", body=None):
    """Give the status and the text. The status is None where nothing answers."""
    try:
        request = urllib.request.Request(url, body, headers or {}, method=method)
        with _direct.open(request, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Worker:
    def __init__(self, command, directory, env=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._log = directory / f"worker-{uuid.uuid4().hex[:6]}.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "--web-port", str(self.port)],
                stdout=log,
                stderr=log,
                cwd=directory,
                env=os.environ | _WORKER_ENV | (env or {}),
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def is_ready(self):
        assert self.process.poll() is None, self.log
        return self.get("/readyz")[0] == 200

    def get(self, path, **options):
        return http(self.url + path, **options)

    def quote(self, event, headers=None):
        status, text = self.get("/api/quote", method="POST", body=encoded(event), headers=headers)
        return status, json.loads(text)

    def ready(self):
        wait_until(lambda: self.is_ready, "the worker to be ready", 120, 0.2)
        return self

    def report(self):
        status, text = self.get("/api/drift")
        assert self.process.poll() is None, self.log
        return json.loads(text) if status == 200 else {"counts": {}}

    def accounted_for(self, count, seconds=60):
        """Wait until that many records are settled, rejected or duplicates, and give the report.

        It fails only after `seconds` with no progress, so a busy machine may take its time.
        """
        reached = -1

        def moved_on():
            report = self.report()
            return report["counts"] and outcomes_in(report) > reached and report

        while True:
            try:
                report = wait_until(moved_on, f"{count} records, after {reached}", seconds, 0.2)
            except AssertionError as error:
                error.add_note(f"The worker's log ends:\n{self.log[-3000:]}")
                raise
            if (reached := outcomes_in(report)) >= count:
                return report
            time.sleep(0.2)

    def dashboard(self):
        return json.loads(self.get("/api/dashboard")[1])

    def metric(self, name):
        """Give the samples of a metric with one label, by that label's value."""
        found = re.findall(rf'^halfcent_{name}{{\w+="(.*)"}} (.+)$', self.get("/metrics")[1], re.M)
        return {label: float(value) for label, value in found}

    def owned_partitions(self):
        prefix = "halfcent_owned_partitions "
        lines = self.get("/metrics")[1].splitlines()
        return sum(int(float(line[len(prefix) :])) for line in lines if line.startswith(prefix))

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log

    def refuses(self, *phrases):
        assert self.process.wait(60) == 1, self.log
        assert all(phrase in self.log for phrase in phrases), self.log
        assert "Traceback" not in self.log


class App:
    def __init__(self, broker, directory):
        self.broker = broker
        self.directory = directory
        self.name = f"t{uuid.uuid4().hex[:10]}"
        self.topic = f"{self.name}.in"
        self.config = directory / f"{self.name}.toml"
        self.workers = []
        self.configure()

    def configure(self, text=""):
        self.config.write_text(
            f'broker = "{self.broker}"\napp_id = "{self.name}"\ntopic = "{self.topic}"\n'
            f"session_timeout_seconds = 4\n{text}"
        )

    def start(self, command=(*HALFCENT, "run"), env=None):
        env = {"HALFCENT_CONFIG": str(self.config)} | (env or {})
        self.workers.append(Worker(command, self.directory, env))
        return self.workers[-1]

    def run(self, command, *arguments, **options):
        return halfcent(command, "--config", self.config, *arguments, **options)

    def json(self, command, *arguments, **options):
        return json.loads(self.run(command, "--json", *arguments, **options).stdout)

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.broker.split(",")))

    def topics(self):
        with self.admin() as admin:
            return {name for name in admin.list_topics() if name.startswith(self.name)}

    def create_topic(self, name=None, partitions=4, **configs):
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        with self.admin() as admin:
            wanted = {name or self.topic: {"num_partitions": partitions, "configs": configs}}
            admin.create_topics(wanted, wait_for_metadata=True)

    def delete_topics(self, *names):
        with self.admin() as admin:
            admin.delete_topics(names)
            wait_until(lambda: not set(names) & set(admin.list_topics()), "the topics to go")

    def alter_topic(self, name, **configs):
        configs = {key.replace("_", "."): str(value) for key, value in configs.items()}
        with self.admin() as admin:
            admin.alter_configs([ConfigResource("TOPIC", name, configs)])

            def is_applied():
                found = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
                return all(found["topic"][name][key]["value"] == configs[key] for key in configs)

            wait_until(is_applied, f"the settings of {name} to change")

    def producer(self, **config):
        config = {key.replace("_", "."): value for key, value in config.items()}
        defaults = {"bootstrap.servers": self.broker, "enable.idempotence": True, "log_level": 0}
        return confluent_kafka.Producer(defaults | config)

    def produce(self, values, topic=None, config=None, **details):
        producer = self.producer(**(config or {}))
        failures = []
        for value in values:
            producer.produce(
                topic or self.topic,
                encoded(value),
                on_delivery=lambda error, _: error and failures.append(error),
                **details,
            )
        assert producer.flush(60) == 0
        assert not failures

    def consumer(self, topic, wait_ms=50):
        """A read_committed consumer at the start of a topic, and its partitions."""
        consumer = confluent_kafka.Consumer(
            {
                "bootstrap.servers": self.broker,
                "group.id": "unused",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": wait_ms,
                "log_level": 0,
            }
        )
        partitions = consumer.list_topics(topic, 30).topics[topic].partitions
        beginning = confluent_kafka.OFFSET_BEGINNING
        consumer.assign([confluent_kafka.TopicPartition(topic, n, beginning) for n in partitions])
        return consumer, set(partitions)

    def read(self, topic):
        consumer, unfinished = self.consumer(topic)
        messages = []

        def read_on():
            for message in consumer.consume(50_000, 0.05):
                if message.error():
                    unfinished.discard(message.partition())
                else:
                    messages.append(message)
            return not unfinished

        with closing(consumer):
            wait_until(read_on, f"the end of {topic}")
        return messages

    def settled(self):
        return [json.loads(message.value()) for message in self.read(f"{self.topic}.settled")]

    def rejected(self):
        return self.read(f"{self.topic}.rejected")

    def close(self):
        for worker in self.workers:
            worker.process.send_signal(signal.SIGKILL)
            worker.process.wait()


def error_of(message):
    headers = [(n, v) for n, v in message.headers() if n.startswith("halfcent.error.")]
    return {name.removeprefix("halfcent.error."): value.decode() for name, value in headers}


def kept_headers(event):
    """Give those of a settled event that its input had."""
    return [header for header in event.headers() or () if header[0] != "halfcent.app"]
