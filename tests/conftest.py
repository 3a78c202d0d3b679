import importlib
import os

import pytest
from hypothesis import settings

import halfcent.local.broker

pytest.register_assert_rewrite("tests.support", "tests.faults.scenario")
pytest_plugins = [
    "tests.support.left_out",
    "tests.support.parallel",
    "tests.support.fixtures",
    "tests.support.browser",
    "tests.support.side_by_side",
]

# Before anything imports it, so that the tests and LocalKafka's controller all get safe ports.
halfcent.local.broker.free_port = importlib.import_module("tests.support.ports").free_port

# A test's broker is too short-lived to repay the optimising compiler or a concurrent collector.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def without_the_developers_settings(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("HALFCENT_") and name != "HALFCENT_CACHE_DIR":
            monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
