"""Gathering settings: flags override the environment, which overrides the file."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import msgspec

from halfcent.errors import ConfigError, nearest, shown
from halfcent.policies.built_in import OF_SENDERS
from halfcent.policies.kinds.registry import EXTRA_FIELDS
from halfcent.policies.policy import Policy
from halfcent.policies.terms import BASIC_FIELDS, InputMapping, Rule
from halfcent.reports.journal import Accounts
from halfcent.settings.model import PASSWORDS, Settings

_PREFIX = "HALFCENT_"
_DEFAULT_FILE = Path("halfcent.toml")
_NOT_SETTINGS = ("config", "cache_dir")
_FILE_SETTINGS = {f"{name}_file": name for name in (*PASSWORDS, "archive_url")}
"""The setting that names a file, and the secret that the file holds."""
_OUTPUTS = {"settled_topic": "settled", "rejected_topic": "rejected"}
_SERVICE_VARIABLE = re.compile(r"_SERVICE_|_TCP|_PORT_[0-9]+_(UDP|SCTP)").search
_SERVICE_ADDRESSES = ("tcp://", "udp://", "sctp://")

Tree = dict[str, Any]

log = logging.getLogger(__name__)


def load_settings(
    config: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environment: Mapping[str, str] = os.environ,
    on_note: Callable[[str], None] = log.warning,
) -> Settings:
    """Raises ConfigError, naming the setting. A flag that is None was not given."""
    named = config or environment.get(_PREFIX + "CONFIG")
    file = read_file(Path(named or _DEFAULT_FILE)) if named or _DEFAULT_FILE.exists() else {}
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    tree = _merge([file, _read_environment(environment), given], on_note)
    return settings_of_tree(tree, on_note, Path(named or _DEFAULT_FILE) if file or named else None)


def settings_of_tree(
    tree: Tree, on_note: Callable[[str], None] = log.warning, file: Path | None = None
) -> Settings:
    """Check settings that are given as a file's tables are. This may change the tree.

    An adapter's module is looked for beside `file`.
    """
    if tree.get("adapter") in list(OF_SENDERS):
        tree.setdefault("default_policy", tree["adapter"])
        tree.setdefault("input", {"tax_rate_format": "percent"})  # a district may take 0.25%
    for name in (
        "cloudevents_source",
        "strict",
        "charged_tolerance",
        "time_zone",
        "close_after_days",
        "live_from",
        "output_format",
    ):
        if isinstance(tree.get("input"), dict) and name in tree["input"]:
            # In TOML, a line at the end of a file falls under the table before it.
            tree.setdefault(name, tree["input"].pop(name))
    _read_secret_files(tree)
    _check_names(tree)
    for name in ("start_from", "live_from"):
        if isinstance(tree.get(name), date):  # TOML has times of its own
            tree[name] = tree[name].isoformat()
    try:
        settings = msgspec.convert(tree, Settings, strict=False)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
        raise ConfigError(f"{place.rstrip('`')}: {problem.replace('`', '')}") from None
    _unhide_paths_that_are_set(settings.input, tree.get("input", {}))
    settings.check()
    settings.__dict__["directory"] = file and file.absolute().parent
    for note in settings.rulebook.rules_that_never_apply():
        on_note(note)
    if settings.charged_tolerance is not None and not (settings.input.charged or settings.adapter):
        on_note(
            "charged_tolerance checks no event that a sender publishes, since nothing says where "
            'its charged amount is; under [input], set charged = "PATH"'
        )
    return settings


def _unhide_paths_that_are_set(mapping: InputMapping, given: Tree) -> None:
    """`ignore` hides no path that is set. One that is set to its default is known only here."""
    default = InputMapping()
    for setting in given.keys() & {*BASIC_FIELDS, *EXTRA_FIELDS}:
        if (path := given[setting]) == default.path(setting) and path in mapping.ignore:
            mapping.ignore[mapping.ignore.index(path)] = f"{path}.*"


def _merge(layers: list[Tree], on_note: Callable[[str], None]) -> Tree:
    """A layer's output topics go with its input topic, and are not used for another."""
    topics = [Settings().topic]
    for layer in layers:
        topics.append(layer.get("topic", topics[-1]))
    tree: Tree = {}
    dropped: dict[str, tuple[object, str]] = {}
    for layer, topic in zip(layers, topics[1:], strict=True):
        if topic != topics[-1]:
            dropped |= {name: (layer.pop(name), topic) for name in _OUTPUTS if name in layer}
        _drop_overridden_secrets(tree, layer)
        _overlay(tree, layer)
    for name, (output, topic) in dropped.items():
        if name not in tree:
            on_note(
                f"{name} {output!r} is not used: it goes with the topic {topic!r}, and the topic "
                f"is now {topics[-1]!r}. Using '{topics[-1]}.{_OUTPUTS[name]}'."
            )
    return tree


def _drop_overridden_secrets(tree: Tree, layer: Tree) -> None:
    """A later layer's secret replaces an earlier one's, in whichever way each is given."""
    for pair in _FILE_SETTINGS.items():
        if not layer.keys().isdisjoint(pair):
            for name in pair:
                tree.pop(name, None)


def _read_secret_files(tree: Tree) -> None:
    """Put each file's text in the place of its path, less the line break that editors add."""
    for setting, secret in _FILE_SETTINGS.items():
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


def read_file(path: Path) -> Tree:
    import tomllib

    try:
        data = path.read_bytes()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        # Numbers with a point stay text, so that no amount passes through a float.
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"), parse_float=str)
    except OSError as error:
        raise ConfigError(f"cannot read the config file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None


def _read_environment(environment: Mapping[str, str]) -> Tree:
    tree: Tree = {}
    for variable, text in sorted(environment.items()):
        path = variable.removeprefix(_PREFIX).lower().split("__")
        if not variable.startswith(_PREFIX) or path[0] in _NOT_SETTINGS:
            continue
        if _is_from_kubernetes(variable, path[0], text):
            continue
        if path[0] not in (*Settings.__struct_fields__, *_FILE_SETTINGS):
            raise _unknown_setting(variable, Settings)
        value: Any = text
        if _is_list_or_table(path):
            value = _read_structure(variable, path[-1], text)
        if path[0] in ("currencies", "drift_budgets") and len(path) > 1:
            path[1] = path[1].upper()
        if path[0] == "oauth_extensions":  # brokers tell logicalCluster from logicalcluster
            path[1:] = variable.split("__")[1:]
        for name in reversed(path):
            value = {name: value}
        _overlay(tree, value)
    return tree


def _is_from_kubernetes(variable: str, name: str, text: str) -> bool:
    """It gives each pod variables that are named after each Service, such as halfcent-web."""
    is_address = text.startswith(_SERVICE_ADDRESSES)
    if name in Settings.__struct_fields__:
        return is_address and name.endswith("_port")
    return is_address or _SERVICE_VARIABLE(variable) is not None


def _is_list_or_table(path: list[str]) -> bool:
    default: object = Settings()
    for name in path:
        default = getattr(default, name, None)
    return isinstance(default, list | dict | msgspec.Struct)


def _read_structure(variable: str, name: str, text: str) -> Any:
    if name in ("compare", "ignore", "archive_sums") and not text.lstrip().startswith("["):
        return [item.strip() for item in text.split(",") if item.strip()]
    try:
        return msgspec.json.Decoder(float_hook=str).decode(text)
    except msgspec.DecodeError as error:
        raise ConfigError(f"{variable}: write it as JSON ({error})") from None


def _overlay(tree: Tree, layer: Tree) -> None:
    for name, value in layer.items():
        if isinstance(value, dict) and isinstance(tree.get(name), dict):
            _overlay(tree[name], value)
        else:
            tree[name] = value


def _check_names(tree: Tree) -> None:
    sections: list[tuple[str, object, type[msgspec.Struct]]] = [
        ("", tree, Settings),
        ("input.", tree.get("input"), InputMapping),
        ("accounts.", tree.get("accounts"), Accounts),
    ]
    if isinstance(policies := tree.get("policies"), dict):
        sections += [(f"policies.{name}.", body, Policy) for name, body in policies.items()]
    if isinstance(rules := tree.get("rules"), list):
        sections += [(f"rules[{number}].", body, Rule) for number, body in enumerate(rules)]
    for prefix, section, kind in sections:
        if not isinstance(section, dict):
            continue
        for name in section:
            if name not in kind.__struct_encode_fields__:
                raise _unknown_setting(prefix + name, kind)
        for conditions in ("when", "only"):
            if isinstance(section.get(conditions), dict):
                section[conditions] = _flatten(section[conditions])


def _flatten(tree: Tree, prefix: str = "") -> Tree:
    """TOML reads an unquoted `metadata.tender` as nested tables. A rule means the same by both."""
    flat: Tree = {}
    for name, value in tree.items():
        is_table = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return flat


def _unknown_setting(name: str, kind: type[msgspec.Struct]) -> ConfigError:
    section, _, own = name.replace("__", ".").rpartition(".")
    is_variable = name.startswith(_PREFIX)
    own = (section.partition(".")[0] or own).removeprefix(_PREFIX) if is_variable else own
    # A setting may be right, and stand in the wrong table.
    if own in Settings.__struct_fields__:
        remedy = "move it above the first [table] of the file"
    elif own in InputMapping.__struct_fields__:
        remedy = "move it under [input]"
    elif found := nearest(own, kind.__struct_encode_fields__):
        in_file = f"{section}.{found}" if section else found
        remedy = f"did you mean {shown(_PREFIX + found.upper() if is_variable else in_file, 255)}?"
    else:
        remedy = "docs/configuration.md lists them"
    return ConfigError(f"{shown(name)} is not a setting; {remedy}")
