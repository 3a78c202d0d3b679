"""The settings that are secret. Each may be given as the path of a file that holds it."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from halfcent.errors import ConfigError, shown
from halfcent.settings.model import Settings

_PASSWORDS = (
    "sasl_password",
    "oauth_client_secret",
    "tls_key_password",
    "schema_registry_password",
    "web_token",
)
FILE_SETTINGS = {f"{name}_file": name for name in (*_PASSWORDS, "archive_url")}
"""The setting that names a file, and the secret that the file holds."""


def drop_overridden(tree: dict[str, Any], layer: Mapping[str, Any]) -> None:
    """A later layer's secret replaces an earlier one's, in whichever way each is given."""
    for pair in FILE_SETTINGS.items():
        if not layer.keys().isdisjoint(pair):
            for name in pair:
                tree.pop(name, None)


def read_secret_files(tree: dict[str, Any]) -> None:
    """Put each file's text in the place of its path, less the line break that editors add."""
    for setting, secret in FILE_SETTINGS.items():
        if setting not in tree:
            continue
        if secret in tree:
            raise ConfigError(f"{secret} and {setting} are both set; keep one")
        path = str(tree.pop(setting))
        try:
            tree[secret] = Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            # The value is not quoted, as it may be the secret itself, set here by mistake.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise ConfigError(f"{setting}: cannot read the file that it names: {cause}") from None
        if not tree[secret]:
            raise ConfigError(f"{setting}: the file {shown(path, 255)} is empty")


def passwords_of(settings: Settings) -> list[str]:
    """Give the texts that no log may show."""
    passwords = [getattr(settings, name) for name in _PASSWORDS]
    with suppress(ValueError):
        in_url = urlsplit(settings.archive_url or "").password or ""
        passwords += [in_url, unquote(in_url)]
    return [password for password in passwords if password]
