import os
import sys

import pytest

from halfcent.disk.directory import StateDirectory
from halfcent.doctor.run import examine
from halfcent.doctor.state import check_state_dir
from tests.support.offline import settings_of


def fault(path):
    finding = check_state_dir(str(path), "app")
    assert (finding.status, bool(finding.remedy)) == ("error", True)
    return finding.message


def test_a_directory_that_is_yet_to_be_made_is_fine_and_is_not_made(tmp_path):
    check, finding = next(examine(settings_of(f'state_dir = "{tmp_path}/a/b"')))
    assert (check, finding.status) == ("state_dir", "ok")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_directory_that_a_worker_holds_is_fine(tmp_path):
    held = StateDirectory(str(tmp_path), "app")
    held.open(0, 1).database.close()
    assert check_state_dir(str(tmp_path), "app").status == "ok"


def test_a_path_that_leads_to_no_directory_is_an_error(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to("nowhere")
    assert fault(tmp_path / "file" / "below") == f"{tmp_path}/file is not a directory"
    assert fault(tmp_path / "link") == f"{tmp_path}/link is not a directory"
    assert "no known home" in fault("~no-such-user/state")


@pytest.mark.parametrize("name", ["app", "app/lock", "app/partition-0"])
def test_what_cannot_be_written_is_named(tmp_path, monkeypatch, name):
    (tmp_path / "app" / "partition-0").mkdir(parents=True)
    (tmp_path / "app" / "lock").touch()
    # No mode would keep out root, as whom the suite may run.
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path / name)
    assert fault(tmp_path) == f"this user cannot write to {tmp_path / name}"


def test_a_missing_extra_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rocksdict", None)
    assert "the extra `disk`" in fault(tmp_path)
