"""A disk that fills up or stops answering."""

import errno
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually, run
from support.mount import detach
from support.store import resize_disk, small_disk, stalled

pytestmark = pytest.mark.embedded
SIZE = 256 << 10
DATA = tables.blocks(4, block_size=SIZE)


@pytest.fixture
def disk(folder):
    with small_disk(folder / "disk", "32m") as path:
        yield path


@pytest.mark.parametrize(
    "content",
    [DATA, random.Random(0).randbytes(700_000), random.Random(0).randbytes(30_000)],
    ids=["tables", "binary", "small files"],
)
def test_a_full_disk_is_enospc_and_loses_nothing_closed(disk, new_mount, content):
    mount = new_mount(store=disk / "store")
    mount.set(block_size=SIZE)
    closed = []
    with fails_with(errno.ENOSPC):
        for number in range(5000):
            (mount / str(number)).write_bytes(content)
            closed.append(mount / str(number))
    assert len(closed) > 5
    for _ in ("while full", "after a kill"):
        for file in closed:
            assert_same(file.read_bytes(), content, file)
        mount.kill()
        mount.start()
    for file in closed[1:]:
        file.unlink()
    mount.wait()
    mount.put("after", content)
    mount.remount()
    assert (mount / "after").read_bytes() == closed[0].read_bytes() == content
    mount.stop()
    mount.liahfs("fsck", mount.store)


def test_files_can_be_deleted_after_another_program_has_filled_the_disk(disk, new_mount):
    mount, content = new_mount(store=disk / "store"), random.Random(0).randbytes(30_000)
    for _ in ("once", "and again"):
        files = [mount / str(number) for number in range(70)]
        for file in files:
            file.write_bytes(content)
        with fails_with(errno.ENOSPC):
            (disk / "filler").write_bytes(bytes(32 << 20))
        with fails_with(errno.ENOSPC):
            (mount / "more").write_bytes(content)
        for file in files:
            assert file.read_bytes() == content
            file.unlink()
        mount.wait()
        (disk / "filler").unlink()
        mount.wait()


def test_a_failed_append_keeps_the_closed_bytes(disk, new_mount):
    mount = new_mount(store=disk / "store")
    file = mount.put("t.csv", DATA, block_size=SIZE)
    more = random.Random(0).randbytes(40 << 20)
    with fails_with(errno.ENOSPC), file.open("ab") as tail:
        tail.write(more)
    resize_disk(disk, "1g")
    got = (mount.remount() / "t.csv").read_bytes()
    assert got.startswith(DATA) and (DATA + more).startswith(got)


def test_indexing_stops_before_the_disk_is_full(disk, new_mount):
    resize_disk(disk, "8g")
    run("fallocate", "-l", "200MiB", disk / "ballast")
    mount = new_mount(store=disk / "store")
    mount.put("t.csv", DATA, block_size=SIZE, policy="fixed", offer_rate=1)
    resize_disk(disk, shutil.disk_usage(disk).used + (3 << 20))
    assert mount.remount().job("@key<99/t.csv")[0] == naive.view(DATA, "@key<99")
    assert mount.replicas() == []
    resize_disk(disk, "8g")
    mount.remount().job("@key<99/t.csv")
    assert len(mount.replicas()) == 4


@contextmanager
def blobs_on(mount, kind, lower):
    """Puts one folder of the store's blobs on another mount, which a test can then stall."""
    folder = Path(mount.store, "blobs", kind)
    folder.mkdir(parents=True, exist_ok=True)
    (lower / "blobs").mkdir()
    run("mount", "--bind", lower / "blobs", folder)
    try:
        yield
    finally:
        mount.close()
        detach(folder)


def test_a_stuck_indexer_with_a_full_queue_never_blocks_a_reader(new_mount):
    lower, mount = new_mount(), new_mount("--memory", "64MiB")
    rows, copies = DATA[len(tables.HEADER) :], 100
    with blobs_on(mount, "pseudo", lower):
        mount.put(
            "t.csv", tables.HEADER + rows * copies, block_size=SIZE, policy="fixed", offer_rate=1
        )
        with stalled(lower):
            for view in ("@key<50", "@other<50", "@country==AK"):
                expected = tables.HEADER + naive.view(DATA, f"{view}/@noheader") * copies
                assert_same(run("cat", mount / view / "t.csv", text=False).stdout, expected)
            assert mount.stats()["blocks_offered"] > 0
            assert mount.stats()["replicas_built"] == 0
            mount.set(index_budget="2MiB")
        mount.wait()
        assert mount.peak_memory() <= 64 << 20


@pytest.mark.parametrize("readers", [1, 32])
def test_ls_answers_while_views_are_stuck(new_mount, readers):
    lower, mount = new_mount(), new_mount()
    views = [f"@key<{100 + number}" for number in range(readers)]
    with blobs_on(mount, "data", lower), ThreadPoolExecutor(readers) as pool:
        mount.put("d/t.csv", DATA, block_size=SIZE)
        mount.remount()
        with stalled(lower):
            reads = [pool.submit((mount / "d" / view / "t.csv").read_bytes) for view in views]
            eventually(lambda: mount.stats()["jobs"], "a view has started")
            for _ in range(10):
                assert "t.csv" in run("ls", "-l", mount / "d", timeout=30).stdout
            assert run("ls", mount / "d" / views[0], timeout=30).stdout == "t.csv\n"
            assert not any(read.done() for read in reads)
        table = naive.Table(DATA)
        assert [read.result() for read in reads] == [table.view(view) for view in views]
