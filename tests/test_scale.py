"""Large files, large directories and many appends: bounded memory, and work in proportion."""

import os
import random
import re
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import naive, tables
from support.checks import assert_same
from support.command import shell
from support.store import blobs

MIB = 1 << 20


def assert_repeats(path, part, copies):
    with path.open("rb") as file:
        assert file.read(len(tables.HEADER)) == tables.HEADER
        for copy in range(copies):
            assert_same(file.read(len(part)), part, f"{path}, copy {copy}")
        assert file.read() == b""


def bytes_moved(mount):
    """What the daemon has read and written so far, through system calls of any kind."""
    counters = Path(f"/proc/{mount.daemon.pid}/io").read_text()
    return sum(map(int, re.findall(r"[rw]char: (\d+)", counters)))


@pytest.mark.parametrize(
    ("size", "memory", "block_size"),
    [
        (200 * MIB, 64 * MIB, "2MiB"),
        (400 * MIB, 256 * MIB, "64MiB"),
        pytest.param(10**10, 1024 * MIB, "64MiB", marks=pytest.mark.long, id="10GB"),
    ],
)
def test_a_file_larger_than_memory_and_its_views_stay_within_it(
    new_mount, size, memory, block_size
):
    mount = new_mount("--memory", str(memory))
    mount.set(block_size=block_size, policy="fixed", offer_rate=1)
    part = tables.rows(40_000)
    table, copies = naive.Table(tables.HEADER + part), size // len(part)
    with (mount / "t.csv").open("wb") as file:
        file.write(tables.HEADER)
        for _ in range(copies):
            file.write(part)
    mount.wait(timeout=1800)
    assert_repeats(mount / "t.csv", part, copies)
    for view in ("@key>=10", "@key<20", "@key==20..39"):
        assert_repeats(mount / view / "t.csv", table.view(f"{view}/@noheader"), copies)
        mount.wait(timeout=1800)
    assert mount.stats()["blocks_index_scanned"] > 0
    assert mount.peak_memory() <= memory


def test_many_open_writers_share_the_memory(new_mount):
    mount, part = new_mount("--memory", "64MiB"), tables.rows(4000)
    with ExitStack() as stack:
        files = [stack.enter_context((mount / str(name)).open("wb")) for name in range(50)]
        for data in [tables.HEADER] + [part] * 10:
            for file in files:
                file.write(data)
    mount.wait()
    for name in range(50):
        assert_repeats(mount / str(name), part, 10)
    assert mount.peak_memory() <= 64 * MIB


def test_a_large_directory_costs_work_in_proportion(new_mount, long):
    count = 100_000 if long else 4000
    mount, work = new_mount("--memory", "128MiB"), []
    (mount / "d").mkdir()
    for half in (range(count // 2), range(count // 2, count)):
        before = bytes_moved(mount)
        for number in half:
            (mount / f"d/{number}.csv").write_bytes(b"a,b\n%d,x\n-1,y\n" % number)
        mount.wait(timeout=1800)
        work.append(bytes_moved(mount) - before)
    assert work[1] < 2 * work[0]
    assert len(os.listdir(mount / "d")) == count
    view = mount / "d/@a>=0/@noheader"
    got = {name: (view / name).read_bytes() for name in os.listdir(view)}
    assert got == {f"{number}.csv": b"%d,x\n" % number for number in range(count)}
    assert mount.peak_memory() <= 128 * MIB


def test_ten_thousand_appends_cost_work_in_proportion_and_end_up_compacted(mount):
    lines, work = tables.rows(10_000).splitlines(keepends=True), []
    file = mount.put("log", tables.HEADER, block_size="256KiB")
    for half in (lines[:5000], lines[5000:]):
        before = bytes_moved(mount)
        for line in half:
            with file.open("ab") as tail:
                tail.write(line)
        work.append(bytes_moved(mount) - before)
    mount.wait()
    assert work[1] < 1.5 * work[0]
    assert mount.stats()["blocks_encoded"] < 50
    data = tables.HEADER + b"".join(lines)
    assert_same((mount.remount() / "log").read_bytes(), data)
    (explained,) = mount.report("explain", "@key<99")["files"]
    assert len(explained["blocks"]) <= len(data) // (256 << 10) + 2
    assert all(block["block"] is not None for block in explained["blocks"])


@pytest.mark.embedded
def test_appends_behind_a_hole_do_not_store_the_hole(mount):
    with (mount / "image").open("wb", buffering=0) as file:
        file.write(random.Random(0).randbytes(MIB))
        file.seek(1 << 30)
        for _ in range(12):
            file.write(b"x" * 512)
    mount.wait()
    assert sum(blob.stat().st_size for blob in blobs(mount.store, "data")) < 2 * MIB


def test_many_small_open_writers_stay_within_the_memory(new_mount):
    mount, part = new_mount("--memory", "64MiB"), random.Random(0).randbytes(200_000)
    with ExitStack() as stack:
        for name in range(500):
            stack.enter_context((mount / str(name)).open("wb", buffering=0)).write(part)
    assert mount.peak_memory() <= 64 * MIB


@pytest.mark.parametrize("table", ["short rows", "usual rows"])
def test_many_readers_of_different_wide_views_stay_within_memory(new_mount, table):
    rng = random.Random(0)
    short = b"".join(b"%d,%d\n" % (rng.randrange(10), rng.randrange(10)) for _ in range(100_000))
    data = {
        "short rows": b"id,key\n" + short * 15,
        "usual rows": tables.HEADER + tables.rows(50_000) * 8,
    }[table]
    mount = new_mount("--memory", "64MiB")
    mount.put("t.csv", data, policy="off")
    script = 'for n in $(seq 24); do cat "$1"/@key==-$n../t.csv >/dev/null & done; wait'
    shell(script, mount.remount())
    assert mount.peak_memory() <= 64 << 20


def test_a_full_view_memory_does_not_turn_an_index_scan_into_a_scan(new_mount):
    mount = new_mount("--memory", "64MiB")
    data = tables.HEADER + tables.rows(50_000) * 8
    mount.put("t.csv", data, policy="off", index_on_write="key")
    alone = mount.remount().job("@key<100/t.csv")[1]["bytes_read"]
    listings = 'for n in 9000 1000 900 500 400 200 150 120 110 105; do ls -l "$1"/@key==..$n; done'
    shell(listings, mount.remount())
    counts = mount.job("@key<100/t.csv")[1]
    assert counts["blocks_scanned"] == 0
    assert counts["bytes_read"] <= 2 * alone
