"""Whether a worker could use `state_dir`. It creates nothing, and takes no lock."""

import os
from importlib.util import find_spec
from pathlib import Path

from halfcent.doctor.finding import ERROR, OK, Finding
from halfcent.errors import how_to_install

_ALL = os.R_OK | os.W_OK | os.X_OK


def check_state_dir(state_dir: str, app_id: str) -> Finding:
    if not find_spec("rocksdict"):
        return Finding(ERROR, "it needs the extra `disk`", f"Add it: {how_to_install('disk')}")
    try:
        path = Path(state_dir).expanduser().absolute() / app_id
    except RuntimeError:
        return Finding(ERROR, f"{state_dir} starts at no known home", "Write the path in full")
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not os.path.isdir(nearest):  # noqa: PTH112  # Path's own raises where it may not look
        return Finding(ERROR, f"{nearest} is not a directory", "Choose another state_dir")
    needs = {nearest: os.W_OK | os.X_OK, path / "lock": os.W_OK}
    needs |= dict.fromkeys(sorted(path.glob("partition-*")) if nearest == path else (), _ALL)
    for place, mode in needs.items():
        if os.path.lexists(place) and not os.access(place, mode):
            remedy = "Let the worker's user write there, or choose another state_dir"
            return Finding(ERROR, f"this user cannot write to {place}", remedy)
    return Finding(OK, f"{path} can be {'written' if nearest == path else 'created'}")
