"""What `make test` itself promises: tools, tests left out, ports and the shared broker."""

import os
import subprocess
import sys

import pytest

from tests.support import tools
from tests.support.app import ROOT
from tests.support.ports import free_port


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """An empty PATH and an empty cache."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("HALFCENT_CACHE_DIR", str(tmp_path / "a cache"))
    return tmp_path / "bin"


def inner_run(tmp_path, *arguments, ci="", **files):
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-p", "tests.conftest", "--basetemp=inner"]
    env |= {"PYTHONPATH": str(ROOT), "CI": ci}
    return subprocess.run([*command, *arguments], env=env, capture_output=True, text=True)


def test_sources_are_tried_in_turn_and_once_and_the_path_comes_first(bare):
    tried = []

    def broken(tool):
        tried.append("broken")
        tools.write_launcher(tool.home / "bin" / "snake", "/nowhere")

    def working(tool):
        tried.append("working")
        tools.write_launcher(tool.home / "bin" / "snake", sys.executable)

    tool = tools.Tool("snake", ("snake",), (tools.apt, broken, working), debian=())
    tools.write_launcher(bare / "snake", "/nowhere")
    assert tool.fetch() == tool.fetch() == tool.home / "bin" / "snake"
    assert tried == ["broken", "working"]
    tools.write_launcher(bare / "snake", sys.executable)
    assert tool.find() == bare / "snake"


def test_a_fetch_that_hangs_is_ended():
    with pytest.raises(tools.Unavailable, match="did not finish"):
        tools.run(sys.executable, "-c", "import signal; signal.pause()", seconds=0.1)


def test_tests_with_no_tool_are_named_with_the_reason_and_fail_in_ci(bare, tmp_path):
    with pytest.raises(tools.Unavailable):
        tools.KCAT.fetch()
    text = "def test_a(kcat): pass\ndef test_b(release): pass\ndef test_c(): pass"
    done = inner_run(tmp_path, "-n", "1", test_it=text)
    assert done.returncode == 0, done.stdout
    assert done.stdout.partition("tests left out")[2].splitlines()[1:5] == [
        "commit 247cdf3 needs git and a full clone (git is not installed)",
        "  test_it.py::test_b",
        "kcat is not on the PATH and could not be fetched "
        "(apt: apt-get is not installed; homebrew: brew is not installed)",
        "  test_it.py::test_a",
    ]
    done = inner_run(tmp_path, "-p", "no:xdist", ci="true")
    assert done.returncode == 1
    assert "CI leaves no test out: kcat is not on the PATH" in done.stdout
    assert " 2 errors in " in done.stdout


def test_the_release_is_exported_and_a_missing_commit_is_named(release, tmp_path):
    assert (release / "streams" / "halfcent" / "__main__.py").exists()
    with pytest.raises(tools.Unavailable, match="needs git and a full clone"):
        tools.export_streams(ROOT, "0" * 40, tmp_path)


def test_no_port_is_given_twice_even_to_another_process():
    ours = [free_port() for _ in range(150)]
    code = "from tests.support.ports import free_port as p; print(*(p() for _ in range(150)))"
    theirs = map(int, subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split())
    assert len({*ours, *theirs}) == 300


def test_a_shared_broker_that_cannot_start_fails_its_tests_in_every_process(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{free_port()}")
    (tmp_path / "a file").touch()
    monkeypatch.setenv("HALFCENT_CACHE_DIR", str(tmp_path / "a file"))
    text = "def test_it(broker): pass"
    done = inner_run(tmp_path, "-n", "2", "--dist", "loadfile", test_a=text, test_b=text)
    assert "cannot download Apache Kafka" in done.stdout
    assert " 2 errors in " in done.stdout
