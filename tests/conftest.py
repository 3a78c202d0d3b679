import os

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support", "tests.faults.scenario")
pytest_plugins = ["tests.support.fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def without_the_developers_settings(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith("HALFCENT_") and name != "HALFCENT_CACHE_DIR":
            monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
