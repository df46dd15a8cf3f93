"""Volumes with their catalog in PostgreSQL.

`tests/run --backend=cluster.backends:s3` (or `hdfs`, `directory`) runs the whole suite on one.
"""

import itertools
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from cluster.services.hadoop import Hadoop
from cluster.services.postgres import Postgres
from cluster.services.s3 import S3
from support.command import liahfs


class SharedDirectory:
    """Blobs in a directory that every node sees. It has the members of the other blob stores."""

    env = {}

    def __init__(self, folder):
        self.folder = folder
        self.numbers = itertools.count()

    def start(self):
        pass

    close = start

    def new_url(self):
        return f"file://{self.folder}/volume{next(self.numbers)}"

    def node_env(self, _node):
        return {}

    def blobs(self, url, folder):
        return [p for p in Path(url.removeprefix("file://"), folder).rglob("*") if p.is_file()]

    def delete(self, path):
        path.unlink()


STORES = {"directory": SharedDirectory, "s3": S3, "hdfs": Hadoop}


class Cluster:
    """A backend: one PostgreSQL server and one blob store."""

    def __init__(self, postgres, store):
        self.postgres = postgres
        self.store = store
        self.env = postgres.env | store.env
        self.blob_urls = {}

    def new_volume(self, _folder=None):
        url = self.postgres.url(self.postgres.new_database())
        self.blob_urls[url] = self.store.new_url()
        liahfs("init", url, "--blobs", self.blob_urls[url], env=self.env)
        return url

    def blobs(self, mount, folder):
        """The blobs below `data` or `pseudo`, as the store's own client lists them."""
        return self.store.blobs(self.blob_urls[mount.store], folder)


@contextmanager
def running(kind):
    # Each database is hundreds of files, which a disk is slow to make and to delete.
    in_memory = kind is Postgres and shutil.disk_usage("/dev/shm").free > 6 << 30
    folder = Path(tempfile.mkdtemp(prefix="liahfs-service-", dir="/dev/shm" if in_memory else None))
    try:
        service = kind(folder)
        try:
            service.start()
            yield service
        finally:
            service.close()
    finally:
        shutil.rmtree(folder)


@contextmanager
def cluster(store):
    with running(Postgres) as postgres, running(STORES[store]) as blobs:
        yield Cluster(postgres, blobs)


def directory():
    return cluster("directory")


def s3():
    return cluster("s3")


def hdfs():
    return cluster("hdfs")
