"""Times as users write them."""

from datetime import datetime

from halfcent.errors import ConfigError, shown


def parse_time_ms(setting: str, text: str, other_forms: str = "") -> int:
    """Read an RFC 3339 time. One with no zone is refused, since it would be a guess."""
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        time = None
    if time is None or time.tzinfo is None:
        raise ConfigError(
            f"{setting}: {shown(text)} is not understood; use {other_forms}an RFC 3339 time "
            "with its zone, such as 2026-01-31T09:00:00Z"
        )
    return max(round(time.timestamp() * 1000), 0)
