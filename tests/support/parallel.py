"""Under pytest-xdist: one broker for all the processes, and the long files first."""

import json
import socket
import socketserver
import threading
import traceback
from collections import Counter
from contextlib import ExitStack

import pytest

_KEEPER = pytest.StashKey()
_LONGEST_FOLDERS = ("faults", "simulation")
_SLOW_FOLDERS = ("tests/faults/", "tests/integration/")


class BrokerKeeper(socketserver.TCPServer):
    """Starts the broker for the first to connect, and tells each its address or why it has none.

    It runs in xdist's controller, which outlives every process that runs tests.
    """

    def __init__(self, running_broker):
        super().__init__(("127.0.0.1", 0), None)
        self._running_broker = running_broker
        self._answer = None
        self._stack = ExitStack()
        # One lasting thread, since Linux stops the local Kafka when the thread that began it ends.
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        with self, self._stack:
            self.serve_forever(0.1)

    def finish_request(self, request, _):
        if self._answer is None:
            try:
                self._answer = {"address": self._stack.enter_context(self._running_broker())}
            except Exception:
                self._answer = {"error": traceback.format_exc()}
        request.sendall(json.dumps(self._answer).encode())

    def close(self):
        self.shutdown()
        self._thread.join()


def share_broker(node, running_broker):
    config = node.config
    if _KEEPER not in config.stash:
        config.stash[_KEEPER] = BrokerKeeper(running_broker)
        config.add_cleanup(config.stash[_KEEPER].close)
    node.workerinput["broker_keeper"] = config.stash[_KEEPER].server_address


def is_parallel(config):
    return hasattr(config, "workerinput")


def shared_broker(config):
    keeper = config.workerinput["broker_keeper"]
    with socket.create_connection(keeper) as connection, connection.makefile() as stream:
        answer = json.load(stream)
    if "error" in answer:
        pytest.fail(f"Kafka did not start:\n{answer['error']}", pytrace=False)
    return answer["address"]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """After the longest folders, a file's length is guessed from its number of tests on Kafka."""
    if is_parallel(config):
        on_kafka = Counter(
            item.path
            for item in items
            if item.nodeid.startswith(_SLOW_FOLDERS) or "broker" in item.fixturenames
        )
        items.sort(
            key=lambda item: (item.path.parent.name not in _LONGEST_FOLDERS, -on_kafka[item.path])
        )
