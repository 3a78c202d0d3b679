"""`halfcent run`, with a trap at each step of a commit. A file named `trap-PID` arms one."""

import asyncio
import os
import signal
from pathlib import Path

from aiokafka import AIOKafkaProducer

from halfcent.cli.main import main
from halfcent.disk.store import Store
from halfcent.wire.writer import Writer

TRAP = Path(f"trap-{os.getpid()}")
STORES = {}  # the latest of each partition
real_commit, real_end = Writer.commit, AIOKafkaProducer.commit_transaction
real_note = Store.note_commit


def is_armed(step):
    return TRAP.exists() and TRAP.read_text() == step


def spring(step, how=signal.SIGKILL):
    if is_armed(step):
        TRAP.unlink()
        os.kill(os.getpid(), how)


async def commit(writer, *arguments):
    spring("kill_before_sending")
    if is_armed("kill_while_sending"):
        asyncio.get_running_loop().call_later(0.003, spring, "kill_while_sending")
    ends = await real_commit(writer, *arguments)
    spring("kill_after_commit")
    return ends


def note_commit(store, commit, changes, *rest):
    """`kill_after_commit` strikes here too, but it also loses all that RocksDB has not flushed."""
    STORES[store.checkpoint.topic_ids["ids"]] = store
    if is_armed("kill_before_disk_write") and changes["ids"] and changes["carry"]:
        for opened in STORES.values():  # so that the directory lacks only what is under way
            opened.database._db.flush()
        spring("kill_before_disk_write")
    real_note(store, commit, changes, *rest)


async def end_transaction(producer):
    spring("kill_before_commit")
    spring("freeze_before_commit", signal.SIGSTOP)
    if is_armed("kill_during_commit"):
        real_send = producer.client.send

        async def send_and_die(node, request, **options):
            answer = asyncio.ensure_future(real_send(node, request, **options))
            await asyncio.sleep(0)  # the request is now on the wire, and unanswered
            spring("kill_during_commit")
            return await answer

        producer.client.send = send_and_die
    await real_end(producer)


if __name__ == "__main__":
    Writer.commit, AIOKafkaProducer.commit_transaction = commit, end_transaction
    Store.note_commit = note_commit
    main()
