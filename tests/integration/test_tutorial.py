"""The tutorial's commands, as written. In the output that it shows, … stands for any text."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

from halfcent.local.broker import free_port
from tests.support.app import ROOT, http
from tests.support.waiting import wait_until

PAGE = (ROOT / "docs" / "tutorial.md").read_text()
STEPS = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGE, re.S)


def test_each_command_runs_and_prints_what_the_page_shows(tmp_path):
    port, worker = free_port(), None
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HALFCENT_BROKER": f"127.0.0.1:{free_port()}",
        "HALFCENT_WEB_PORT": str(port),
    }

    def prints(command, shown):
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=env, capture_output=True)
        print(command, output := done.stdout.decode(), done.stderr.decode())
        patterns = (".*".join(map(re.escape, line.split("…"))) for line in shown.splitlines())
        return done.returncode == 0 and all(re.search(pattern, output) for pattern in patterns)

    def press_control_c():
        if worker:
            worker.send_signal(signal.SIGINT)
            assert worker.wait(60) == 0

    (installing, _), *steps = STEPS
    assert installing.startswith("make install") and len(steps) == PAGE.count("```sh") - 1
    try:
        for command, shown in steps:
            if command.startswith("halfcent run"):
                press_control_c()
                worker = subprocess.Popen(shlex.split(command), cwd=tmp_path, env=env)
                wait_until(lambda: http(f"http://127.0.0.1:{port}/readyz")[0] == 200, "Ready", 180)
            elif shown:  # it only reads, and may come before the worker has committed
                wait_until(lambda step=(command, shown): prints(*step), command, 30)
            else:
                assert prints(command, "")
    finally:
        press_control_c()
