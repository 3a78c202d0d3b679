"""Loading the function that `adapter` names. Only the configuration ever names one."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from halfcent.errors import ConfigError, shown
from halfcent.policies.built_in import OF_SENDERS

Adapt = Callable[[Any, Mapping[str, bytes | None]], object]


def load_adapter(name: str, directory: Path | None) -> Adapt:
    """Its module is looked for in the directory, and then among installed packages."""
    path = f"halfcent.adapters:{name}" if name in OF_SENDERS else name
    module_name, _, function_name = path.partition(":")
    if not (function_name.isidentifier() and all(map(str.isidentifier, module_name.split(".")))):
        raise ConfigError(
            f"adapter: {shown(name)} is not known; use {', '.join(OF_SENDERS)}, or your own as "
            'MODULE:FUNCTION, such as "billing:adapt"'
        )
    try:
        module = _module(module_name, directory)
    except (Exception, SystemExit) as error:
        raise ConfigError(
            f"adapter: {module_name} cannot be imported ({type(error).__name__}: {error}); put it "
            "beside the configuration file, or install it"
        ) from None
    if not callable(function := getattr(module, function_name, None)):
        raise ConfigError(f"adapter: {module_name} has no function {function_name}; name one")
    adapt: Adapt = function
    return adapt


def _module(name: str, directory: Path | None) -> ModuleType:
    importlib.invalidate_caches()
    spec = directory and PathFinder.find_spec(name.partition(".")[0], [str(directory)])
    if not (spec and spec.origin):
        return importlib.import_module(name)
    if str(directory) not in sys.path:
        sys.path.append(str(directory))  # so that it can import its neighbours
    # It is run afresh, as another configuration in this process may have a module of that name.
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    if spec.loader:
        spec.loader.exec_module(module)
    return importlib.import_module(name)
