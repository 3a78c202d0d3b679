"""The archive behind a real PgBouncer, which pools by transaction and prepares no statements."""

import json
import os
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

from tests.support.app import HALFCENT
from tests.support.ports import free_port
from tests.support.samples import transaction
from tests.support.tools import PGBOUNCER
from tests.support.waiting import wait_until


@contextmanager
def pooled(postgres):
    """Give the pooler's URL. Its clients share two connections to the server, by turns."""
    port, directory = free_port(), postgres.directory
    (directory / "users").write_text(f'"{postgres.user}" "first@second"')
    (directory / "pooler.ini").write_text(
        f"[databases]\n* = host={postgres.host} port={postgres.port}\n"
        f"[pgbouncer]\nlisten_addr = {postgres.host}\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = scram-sha-256\nauth_file = {directory / 'users'}\npool_mode = transaction\n"
        "default_pool_size = 2\nserver_round_robin = 1\n"
        "server_reset_query = DISCARD ALL\nserver_reset_query_always = 1\n"
    )
    user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
    command = [PGBOUNCER.find(), *user, directory / "pooler.ini"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as pooler:
        try:
            yield f"postgresql://{postgres.user}:first@second@{postgres.host}:{port}/postgres"
        finally:
            pooler.terminate()


def test_two_archivers_and_a_breakdown_work_through_it(app, postgres):
    with pooled(postgres) as url:
        app.configure(f'archive_url = "{url}"\narchive_sums = ["account"]')
        worker = app.start().ready()
        app.run("archive", "--until-end")
        archivers = [subprocess.Popen([*HALFCENT, "archive", "--config", app.config]) for _ in "ab"]
        try:
            for turn in range(1, 11):
                app.produce(transaction(f"{turn}-{n}", "1.005", account="€") for n in range(100))
                wanted = [str(100 * turn)]
                wait_until(
                    lambda w=wanted: postgres.sql("SELECT count(*) FROM settled") == w, "rows"
                )
            assert [archiver.poll() for archiver in archivers] == [None, None]
        finally:
            for archiver in archivers:
                archiver.terminate()
                archiver.wait()
        year = datetime.now(UTC).year
        for by in ("account", "metadata.absent"):
            (row,) = json.loads(worker.get(f"/api/report?period={year}&by={by}")[1])["by"]
            assert (row["count"], row["settled_total"]) == (1000, "1010.00")

        app.configure(f'archive_url = "{url.replace("second", "mistaken")}"')
        refusal = app.run("archive", status=1).stderr
        assert "authentication failed" in refusal
        assert "mistaken" not in refusal
