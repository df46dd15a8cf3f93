"""A failed close, a read-only disk, a bad sector, and damage inside the catalog."""

import errno
import random
import shutil
import sqlite3
from contextlib import closing, suppress

import pytest

from support import tables
from support.checks import assert_same, fails_with
from support.command import liahfs, run
from support.store import blobs, flip_throughout, resize_disk, small_disk

pytestmark = pytest.mark.embedded


MIB = 1 << 20


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


@pytest.fixture
def disk(folder):
    with small_disk(folder / "disk", "32m") as path:
        yield path


def fill(disk):
    """Leaves less than the store's reserve."""
    resize_disk(disk, shutil.disk_usage(disk).used + (64 << 10))


def test_after_a_failed_close_readers_see_what_is_stored(disk, new_mount):
    mount = new_mount(store=disk / "store")
    file = mount.put("f", b"old!" * 25_600)
    fill(disk)
    with fails_with(errno.ENOSPC), file.open("r+b") as edit:
        edit.write(b"new!" * 25_600)
    mount.wait()
    seen = file.read_bytes()
    resize_disk(disk, "1g")
    assert_same(seen, (mount.remount() / "f").read_bytes())


def test_an_append_after_a_failed_one_leaves_no_zeros(disk, new_mount):
    mount = new_mount(store=disk / "store")
    log = mount.put("log", b"a,b\n1,2\n")
    fill(disk)
    with fails_with(errno.ENOSPC), log.open("ab", buffering=0) as tail:
        tail.write(b"3,4\n" * 5)
        log.stat()
    mount.wait()
    resize_disk(disk, "1g")
    with log.open("ab") as tail:
        tail.write(b"5,6\n")
    assert b"\0" not in (mount.remount() / "log").read_bytes()


@pytest.mark.parametrize("command", ["fsck", "export"])
def test_a_store_on_a_read_only_disk_can_be_read(disk, folder, new_mount, command):
    mount = new_mount(store=disk / "store")
    mount.put("f", noise(100_000))
    mount.stop()
    run("mount", "-o", "remount,ro", disk)
    liahfs(command, mount.store, *(["/f", folder / "f"] if command == "export" else []))


@pytest.mark.parametrize("command", ["read", "fsck"])
def test_a_block_on_a_bad_sector_counts_as_damaged(new_mount, command):
    """The disk answers EIO for the block: here, a damaged file on another mount."""
    lower, mount, data = new_mount(), new_mount(), tables.blocks(1, block_size=256 << 10)
    mount.put("t.csv", data)
    mount.liahfs("index", mount / "t.csv", "key")
    mount.stop()
    (block,) = blobs(mount.store, "data", ".parquet")
    bad = lower.put("bad", block.read_bytes())
    with lower.unmounted() as store:
        for blob in blobs(store, "data"):
            flip_throughout(blob)
    with fails_with(errno.EIO):
        bad.read_bytes()
    block.unlink()
    block.symlink_to(bad)
    if command == "fsck":
        mount.liahfs("fsck", mount.store, "--repair")
    assert_same((mount.start() / "t.csv").read_bytes(), data)


def test_a_flipped_bit_in_the_block_map_never_reaches_a_reader(mount):
    data = noise(100_000)
    mount.put("f", data)
    with mount.unmounted() as store:
        with closing(sqlite3.connect(f"{store}/catalog.db")) as catalog, catalog:
            catalog.execute("UPDATE extents SET len = len - 65536")
        found = mount.liahfs("fsck", store, check=False).returncode
    with suppress(OSError):
        assert_same((mount / "f").read_bytes(), data, f"fsck exited with {found}")
    assert found == 1


def test_an_append_behind_a_damaged_tail_is_kept(mount):
    log = mount.put("log", b"\0damage-me\0")
    with mount.unmounted() as store, closing(sqlite3.connect(f"{store}/catalog.db")) as catalog:
        catalog.execute("UPDATE small_blobs SET data = ?", [b"\0damage-mE\0"])
        catalog.commit()
    with log.open("ab") as tail:
        tail.write(b"more")
    assert log.stat().st_size == 15
