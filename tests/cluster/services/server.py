"""A server process on the loopback network."""

import os
import random
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

from support.command import eventually

LOOPBACK = "127.0.0.1"
# Below the ports that the kernel gives to outgoing connections.
PORTS = iter(random.SystemRandom().sample(range(20000, 32000), 12000))


def free_port():
    for port in PORTS:
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    raise AssertionError("no free port")


def accepts(port):
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def descendants(pid):
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += map(int, listing.read_text().split())
    return found + [below for child in found for below in descendants(child)]


class Server:
    """`options` go to `subprocess.Popen`; `env` is the server's whole environment."""

    def __init__(self, command, log, env=None, **options):
        self.command = [str(word) for word in command]
        self.log = log
        self.options = options | {"env": {"PATH": os.environ["PATH"]} | (env or {})}
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.PIPE, stdout=log, stderr=log, **self.options
            )

    def until(self, condition, what):
        def holds():
            assert self.process.poll() is None, self.log.read_text(errors="replace")[-4000:]
            return condition()

        eventually(holds, what, timeout=240)

    def kill(self):
        """Ends the server and all that it started, with no chance to tidy up."""
        if not self.process:
            return
        self.process.send_signal(signal.SIGSTOP)
        for pid in descendants(self.process.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.kill()
        self.process.communicate()
        self.process = None
