"""What every command starts from."""

import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from halfcent.cli.output import say
from halfcent.clock import now_ms
from halfcent.errors import ConfigError, shown
from halfcent.settings.load import load_settings
from halfcent.settings.model import Settings, parse_time_ms

_UNIT_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}


def settings_from(arguments: Namespace, on_note: Callable[[str], None] = say) -> Settings:
    """A flag that is named after a setting sets it."""
    flags = {name: getattr(arguments, name, None) for name in Settings.__struct_fields__}
    return load_settings(arguments.config and Path(arguments.config), flags, on_note=on_note)


def since_ms_from(arguments: Namespace) -> int | None:
    if (text := arguments.since) is None:
        return None
    if ago := re.fullmatch(r"([0-9]{1,9})([smhd])", text):
        return max(now_ms() - int(ago[1]) * _UNIT_MS[ago[2]], 0)
    is_day = re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text)
    since_ms = parse_time_ms("--since", f"{text}T00:00:00Z" if is_day else text, "25h, 7d, or ")
    if since_ms > now_ms():
        raise ConfigError(f"--since: {shown(text)} is in the future; check its zone")
    return since_ms
