"""A real PostgreSQL server on a free loopback port, which a test can stop and start again."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.ports import free_port
from tests.support.tools import POSTGRES, libraries_in
from tests.support.waiting import wait_until


class Postgres:
    """Its user needs no password. Its port and data stay the same when it starts again."""

    host, user, database = "127.0.0.1", "postgres", "postgres"

    def __init__(self, program, directory, settings):
        self.port, self.directory = free_port(), directory
        self.url = f"postgresql://{self.user}@{self.host}:{self.port}/{self.database}"
        self._psql = program.with_name("psql")
        self._programs, self._options = _runnable(program.parent, directory)
        self._data, self._log = directory / "data", directory / "log"
        self._settings = settings | {
            "listen_addresses": self.host,
            "port": self.port,
            "unix_socket_directories": "",
        }
        self._process = None
        plain = ["--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8"]
        command = [self._programs / "initdb", *plain, "--username", self.user, self._data]
        made = subprocess.run(command, capture_output=True, text=True, **self._options)
        assert made.returncode == 0, made.stderr

    def start(self):
        settings = [f"--{name}={value}" for name, value in self._settings.items()]
        command = [self._programs / "postgres", "-D", self._data, *settings]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._options)
        wait_until(lambda: self._process.poll() is not None or self.answers(), "PostgreSQL")
        assert self._process.poll() is None, self._log.read_text()

    def stop(self):
        """End it as a crash would. What was committed is there at the next start."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)  # unlike SIGKILL, this ends its children too
            self._process.wait(60)

    def sql(self, statements):
        """Run them in one transaction, and give the lines that they print."""
        done = self._ask(statements)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    def add_user(self, name, password):
        """This one must give its password."""
        self.sql(
            f"DROP ROLE IF EXISTS {name}; CREATE ROLE {name} SUPERUSER LOGIN PASSWORD '{password}'"
        )
        rules = self._data / "pg_hba.conf"
        rules.write_text(f"host all {name} all scram-sha-256\n{rules.read_text()}")
        self.stop()
        self.start()

    def answers(self):
        return self._ask("SELECT 1").returncode == 0

    def _ask(self, statements):
        plain = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align"]
        command = [self._psql, *plain, "--command", statements, self.url]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)


@contextmanager
def running_postgres(program, **settings):
    """Start an empty server with these settings."""
    with tempfile.TemporaryDirectory(prefix="halfcent-postgres-") as directory:
        server = Postgres(program, Path(directory), {"fsync": "off"} | settings)
        try:
            server.start()
            yield server
        finally:
            server.stop()


def _runnable(programs, directory):
    """Give the programs' folder and the options to run them with. PostgreSQL refuses root."""
    options = {"cwd": directory, "env": os.environ | {"LC_ALL": "C"}}
    if os.geteuid() != 0:
        return programs, options
    nobody = pwd.getpwnam("nobody")
    os.chown(directory, nobody.pw_uid, nobody.pw_gid)
    options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    if programs.is_relative_to(POSTGRES.home):  # root's cache is closed to other users
        root = shutil.copytree(POSTGRES.home / "root", directory / "root", symlinks=True)
        programs = POSTGRES.folders_in(root)[0]
        options["env"] |= libraries_in(root)
    return programs, options
