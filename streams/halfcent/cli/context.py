"""What every command starts from."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from halfcent.settings.load import load_settings
from halfcent.settings.model import Settings

_SETTING_FLAGS = (
    "broker",
    "topic",
    "app_id",
    "web_host",
    "web_port",
    "default_policy",
    "start_from",
    "state_dir",
    "log_level",
    "log_format",
)


def say(message: str) -> None:
    """Tell the user something that is not data."""
    print(message, file=sys.stderr, flush=True)


def settings_from(arguments: Namespace, on_note: Callable[[str], None] = say) -> Settings:
    flags = {name: getattr(arguments, name, None) for name in _SETTING_FLAGS}
    return load_settings(arguments.config and Path(arguments.config), flags, on_note=on_note)
