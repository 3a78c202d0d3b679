"""The outside programs that a few tests drive: finding them, and fetching them without root.

`python -m tests.support.tools` fetches those that the PATH lacks, and Kafka's jars. `make test`
runs it first, so that no download counts against a test's time or is made by three processes.
"""

import fcntl
import io
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import platformdirs

FETCH_SECONDS_MAX = 600
SILENCE_SECONDS_MAX = 15


class Unavailable(Exception):
    """Says why, in one line."""


class Tool(NamedTuple):
    name: str
    programs: tuple[str, ...]
    """Any one of these will do."""
    sources: tuple[Callable[["Tool"], None], ...]
    debian: tuple[str, ...]
    companions: tuple[str, ...] = ()
    """Programs that must be in the same folder."""
    version_flag: str = "--version"
    shipped: Path | None = None
    """The program, where a wheel has it and only its libraries can be missing."""
    off_path: str | None = None
    """A pattern for the folder, below the root, where Debian keeps the programs off the PATH."""

    @property
    def home(self):
        cache = os.environ.get("HALFCENT_CACHE_DIR") or platformdirs.user_cache_dir("halfcent")
        return Path(cache).absolute() / "tools" / self.name

    @property
    def failure_note(self):
        return self.home.with_suffix(".failed")

    def folders_in(self, root):
        return sorted(root.glob(self.off_path), reverse=True) if self.off_path else []

    def find(self):
        """The path of a program that starts, from the PATH or else from an earlier fetch."""
        if self.shipped and self._starts(self.shipped):
            return self.shipped
        for folder in (*os.get_exec_path(), *self.folders_in(Path("/")), self.home / "bin"):
            for program in self.programs:
                paths = [Path(folder, name).absolute() for name in (program, *self.companions)]
                if all(map(self._starts, paths)):
                    return paths[0]
        if self.failure_note.exists():
            raise Unavailable(self.failure_note.read_text())
        raise Unavailable(f"{self._lack}; `make test` fetches it")

    def fetch(self):
        """Try each source in turn, unless the tool is there. `find` repeats why none worked."""
        with suppress(Unavailable):
            return self.find()
        print(f"Fetching {self.name} for the tests", file=sys.stderr)
        self.home.parent.mkdir(parents=True, exist_ok=True)
        with self.home.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.failure_note.unlink(missing_ok=True)
            with suppress(Unavailable):  # another run may have fetched it meanwhile
                return self.find()
            reasons = []
            for source in self.sources:
                shutil.rmtree(self.home, ignore_errors=True)
                (self.home / "bin").mkdir(parents=True)
                try:
                    source(self)
                    with suppress(Unavailable):
                        return self.find()
                    raise Unavailable("what it gave does not start")
                except (Unavailable, OSError) as error:
                    reasons.append(f"{source.__name__}: {error}")
            shutil.rmtree(self.home, ignore_errors=True)
            reason = f"{self._lack} and could not be fetched"
            self.failure_note.write_text(f"{reason} ({'; '.join(reasons)})")
            return self.find()

    @property
    def _lack(self):
        return f"{self.name} {'lacks a library' if self.shipped else 'is not on the PATH'}"

    def _starts(self, path):
        # Ubuntu's chromium-browser can be a stub, and a system update can break what was fetched.
        with suppress(Unavailable):
            run(path, self.version_flag, seconds=60)
            return True
        return False


def run(*command, seconds=FETCH_SECONDS_MAX, env=None):
    """Give the command's output, or raise Unavailable with its complaint."""
    name = Path(command[0]).name
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"LC_ALL": "C"} | (env or {}),
            start_new_session=True,
        )
    except OSError as error:
        cause = "is not installed" if isinstance(error, FileNotFoundError) else "cannot be run"
        raise Unavailable(f"{name} {cause}") from None
    with process:
        try:
            output, errors = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            raise Unavailable(f"{name} did not finish in {seconds} s") from None
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        lines = (errors + output).decode(errors="replace").strip().splitlines()
        complaints = [line for line in lines if line.startswith(("E:", "Error:", "fatal:"))]
        said = complaints or lines or [f"{name} ended with status {process.returncode}"]
        raise Unavailable(said[0][:200])
    return output


def apt(tool):
    """Unpack the packages, with those of their dependencies that this system lacks."""
    root = tool.home / "root"
    with tempfile.TemporaryDirectory(dir=tool.home) as name:
        scratch = Path(name)
        for folder in ("lists", "archives"):
            (scratch / folder / "partial").mkdir(parents=True)
        # The system's sources and keys, but neither its state nor its hooks.
        (scratch / "apt.conf").write_text(f"""
            Dir::State::Lists "{scratch}/lists";
            Dir::Cache "{scratch}";
            Dir::Cache::Archives "{scratch}/archives";
            Debug::NoLocking "true";
            Acquire::Languages "none";
            Acquire::Retries "1";
            Acquire::http::Timeout "{SILENCE_SECONDS_MAX}";
            Acquire::https::Timeout "{SILENCE_SECONDS_MAX}";
            #clear APT::Update::Pre-Invoke;
            #clear APT::Update::Post-Invoke;
            #clear APT::Update::Post-Invoke-Success;
        """)
        apt_get = ["apt-get", "-qq", "--config-file", scratch / "apt.conf"]
        try:
            run(*apt_get, "update", "--error-on=any")
        except Unavailable:
            if not any(scratch.glob("lists/*_Packages*")):  # one dead source of several is no harm
                raise
        only_download = ["--download-only", "--reinstall", "--no-install-recommends"]
        run(*apt_get, "install", *only_download, *tool.debian)
        for package in scratch.glob("archives/*.deb"):
            if not package.name.startswith("libc6_"):  # it must match the system's loader
                run("dpkg-deb", "--extract", package, root)

    env = libraries_in(root)
    if (root / "etc/fonts/fonts.conf").exists():  # the system has none, and a browser needs a font
        env["FONTCONFIG_FILE"] = str(tool.home / "fonts.conf")
        (tool.home / "fonts.conf").write_text(
            f"<fontconfig><dir>{escape(str(root))}/usr/share/fonts</dir><dir>/usr/share/fonts</dir>"
            f"<cachedir>{escape(str(tool.home))}/font-cache</cachedir></fontconfig>"
        )
    if tool.shipped:
        write_launcher(tool.home / "bin" / tool.programs[0], tool.shipped, env)
    for program in (*tool.programs, *tool.companions):
        # Debian's launcher in usr/bin looks for Chromium in the system's folders.
        for folder in (*tool.folders_in(root), root / "usr/lib/chromium", root / "usr/bin"):
            if (folder / program).exists():
                write_launcher(tool.home / "bin" / program, folder / program, env)
                break


def libraries_in(root):
    """Give the environment in which unpacked programs find the libraries unpacked with them."""
    folders = ["lib/*-linux-*", "usr/lib/*-linux-*", "usr/lib/*-linux-*/pulseaudio"]
    libraries = [str(path) for pattern in folders for path in root.glob(pattern)]
    return {"LD_LIBRARY_PATH": os.pathsep.join(libraries)} if libraries else {}


def playwright(tool):
    env = {
        "PLAYWRIGHT_NODEJS_PATH": str(PLAYWRIGHT_NODE.find()),
        "PLAYWRIGHT_BROWSERS_PATH": str(tool.home),
        "PLAYWRIGHT_DOWNLOAD_CONNECTION_TIMEOUT": str(SILENCE_SECONDS_MAX * 1000),
    }
    run(sys.executable, "-m", "playwright", "install", "--only-shell", "chromium", env=env)
    for name in ("chrome-headless-shell", "headless_shell"):
        for path in tool.home.glob(f"*/*/{name}"):
            write_launcher(tool.home / "bin" / tool.programs[0], path)


def homebrew(tool):
    """The one source that installs outside the cache: bottles only run from Homebrew's prefix."""
    run("brew", "install", "--quiet", tool.name, env={"HOMEBREW_NO_AUTO_UPDATE": "1"})
    prefix = Path(os.fsdecode(run("brew", "--prefix", tool.name).strip()))
    for program in (tool.programs[0], *tool.companions):
        write_launcher(tool.home / "bin" / program, prefix / "bin" / program)


def write_launcher(path, program, env=None):
    exports = [f"export {name}={shlex.quote(value)}" for name, value in (env or {}).items()]
    path.write_text("\n".join(["#!/bin/sh", *exports, f'exec {shlex.quote(str(program))} "$@"\n']))
    path.chmod(0o755)


PLAYWRIGHT_NODE = Tool(
    "playwright-node",
    programs=("playwright-node",),
    sources=(apt,),
    debian=("libatomic1",),  # a minimal Debian has none
    shipped=Path(str(files("playwright")), "driver", "node"),
)
CHROMIUM = Tool(
    "chromium",
    programs=("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"),
    sources=(apt, playwright),
    debian=("chromium-headless-shell", "chromium-common"),
)
KCAT = Tool("kcat", ("kcat",), (apt, homebrew), debian=("kcat",), version_flag="-V")
HLEDGER = Tool("hledger", ("hledger",), (apt, homebrew), debian=("hledger",))
PROMETHEUS = Tool(
    "prometheus",
    programs=("prometheus",),
    sources=(apt, homebrew),
    # A pattern may match nothing, and only some releases have promtool as a package of its own.
    debian=("prometheus", "?exact-name(promtool)"),
    companions=("promtool",),
)
POSTGRES = Tool(
    "postgresql",
    programs=("postgres",),
    sources=(apt, homebrew),
    debian=("?name(^postgresql-[0-9]+$)", "?name(^postgresql-client-[0-9]+$)"),
    companions=("initdb", "psql"),
    off_path="usr/lib/postgresql/*/bin",
)
PGBOUNCER = Tool("pgbouncer", ("pgbouncer",), (apt, homebrew), ("pgbouncer",), off_path="usr/sbin")


def export_streams(repository, commit, directory):
    """Put that commit's streams/ into the directory."""
    try:
        archive = run("git", "-C", repository, "archive", "--format=zip", commit, "streams")
    except Unavailable as error:
        raise Unavailable(f"commit {commit} needs git and a full clone ({error})") from None
    zipfile.ZipFile(io.BytesIO(archive)).extractall(directory)
    return directory


def main():
    from halfcent.errors import HalfcentError
    from halfcent.local.jars import classpath_of, kafka_classpath
    from tests.support.java import ECJ

    for tool in (PLAYWRIGHT_NODE, CHROMIUM, KCAT, HLEDGER, PROMETHEUS, POSTGRES):
        try:
            tool.fetch()
        except (Unavailable, OSError) as error:
            print(error, file=sys.stderr)

    def announce(done, _):
        if not done:
            print("Fetching Apache Kafka for the tests", file=sys.stderr)

    try:
        kafka_classpath(announce)
        classpath_of([ECJ])
    except HalfcentError as error:
        print(error, file=sys.stderr)


if __name__ == "__main__":
    main()
