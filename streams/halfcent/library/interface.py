"""`halfcent.settle` and `halfcent.Processor`. docs/python.md describes them."""

import os
import threading
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from halfcent.clock import now_ms
from halfcent.decoding.decoder import schema_reader
from halfcent.errors import ConfigError
from halfcent.library.events import (
    Event,
    EventHeaders,
    EventReader,
    as_dict,
    check_metadata,
    written_event,
)
from halfcent.library.in_memory import InMemory
from halfcent.library.quotes import Quoter
from halfcent.records.rejection import Rejected
from halfcent.settings.adapter import Adapt
from halfcent.settings.load import read_file, settings_of_tree
from halfcent.settings.model import Settings
from halfcent.settlement.batch import Batch

Config = str | os.PathLike[str] | Mapping[str, Any] | None

_CONFIGS_KEPT = 32


def settle(
    event: Event, config: Config = None, *, headers: EventHeaders | None = None
) -> dict[str, Any] | None:
    """Give the event that a worker would emit, less its `source`. None if `only` skips it.

    >>> settle({"id": "1", "amount": "3.545", "currency": "USD"})["settled_amount"]
    '3.55'

    It raises `Rejected` where a worker would write a dead letter, and for a carry or a refund,
    which need a `Processor`. It may be called from any number of threads.
    """
    return as_dict(_quoter(_key_of(config)).quote(event, headers))


class Processor:
    """Settles as a worker does, and remembers ids, carries and charges in memory.

    It may be shared by threads, whose calls then take turns. `clock` gives the time.
    """

    def __init__(
        self, config: Config = None, *, clock: Callable[[], datetime] | None = None
    ) -> None:
        self._clock = clock
        self._settings = settings = _settings(_key_of(config))
        self._reader = EventReader(settings.rulebook, schema_reader(settings), settings.adapt)
        self._state = InMemory(self._settings.rulebook, self._now_ms())
        self._lock = threading.Lock()

    def settle(self, event: Event, *, headers: EventHeaders | None = None) -> dict[str, Any] | None:
        """Give the settled event, or None for a duplicate or a skip. Raises `Rejected`."""
        with self._lock:
            return self._settle(self._reader.batch_of(event, headers, now := self._now_ms()), now)

    def settle_all(
        self, event: Event, *, headers: EventHeaders | None = None
    ) -> list[dict[str, Any]]:
        """Give the settled events of all that an adapter makes of one event.

        Each has its own outcome. If any is rejected, the others settle all the same, and then the
        first `Rejected` is raised, with their events in its `settled`.
        """
        settled: list[dict[str, Any]] = []
        rejected = None
        with self._lock:
            batches = self._reader.batches_of(event, headers, now := self._now_ms())
            for position, batch in enumerate(batches):
                try:
                    settled += filter(None, [self._settle(batch, now)])
                except Rejected as error:
                    place = f"item {position}: " if len(batches) > 1 else ""
                    rejected = rejected or Rejected(error.code, place + error.message)
        if rejected:
            rejected.settled = settled
            raise rejected
        return settled

    def _settle(self, batch: Batch, now: int) -> dict[str, Any] | None:
        check_metadata(batch.transactions[0])
        return as_dict(written_event(batch, self._state.settle(batch, now)))

    def report(self) -> dict[str, Any]:
        """Give the drift report of all that it has settled, as `/api/drift` would."""
        with self._lock:
            settings, now = self._settings, self._now_ms()
            return self._state.totals(now).report(settings.budgets, settings.budget_month(now))

    def _now_ms(self) -> int:
        """A time with no zone is in `time_zone`."""
        return self._settings.rulebook.calendar.time_ms(self._clock()) if self._clock else now_ms()


class _Tree(NamedTuple):
    json: bytes
    adapt: Adapt | None


_Key = tuple[str, int, int, int] | _Tree
"""A file's path and what tells its version, or a dict."""


def _key_of(config: Config) -> _Key:
    if config is None or isinstance(config, Mapping):
        tree = dict(config or {})
        if adapt := tree["adapter"] if callable(tree.get("adapter")) else None:
            tree["adapter"] = "a function"
        try:
            return _Tree(msgspec.json.encode(tree), adapt)
        except TypeError as error:
            raise ConfigError(f"config: {error}") from None
    try:
        status = Path(config).stat()
    except OSError as error:
        raise ConfigError(f"cannot read the config file {config}: {error.strerror}") from None
    return os.fspath(config), status.st_ino, status.st_mtime_ns, status.st_size


def _settings(key: _Key) -> Settings:
    if not isinstance(key, _Tree):
        return settings_of_tree(read_file(Path(key[0])), file=Path(key[0]))
    settings = settings_of_tree(msgspec.json.Decoder(float_hook=str).decode(key.json))
    if key.adapt:
        settings.__dict__["adapt"] = key.adapt
    return settings


@lru_cache(maxsize=_CONFIGS_KEPT)
def _quoter(key: _Key) -> Quoter:
    settings = _settings(key)
    return Quoter(settings.rulebook, schema_reader(settings), settings.adapt)
