"""A worker's log: one line for each event, as text or JSON."""

import json
import logging
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import unquote, urlsplit

from halfcent.cli.output import printable
from halfcent.settings.model import PASSWORDS, Settings
from halfcent.settings.oauth import without_tokens

# These log every retry. The worker says once what is wrong, and /readyz says it for as long.
_LIBRARIES = ("aiokafka", "kafka", "faust", "mode", "asyncio", "aiohttp")


class _Formatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._is_json = settings.log_format == "json"
        self._secrets = _passwords_of(settings)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        entry["message"] = self._redacted(record.getMessage())
        if record.exc_info:
            entry["exception"] = self._redacted(self.formatException(record.exc_info))
        if self._is_json:
            return json.dumps(entry)
        message = printable(entry["message"])
        line = f"{time[:23]}Z {entry['level']:<7} {message}"
        return f"{line}\n{entry['exception']}" if "exception" in entry else line

    def _redacted(self, text: str) -> str:
        text = without_tokens(text)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def _passwords_of(settings: Settings) -> list[str]:
    """Give the texts that no log may show."""
    passwords = [getattr(settings, name) for name in PASSWORDS]
    with suppress(ValueError):
        in_url = urlsplit(settings.archive_url or "").password or ""
        passwords += [in_url, unquote(in_url)]
    return [password for password in passwords if password]


def set_up_logs(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("halfcent").setLevel(settings.log_level.upper())
    for name in _LIBRARIES:
        # Never below INFO: at DEBUG the clients log what they send, logins included.
        is_debug = settings.log_level == "debug"
        logging.getLogger(name).setLevel(logging.INFO if is_debug else logging.CRITICAL + 1)
