"""What a report can be broken down by."""

from halfcent.errors import ConfigError, offer, shown
from halfcent.policies.rules import METADATA_PREFIX

ACCOUNT, PARTY, TAX = _NAMED = ("account", "party", "tax")


def metadata_path(by: str) -> str | None:
    return by.removeprefix(METADATA_PREFIX) if by.startswith(METADATA_PREFIX) else None


def check_dimension(setting: str, by: str, named: tuple[str, ...] = _NAMED) -> None:
    """It must be one of `named`, or a path into the metadata."""
    path = metadata_path(by)
    if by not in named and not (path and path.isprintable() and '"' not in path):
        may_be_field = by and by not in _NAMED and METADATA_PREFIX not in by.lower()
        field = shown(by)[1:-1] if may_be_field else "FIELD"
        remedy = offer(by, named, f"use {', '.join(named)}, or metadata.{field}")
        raise ConfigError(f"{setting}: cannot add up by {shown(by)}; {remedy}")
