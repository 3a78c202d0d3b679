import shutil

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
