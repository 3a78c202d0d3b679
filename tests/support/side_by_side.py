"""Running the scenarios of one file at once, where they mostly wait."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.support.app import App

_AT_ONCE = 8


@pytest.fixture(scope="module")
def outcomes(request, broker, tmp_path_factory):
    """By test name. A test's `scenario` gets an app of its own, and the other parameters."""

    def run(directory, scenario, **parameters):
        with closing(App(broker, directory)) as app:
            scenario(app, **parameters)

    tests = [item for item in request.session.items if item.path == request.path]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        yield {
            test.name: pool.submit(run, tmp_path_factory.mktemp("app"), **test.callspec.params)
            for test in tests
        }


@pytest.fixture
def outcome(request, outcomes):
    return outcomes[request.node.name]
