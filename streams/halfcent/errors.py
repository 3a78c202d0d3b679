"""Errors whose message is written for the user, and which end a command without a traceback."""

from collections.abc import Collection

_ALIKE = 0.7

GRANT_ACLS = "grant those that docs/clusters.md lists"


class HalfcentError(Exception):
    """The data or the run has a fault."""

    exit_status = 1


class ConfigError(HalfcentError):
    """The usage or the configuration is wrong."""

    exit_status = 2


class UnreachableError(HalfcentError):
    """A server did not answer. Trying again later may work."""


class LoginRefusedError(HalfcentError):
    """A broker or a token server answered, and did not accept the credentials."""


class DamagedError(HalfcentError):
    """A cache on disk cannot be read. It can be built again."""


class StateError(HalfcentError):
    """Going on would corrupt stored state."""


def shown(text: str, length_max: int = 60) -> str:
    """Quote a user's text for a message: on one line, with no control characters, and short."""
    return repr(text if len(text) <= length_max else text[:length_max] + "...")


def nearest(name: str, choices: Collection[str]) -> str | None:
    """Give the choice that a mistyped name most likely stands for, if one is like it."""
    from difflib import get_close_matches  # it is slow to import

    by_lower_case = {choice.lower(): choice for choice in choices}
    alike = get_close_matches(name[:200].lower(), by_lower_case, 1, _ALIKE)
    return by_lower_case[alike[0]] if alike else None


def offer(name: str, choices: Collection[str], otherwise: str) -> str:
    """End a message about an unknown name: with the nearest one, or else with `otherwise`."""
    found = nearest(name, choices)
    return otherwise if found is None else f"did you mean {shown(found, 255)}?"


def require_choice(setting: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ConfigError(f"{setting}: {shown(value)} is not one of: {', '.join(choices)}")


def how_to_install(extra: str) -> str:
    """End a message about a missing extra, for a clone and for any other installation."""
    from importlib.metadata import PackageNotFoundError, requires  # it is slow to import

    in_a_clone = f"in a clone, run pip install '.[{extra}]'"
    try:
        requirements = [line.partition(";") for line in requires("halfcent") or ()]
    except PackageNotFoundError:
        return in_a_clone
    packages = [f"'{name.strip()}'" for name, _, when in requirements if f"'{extra}'" in when]
    return f"{in_a_clone}; elsewhere, run pip install {' '.join(packages)}"
