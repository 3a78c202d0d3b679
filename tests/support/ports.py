"""Ports that stay free until the server that they are meant for has started.

A port from the kernel can be given out again in the seconds that a worker or Kafka takes to bind
it. These are below the kernel's range, each is given once, and a process takes them from blocks
of its own, which it claims by holding their first port.
"""

import socket
import threading
from contextlib import suppress

FIRST, END, BLOCK = 20_000, 32_000, 100


def _unused_ports():
    claims = []
    for first in range(FIRST, END, BLOCK):
        try:
            claims.append(socket.create_server(("127.0.0.1", first)))
        except OSError:
            continue
        for port in range(first + 1, first + BLOCK):
            with suppress(OSError):
                socket.create_server(("127.0.0.1", port)).close()
                yield port
    raise RuntimeError(f"no port is left between {FIRST} and {END}")


_ports, _lock = _unused_ports(), threading.Lock()


def free_port():
    with _lock:
        return next(_ports)
