"""SIGKILL during writes, sealing, indexing and eviction."""

import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from support import naive, tables
from support.checks import assert_same

SOURCES = [tables.blocks(5), tables.blocks(1)[:900], random.Random(0).randbytes(150_000)]
HOT = tables.blocks(12, seed=1)
HOT_VIEWS = {
    view: naive.view(HOT, view)
    for view in ("@key<200", "@other<200", "@country==AK", "@day==2024-06-01")
}


class Workload:
    """Busy threads, and a record of what the mount has promised to keep."""

    def __init__(self, mount, seed):
        self.mount, self.rng = mount, random.Random(seed)
        self.numbers = itertools.count()
        self.closed, self.deleted = {}, set()
        self.log_closed = self.log_written = tables.HEADER
        self.killed = threading.Event()
        mount.put("hot/t.csv", HOT, block_size=tables.BLOCK, policy="fixed", offer_rate=1)
        mount.put("files/log", tables.HEADER, block_size=tables.BLOCK, index_on_write="key")

    def write_file(self):
        number = next(self.numbers)
        data = SOURCES[number % len(SOURCES)] + b"%d\n" % number
        (self.mount / f"files/{number}").write_bytes(data)
        self.closed[number] = data
        if len(self.closed) > 20:
            victim = self.rng.choice(list(self.closed))
            del self.closed[victim]
            (self.mount / f"files/{victim}").unlink()
            self.deleted.add(victim)

    def append(self):
        more = tables.rows(20, len(self.log_written))
        self.log_written += more
        with (self.mount / "files/log").open("ab") as file:
            file.write(more)
        self.log_closed = self.log_written
        time.sleep(0.01)

    def index_and_evict(self):
        self.mount.set(index_budget=self.rng.choice(["100KiB", "10MiB"]))
        view = self.rng.choice(list(HOT_VIEWS))
        assert_same((self.mount / f"hot/{view}/t.csv").read_bytes(), HOT_VIEWS[view], view)

    def seal(self):
        self.mount.liahfs("wait", self.mount, check=False)

    def repeat(self, step):
        try:
            while not self.killed.is_set():
                step()
        except OSError:
            if not self.killed.is_set():
                raise

    def run_and_kill(self):
        self.killed.clear()
        steps = [self.write_file, self.append, self.index_and_evict, self.seal]
        with ThreadPoolExecutor(len(steps)) as pool:
            threads = [pool.submit(self.repeat, step) for step in steps]
            time.sleep(self.rng.uniform(0.02, 0.5))
            self.killed.set()
            self.mount.kill()
        for thread in threads:
            thread.result()

    def verify(self):
        for number, data in self.closed.items():
            assert_same((self.mount / f"files/{number}").read_bytes(), data, f"file {number}")
        for path in (self.mount / "files").glob("[0-9]*"):
            number = int(path.name)
            assert number not in self.deleted
            if number not in self.closed:
                whole = SOURCES[number % len(SOURCES)] + b"%d\n" % number
                assert whole.startswith(path.read_bytes()), f"unclosed file {number}"
                path.unlink()
        log = (self.mount / "files/log").read_bytes()
        assert log.startswith(self.log_closed) and self.log_written.startswith(log)
        self.log_closed = self.log_written = log
        for view, expected in HOT_VIEWS.items():
            assert_same((self.mount / f"hot/{view}/t.csv").read_bytes(), expected, view)


def test_kills_lose_no_closed_file_and_leave_fsck_clean(mount, seed, long):
    workload = Workload(mount, seed)
    for _ in range(200 if long else 15):
        workload.run_and_kill()
        mount.liahfs("fsck", mount.store)
        mount.start()
        workload.verify()
    assert workload.deleted and len(workload.log_closed) > tables.BLOCK


def test_a_file_closed_just_before_a_kill_is_sealed_after_it(mount):
    mount.set(block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    (mount / "t.csv").write_bytes(HOT)
    mount.kill()
    mount.start().wait()
    assert mount.job("@key<200/t.csv")[0] == HOT_VIEWS["@key<200"]
    assert len(mount.replicas()) == 12


@pytest.mark.parametrize("sync", [True, False], ids=["fsync", "close of a duplicate"])
def test_a_file_that_is_still_open_keeps_what_was_flushed(mount, sync):
    with suppress(OSError), (mount / "t.csv").open("wb", buffering=0) as file:
        file.write(HOT)
        if sync:
            os.fsync(file.fileno())
        else:
            os.close(os.dup(file.fileno()))
        mount.kill()
    assert_same((mount.start() / "t.csv").read_bytes(), HOT)
