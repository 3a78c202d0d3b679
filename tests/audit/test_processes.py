"""An audit that several processes share, on a log in memory."""

import json
import multiprocessing
import os
import random
import signal
import subprocess
import sys
from contextlib import nullcontext
from copy import deepcopy
from functools import partial

import psutil
import pytest
from msgspec.structs import replace

from halfcent.audit import processes
from halfcent.audit.report import Report
from halfcent.audit.run import audit_log
from halfcent.errors import ConfigError, HalfcentError
from halfcent.wire.reader import OutOfRangeError
from tests.audit.test_booking import App
from tests.simulation.runner import Simulation
from tests.simulation.test_simulation import short_seeds
from tests.support.app import ROOT
from tests.support.samples import encoded
from tests.support.waiting import wait_until

STALLED_AUDIT = """
import time
from contextlib import nullcontext
from functools import partial
from halfcent.cli import main
from halfcent.cli.commands import audit
from halfcent.audit.run import audit_log
from tests.audit.test_booking import App

def stall(*_):
    print("reading", flush=True)
    time.sleep(100)

app = App("").send()
open_log = partial(nullcontext, app.log)
audit.run = lambda _: audit_log(app.settings, app.log, None, stall, [open_log] * 2)
raise SystemExit(main.main())
"""


def audited(settings, log, helpers, since_ms=None, open_log=None, on_progress=lambda *_: None):
    open_log = open_log or partial(nullcontext, log)
    return audit_log(settings, log, since_ms, on_progress, [open_log] * helpers)


def with_planted_faults(log, topics, chance):
    log = deepcopy(log)
    for (topic, _), shelf in log._shelves.items():
        records = shelf.records
        if len(records) > 5 and topic not in (topics.input, *topics.changelogs):
            lost, changed, copied, overwritten = chance.sample(range(len(records)), 4)
            if topic.startswith(topics.settled):
                event = json.loads(records[changed].value) | {"settled_amount": "9.99"}
                records[changed] = replace(records[changed], value=encoded(event))
            records[overwritten] = replace(records[copied], offset=records[overwritten].offset)
            del records[lost]
    return log


def test_the_report_is_the_same_for_any_number_of_processes():
    reports = []

    class Tampered(Simulation):
        def audit(self, is_calm):
            if is_calm and len(reports) < 2:
                log = with_planted_faults(self.log, self.settings.topics, random.Random(1))
                reports.append(audited(self.settings, log, 0))
                assert audited(self.settings, log, len(reports)) == reports[-1]

    Tampered(next(short_seeds(lambda plan: plan.partitions > 2 and not plan.disk_share))).run()
    kinds = {kind for report in reports for kind in report.difference_counts}
    assert kinds >= {"wrong", "doubled", "missing", "table"}


def test_reports_add_up_as_if_they_were_one():
    whole, first, second = Report(), Report(), Report()
    for part, kinds in ((first, "ab" * 70), (second, "bc" * 120)):
        for report in (whole, part):
            report.opaque += 1
            report.checked["settled"] += 2
            for number, kind in enumerate(kinds):
                report.differ(kind, str(number), count=2)
    first.add(second)
    assert (first.differences, first.difference_counts) == (
        whole.differences,
        whole.difference_counts,
    )
    assert (first.opaque, first.checked["settled"]) == (2, 4)


def test_progress_counts_what_helpers_read():
    app, told = App("").send().send(), []
    audited(app.settings, app.log, 1, on_progress=lambda *counts: told.append(counts))
    total = sum(app.log.end((topic, 0)) for topic in [*app.topics][:4])
    assert told[-1] == (total, total)


def test_an_error_in_a_helper_is_raised_as_it_is():
    app, messages = App("").send(), set()
    records = app.log._shelves[app.topics.input, 0].records
    records[0] = replace(records[0], value=b"\0\0\0\0\x07\x02a")
    for helpers in (0, 1):
        with pytest.raises(ConfigError, match="schema_registry_url: it is needed") as raised:
            audited(app.settings, app.log, helpers)
        messages.add(str(raised.value))
    assert len(messages) == 1
    assert not multiprocessing.active_children()


def test_a_helper_that_meets_retention_lets_the_audit_try_again():
    app = App("").send().send()
    shorter = deepcopy(app.log)
    shorter._shelves[app.topics.input, 0].end = 1
    with pytest.raises(OutOfRangeError):
        audited(app.settings, app.log, 1, open_log=partial(nullcontext, shorter))


def test_a_helper_that_is_killed_fails_the_audit():
    app = App("").send()
    with pytest.raises(HalfcentError, match=r"ended early.*--processes"):
        audited(app.settings, app.log, 1, open_log=partial(signal.raise_signal, signal.SIGKILL))


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_a_signal_leaves_no_process_or_file(tmp_path, number, status):
    with psutil.Popen(
        [sys.executable, "-c", STALLED_AUDIT, "audit"],
        cwd=ROOT,
        env=os.environ | {"SQLITE_TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        process_group=0,
    ) as audit:
        assert audit.stdout.readline() == b"reading\n"
        children = audit.children()
        assert len(children) >= 2
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(audit.pid, number)
        assert (audit.wait(60), audit.stderr.read()) == (status, b"")

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, children)), "the helpers to end")
    keeps_names = number == signal.SIGKILL and sys.platform != "linux"
    assert len(list(tmp_path.iterdir())) == keeps_names


@pytest.mark.parametrize(
    ("quota", "cpus"), [("max 100000", 8), ("200000 100000", 2), ("10000 100000", 1), (None, 8)]
)
def test_a_containers_quota_limits_the_cpus(monkeypatch, tmp_path, quota, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(processes, "_CPU_QUOTA", tmp_path / "cpu.max")
    if quota:
        (tmp_path / "cpu.max").write_text(quota)
    assert processes.usable_cpus() == cpus
