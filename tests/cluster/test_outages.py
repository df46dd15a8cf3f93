"""Services that stop and come back."""

import errno
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cluster.services.relay import Relay
from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually

IMPATIENT = {"LIAHFS_RETRY_SECONDS": "1", "LIAHFS_CACHE_SIZE": "0"}
VIEW = "@key==100..199"


@pytest.mark.on("s3")
def test_a_database_outage_is_eio_with_the_cause_until_it_ends(postgres, new_nodes):
    first, second = new_nodes(2, IMPATIENT)
    data = tables.blocks(3)
    first.put("t.csv", data, block_size=tables.BLOCK)
    postgres.crash()
    try:
        with fails_with(errno.EIO):
            (second / "t.csv").read_bytes()
        with fails_with(errno.EIO):
            (second / "d").mkdir()
        assert "is unavailable" in second.errors() and "Connection refused" in second.errors()
    finally:
        postgres.start()
    (second / "d").mkdir()
    assert_same((second / "t.csv").read_bytes(), data)
    assert_same((first / VIEW / "t.csv").read_bytes(), naive.view(data, VIEW))


@pytest.mark.on("s3", "hdfs")
def test_work_goes_on_through_a_database_restart(postgres, nodes):
    data = tables.blocks(6)
    nodes[0].put("t.csv", data, block_size=tables.BLOCK, policy="fixed")
    turns, stop = [0, 0, 0], threading.Event()

    def work(number):
        node = nodes[number]
        while not stop.is_set():
            view = f"@key=={turns[number]}..{turns[number] + 50}"
            assert_same((node / view / "t.csv").read_bytes(), naive.view(data, view))
            with open(node / f"_log{number}", "ab") as log:
                log.write(b"%d\n" % turns[number])
            (node / f"_d{number}-{turns[number]}").mkdir()
            turns[number] += 1

    with ThreadPoolExecutor(3) as threads:
        workers = [threads.submit(work, number) for number in range(3)]

        def go_on():
            goal = max(turns) + 3
            eventually(lambda: min(turns) > goal or any(w.done() for w in workers), "all work")

        try:
            go_on()
            postgres.crash()
            postgres.start()
            go_on()
        finally:
            stop.set()
    for number, worker in enumerate(workers):
        worker.result()
        lines = (nodes[0] / f"_log{number}").read_text().split()
        assert lines == [str(turn) for turn in range(turns[number])]
    nodes[0].liahfs("fsck", nodes[0].store)


@pytest.mark.on("directory")
@pytest.mark.parametrize("lost", ["drop", "deaf"], ids=["commit lost", "answer lost"])
def test_a_commit_without_an_answer_takes_effect_once(backend, postgres, new_mount, lost):
    database = backend.new_volume().partition("?")[0].rpartition("/")[2]
    commits = []

    def every_third_commit(chunk):
        if b"COMMIT\0" in chunk:
            commits.append(chunk)
            return lost if len(commits) % 3 == 0 else None

    with Relay(postgres.port) as relay:
        mount = new_mount(store=postgres.url(database, relay.port, "sslmode=disable"))
        relay.requests = every_third_commit
        for number in range(20):
            (mount / "new").mkdir()
            (mount / "new").rename(mount / f"d{number}")
            with open(mount / "log", "ab") as log:
                log.write(b"%d\n" % number)
        assert len(commits) > 60
        assert sorted(os.listdir(mount)) == sorted(["log", "pseudo", *(f"d{n}" for n in range(20))])
        assert (mount / "log").read_text().split() == [str(number) for number in range(20)]
        mount.stop()


@pytest.mark.on("s3", "hdfs")
def test_a_blob_store_outage_is_eio_with_the_cause_until_it_ends(backend, new_nodes):
    first, second = new_nodes(2, IMPATIENT)
    data = tables.blocks(2, block_size=4 * tables.BLOCK)
    noise = random.Random(0).randbytes(200_000)
    first.put("t.csv", data, block_size=4 * tables.BLOCK)
    backend.store.go_down()
    try:
        with fails_with(errno.EIO):
            (second / "t.csv").read_bytes()
        with fails_with(errno.EIO):
            (second / VIEW / "t.csv").read_bytes()
        with fails_with(errno.EIO):
            (second / "noise").write_bytes(noise)
        assert "the blob store" in second.errors() and "is unavailable" in second.errors()
    finally:
        backend.store.come_back()
    assert_same((second / "t.csv").read_bytes(), data)
    assert_same((second / VIEW / "t.csv").read_bytes(), naive.view(data, VIEW))
    (second / "noise").write_bytes(noise)
    assert_same((first / "noise").read_bytes(), noise)
    first.liahfs("fsck", first.store)
