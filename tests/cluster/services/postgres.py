"""Debian's PostgreSQL, with TLS and a password."""

import itertools
import os
import shutil
import signal
from pathlib import Path

from cluster.services.server import LOOPBACK, Server, free_port
from support.command import run

USER = "liah"
PASSWORD = "tern:and/heron-41"
SETTINGS = {
    "listen_addresses": LOOPBACK,
    "unix_socket_directories": "",
    "ssl": "on",
    # The tests kill the server, never the machine.
    "fsync": "off",
    "shared_preload_libraries": "pg_stat_statements",
}


def program(name):
    found = Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
    return max(found, key=lambda path: float(path.parts[-3]))


def make_certificate(folder, name, *options):
    """Writes `name`.crt and `name`.key."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
    run("openssl", "req", "-x509", *key, *files, "-subj", f"/CN={name}", *options, cwd=folder)
    return folder / f"{name}.crt"


class Postgres:
    def __init__(self, folder):
        self.port = free_port()
        self.numbers = itertools.count()
        self.env = {"PGPASSWORD": PASSWORD}
        self.authority = make_certificate(folder, "authority")
        make_certificate(
            folder,
            "server",
            *["-CA", "authority.crt", "-CAkey", "authority.key"],
            *["-addext", f"subjectAltName=IP:{LOOPBACK}", "-addext", "basicConstraints=CA:FALSE"],
        )
        (folder / "password").write_text(PASSWORD)
        # The server refuses to run as root.
        owner = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}
        for path in [folder, *folder.iterdir()] if owner else []:
            shutil.chown(path, **owner)
        login = ["-U", USER, "-A", "scram-sha-256", "--pwfile", "password"]
        run(program("initdb"), "--no-sync", "--no-locale", *login, "data", cwd=folder, **owner)
        (folder / "data/pg_hba.conf").write_text("host all all 127.0.0.0/8 scram-sha-256\n")
        settings = SETTINGS | {
            "port": self.port,
            "ssl_cert_file": folder / "server.crt",
            "ssl_key_file": folder / "server.key",
        }
        command = [program("postgres"), "-D", "data", *(f"--{k}={v}" for k, v in settings.items())]
        self.server = Server(command, folder / "log", cwd=folder, **owner)

    def start(self):
        self.server.start()
        probe = [program("pg_isready"), "-h", LOOPBACK, "-p", self.port, "-U", USER]
        self.server.until(lambda: run(*probe, check=False).returncode == 0, "PostgreSQL answers")

    def crash(self):
        """Stops the server with no checkpoint, so that the next start replays its log."""
        if self.server.process:
            self.server.process.send_signal(signal.SIGQUIT)
            self.server.process.communicate(timeout=60)
            self.server.process = None

    close = crash

    def url(self, database, port=None, query=None):
        query = f"sslmode=verify-full&sslrootcert={self.authority}" if query is None else query
        return f"postgres://{USER}@{LOOPBACK}:{port or self.port}/{database}?{query}"

    def new_database(self):
        name = f"volume{next(self.numbers)}"
        self.sql(self.url("postgres"), f"CREATE DATABASE {name}")
        return name

    def sql(self, url, text):
        """The rows of the statements in `text`, each a list of strings."""
        flags = ["-XqAt", "-v", "ON_ERROR_STOP=1"]
        done = run(program("psql"), *flags, url, input=text, env=self.env)
        return [line.split("|") for line in done.stdout.splitlines()]
