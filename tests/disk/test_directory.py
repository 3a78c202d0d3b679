import shutil
import subprocess
import sys

import pytest

from halfcent.disk.directory import StateDirectory
from halfcent.errors import ConfigError, HalfcentError

# A directory holds its lock until the process ends.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def test_a_deleted_directory_is_locked_again_when_it_is_rebuilt(tmp_path):
    directory = StateDirectory(str(tmp_path), "app")
    shutil.rmtree(tmp_path / "app")
    directory.open(0, 1).database.close()
    with pytest.raises(HalfcentError, match="in use by another worker"):
        StateDirectory(str(tmp_path), "app")


def test_a_deleted_directory_that_another_worker_has_taken_is_left_to_it(tmp_path):
    first = StateDirectory(str(tmp_path), "app")
    shutil.rmtree(tmp_path / "app")
    second = StateDirectory(str(tmp_path), "app")
    with pytest.raises(HalfcentError, match="in use by another worker"):
        first.open(0, 1)
    second.open(0, 1).database.close()


def test_a_path_from_an_unknown_home_is_a_clear_error():
    with pytest.raises(ConfigError, match=r"state_dir: .* no known home"):
        StateDirectory("~no-such-user/state", "app")


def run_with_few_files(tmp_path, hard_limit, partitions):
    """Open stores in a process of its own, since a hard limit cannot be raised again."""
    script = f"""
import resource
from halfcent.disk.directory import StateDirectory
resource.setrlimit(resource.RLIMIT_NOFILE, (40, {hard_limit}))
directory = StateDirectory({str(tmp_path)!r}, "app")
stores = [directory.open(number, {partitions}) for number in range({partitions})]
"""
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


def test_many_partitions_open_under_a_low_soft_limit_on_open_files(tmp_path):
    assert run_with_few_files(tmp_path, 1000, 64) == ""


def test_running_out_of_open_files_is_a_clear_error_and_removes_no_store(tmp_path):
    assert run_with_few_files(tmp_path, 1000, 12) == ""
    marks = [store / "mark" for store in tmp_path.glob("app/partition-*")]
    for mark in marks:
        mark.touch()
    assert "ulimit -n" in run_with_few_files(tmp_path, 40, 12).splitlines()[-1]
    assert [mark.exists() for mark in marks] == [True] * 12
