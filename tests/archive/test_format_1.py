"""An archive that release 0.3 wrote. Every release must open it; never write the file again."""

import json
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from halfcent.archive.database import Position
from halfcent.archive.opening import open_archive
from halfcent.settings.model import Settings


@pytest.fixture
def archive(tmp_path):
    with closing(sqlite3.connect(tmp_path / "archive.db")) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text("utf-8"))
    with open_archive(Settings(archive_url=f"sqlite:///{tmp_path}/archive.db")) as opened:
        yield opened


def test_it_goes_on_from_its_offsets(archive):
    assert archive.positions() == {Position("out:3", 0): 36, Position("bad:4", 0): 3}


@pytest.mark.parametrize("by", ["account", "metadata.shop"])
def test_its_sums_keep_their_figures(archive, by):
    in_euros = [part for part in archive.sums("2027-01-15", by) if part.currency == "EUR"]
    assert sum(part.events for part in in_euros) == 21
    assert sum(part.settled_total for part in in_euros) == Decimal("615.35")


def test_its_events_and_letters_are_found(archive):
    events = [json.loads(event) for _, event in archive.events_of("charge")]
    assert [event["settled_amount"] for event in events] == ["10.01", "-2.51"]
    assert [letter.code for letter in archive.letters_of("bad")] == ["invalid_amount"]
