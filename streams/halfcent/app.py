"""The app for Faust's own command line: `faust -A halfcent.app worker`."""

from halfcent.errors import ConfigError
from halfcent.settings.load import load_settings
from halfcent.worker.app import WorkerApp

try:
    app = WorkerApp(load_settings())
except ConfigError as error:
    raise SystemExit(f"halfcent: {error}") from None
