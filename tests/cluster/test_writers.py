"""Writers that are paused, cut off or disturbed: their bytes are kept, or they are told."""

import errno
import mmap
import os
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from cluster.services.relay import Relay
from support import tables
from support.checks import fails_with
from support.command import eventually, run

pytestmark = [pytest.mark.on("directory"), pytest.mark.timeout(60)]

SHORT_LIVES = {"LIAHFS_LEASE_SECONDS": "2"}
NOISE = random.Random(2).randbytes(20 << 20)
FAST_CLOCK = """
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t id, struct timespec *t) {
    int result = syscall(SYS_clock_gettime, id, t);
    if (id == CLOCK_REALTIME) t->tv_sec += 25 * 3600;
    return result;
}
"""


WRITER = """
import os, random, sys
file = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT)
os.write(file, random.Random(2).randbytes(20 << 20))
print(flush=True)
input()
os.close(file)
"""


@contextmanager
def writing(backend, node):
    """A process whose blobs are stored and not committed. A fork of this one would flush them."""
    node.set(block_size=tables.BLOCK)
    command = [sys.executable, "-c", WRITER, node / "f"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        eventually(lambda: backend.blobs(node, "data"), "a piece is stored")
        time.sleep(0.3)
        yield process
        process.communicate(b"\n")


def test_a_writer_that_was_paused_for_a_day_commits_no_swept_blob(backend, postgres, new_nodes):
    keeper, node = new_nodes(2)
    with writing(backend, node) as writer:
        node.daemon.send_signal(signal.SIGSTOP)
        try:
            day = "25 * 3600 * 1000000000::bigint"
            aged = f"UPDATE mounts SET seen = seen - {day}, expires = expires - {day}"
            postgres.sql(keeper.store, aged + " WHERE node = 'node2'")
            keeper.wait()
        finally:
            node.daemon.send_signal(signal.SIGCONT)
    assert writer.returncode != 0 and (keeper / "f").read_bytes() == b""
    (node / "f").write_bytes(NOISE)
    assert (keeper / "f").read_bytes() == NOISE


def test_a_node_with_a_wrong_date_deletes_no_live_blob(backend, new_nodes, new_mount, folder):
    run("cc", "-shared", "-fPIC", "-xc", "-", "-o", folder / "clock.so", input=FAST_CLOCK)
    (node,) = new_nodes(1)
    with writing(backend, node) as writer:
        new_mount(store=node.store, env={"LD_PRELOAD": str(folder / "clock.so")}).stop()
    assert writer.returncode == 0 and (node / "f").read_bytes() == NOISE


def test_a_reader_on_another_node_costs_a_paused_writer_nothing(new_nodes):
    first, second = new_nodes(2, SHORT_LIVES)
    file = os.open(first / "t.csv", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.write(file, b"a,b\n1,2\n")
    os.fsync(file)
    os.write(file, b"3,4\n")
    first.daemon.send_signal(signal.SIGSTOP)
    try:
        time.sleep(3)
        assert (second / "@a>0/t.csv").read_bytes() == b"a,b\n1,2\n"
    finally:
        first.daemon.send_signal(signal.SIGCONT)
        os.close(file)
    assert (second / "t.csv").read_bytes() == b"a,b\n1,2\n3,4\n"


def test_a_reader_on_the_writers_node_does_not_end_its_lease(new_nodes):
    first, second = new_nodes(2)
    with open(first / "log", "ab", buffering=0) as writer:
        writer.write(b"half of ")
        (first / "log").read_bytes()
        with suppress(OSError), open(second / "log", "ab", buffering=0) as other:
            other.write(b"INTRUDER\n")
        writer.write(b"a line\n")
    assert (second / "log").read_bytes() == b"half of a line\n"


@pytest.mark.parametrize("mode", ["ab", "a+b"])
def test_appends_in_turn_read_back(new_nodes, mode):
    nodes = new_nodes(2)
    files = [(node / "log").open(mode, buffering=0) for node in nodes]
    with open(nodes[0] / "log", "rb", buffering=0) as reader, files[0], files[1]:
        expected = b""
        for number in range(8):
            line = b"line %d\n" % number * (number + 1)
            files[number % 2].write(line)
            os.fsync(files[number % 2].fileno())
            expected += line
            if number % 2 == 0:
                assert os.pread(reader.fileno(), 9999, 0) == expected
    assert (nodes[1] / "log").read_bytes() == expected


def test_a_mapping_does_not_undo_another_nodes_write(new_nodes):
    first, second = new_nodes(2)
    (first / "f").write_bytes(b"." * 8)
    with open(first / "f", "r+b") as file, mmap.mmap(file.fileno(), 8) as mapped:
        mapped[0:1] = b"1"
        with suppress(OSError), open(second / "f", "r+b", buffering=0) as other:
            os.pwrite(other.fileno(), b"2", 7)
        try:
            mapped.flush()
        except OSError:
            return
    assert (second / "f").read_bytes() == b"1......2"


def test_a_shared_directory_that_is_away_is_an_outage(backend, new_nodes):
    first, second = new_nodes(2)
    first.put("f", NOISE[:100_000])
    root = Path(backend.blob_urls[first.store].removeprefix("file://"))
    # As when NFS is unmounted: the empty mount point stays, and is covered again later.
    away = root.rename(root.with_name("away"))
    root.mkdir()
    try:
        with fails_with(errno.EIO):
            (first / "g").write_bytes(NOISE[:100_000])
        with fails_with(errno.EIO):
            (second / "f").read_bytes()
        assert "is its disk mounted" in second.errors() and not any(root.iterdir())
    finally:
        away.replace(root)
    assert (second / "f").read_bytes() == NOISE[:100_000]


def test_a_commit_in_doubt_is_looked_up_after_a_long_outage(backend, postgres, new_mount):
    database = backend.new_volume().partition("?")[0].rpartition("/")[2]
    with Relay(postgres.port) as relay:
        url = postgres.url(database, relay.port, "sslmode=disable")
        mount = new_mount(store=url, env={"LIAHFS_RETRY_SECONDS": "1"})
        file = os.open(mount / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        os.write(file, b"FIRST LINE\n")
        seen = set()

        def down_after_the_commit(chunk):
            if "down" in seen:
                return "drop"
            if b"FIRST LINE" in chunk:
                seen.add(threading.get_ident())
            if threading.get_ident() in seen and b"COMMIT\0" in chunk:
                seen.add("down")
                return "deaf"

        relay.requests = down_after_the_commit
        # The commit that the mount makes by itself after five seconds.
        eventually(lambda: "down" in seen, "the write is committed")
        time.sleep(4)
        relay.requests = None
        try:
            try:
                os.write(file, b"second line\n")
            finally:
                os.close(file)
            assert (mount / "log").read_bytes() == b"FIRST LINE\nsecond line\n"
        finally:
            mount.stop()
