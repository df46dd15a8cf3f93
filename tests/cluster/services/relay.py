"""A TCP relay that a test can cut."""

import socket
import threading
from contextlib import suppress

from cluster.services.server import LOOPBACK, free_port


class Relay:
    """Passes connections from `port` on to `target`.

    `requests`, if set, sees each chunk that a client sends. If it returns "drop" the connection is
    cut before the chunk is passed on, and if "deaf", once the server has answered it.
    """

    def __init__(self, target):
        self.target = target
        self.port = free_port()
        self.requests = None
        self.sockets = set()

    def __enter__(self):
        self.open()
        return self

    def __exit__(self, *_):
        self.cut()

    def open(self):
        listener = socket.create_server((LOOPBACK, self.port))
        self.sockets.add(listener)
        self.acceptor = threading.Thread(target=self._accept, args=[listener], daemon=True)
        self.acceptor.start()

    def cut(self):
        """Ends every connection and refuses new ones, until `open`."""
        end(*list(self.sockets))
        self.acceptor.join()

    def _accept(self, listener):
        with listener, suppress(OSError):
            while True:
                client = listener.accept()[0]
                self.sockets.add(client)
                threading.Thread(target=self._serve, args=[client], daemon=True).start()
        self.sockets.discard(listener)

    def _serve(self, client):
        with client, suppress(OSError), socket.create_connection((LOOPBACK, self.target)) as server:
            for each in client, server:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            deaf = threading.Event()
            answers = threading.Thread(
                target=self._answer, args=[client, server, deaf], daemon=True
            )
            answers.start()
            self._ask(client, server, deaf)
            answers.join()
        self.sockets.discard(client)

    def _ask(self, client, server, deaf):
        with suppress(OSError):
            while chunk := client.recv(1 << 20):
                verdict = self.requests and self.requests(chunk)
                if verdict == "drop":
                    break
                if verdict == "deaf":
                    deaf.set()
                server.sendall(chunk)
        end(client, server)

    def _answer(self, client, server, deaf):
        with suppress(OSError):
            while (chunk := server.recv(1 << 20)) and not deaf.is_set():
                client.sendall(chunk)
        end(client, server)


def end(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
