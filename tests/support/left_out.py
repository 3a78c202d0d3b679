"""A test that lacks its tool is left out and named in the summary. In CI it fails."""

import os
from collections import defaultdict

import pytest

from tests.support.tools import Unavailable


def needed(get, *arguments):
    try:
        return get(*arguments)
    except Unavailable as error:
        reason = str(error)
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI leaves no test out: {reason}", pytrace=False)
    pytest.skip(reason)


def pytest_terminal_summary(terminalreporter):
    tests = defaultdict(list)
    for report in terminalreporter.stats.get("skipped", []):
        tests[report.longrepr[2].removeprefix("Skipped: ")].append(report.nodeid)
    if tests:
        terminalreporter.section("tests left out", yellow=True)
    for reason, names in sorted(tests.items()):
        terminalreporter.line(reason)
        for name in sorted(names):
            terminalreporter.line(f"  {name}")
