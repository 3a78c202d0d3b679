"""Enough of the Docker Engine API for one Kafka container, which it runs as a real local Kafka."""

import json
import re
import struct
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support.fixtures import local_kafka
from tests.support.ports import free_port


class Engine(HTTPServer):
    def __init__(self, directory):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"tcp://127.0.0.1:{self.server_port}"
        self.directory = directory
        self.created = []
        self.kafka = None
        self.container = ExitStack()

    def start_container(self):
        """Published ports are the host's. Any free port stands for one inside the container."""
        wanted = self.created[-1]
        settings = dict(entry.split("=", 1) for entry in wanted["Env"])
        ports = {inner: free_port() for inner in re.findall(r":(\d+)", settings["KAFKA_LISTENERS"])}
        for inner, (binding,) in wanted["HostConfig"]["PortBindings"].items():
            ports[inner.removesuffix("/tcp")] = int(binding["HostPort"])

        def moved(match):
            return f"127.0.0.1:{ports[match[1]]}"

        properties = {
            # What is advertised as 127.0.0.1 is for the host, and must be right as it stands.
            name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
                r"(?:localhost|(?<=//)):(\d+)", moved, value
            )
            for name, value in settings.items()
        }
        kafka = local_kafka(self.directory, properties=properties | {"log.dirs": "logs"})
        self.kafka = self.container.enter_context(kafka)


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        engine = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        match self.command, re.sub(r"^/v[\d.]+|\?.*", "", self.path):
            case "GET", "/_ping":
                self.reply(200, b"OK")
            case "GET", "/version":
                self.reply(200, {"ApiVersion": "1.44"})
            case "GET", path if path.startswith("/images/"):
                self.reply(200, {"Id": "sha256:0"})
            case "POST", "/containers/create":
                engine.created.append(json.loads(body))
                self.reply(201, {"Id": "kafka"})
            case "GET", "/containers/kafka/json":
                self.reply(200, {"Id": "kafka", "Config": {"Tty": False}})
            case "POST", "/containers/kafka/start":
                engine.start_container()
                self.reply(204, b"")
            case "GET", "/containers/kafka/logs":
                log = engine.kafka.log_file.read_bytes()
                self.reply(200, struct.pack(">BxxxL", 1, len(log)) + log)
            case "DELETE", "/containers/kafka":
                engine.container.close()
                self.reply(204, b"")
            case _:
                self.reply(404, {"message": f"{self.command} {self.path} is not served"})

    do_GET = do_POST = do_DELETE = answer

    def reply(self, status, content):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@contextmanager
def running_engine(directory):
    with Engine(directory) as engine, engine.container:
        threading.Thread(target=engine.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield engine
        finally:
            engine.shutdown()
