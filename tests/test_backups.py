"""What a restore of the catalog brings back, and whose blobs a volume accepts."""

import random
from pathlib import Path

import pytest

from support import tables
from support.checks import assert_same
from support.command import eventually, liahfs
from support.store import blobs

pytestmark = pytest.mark.embedded


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def test_a_restore_keeps_a_file_that_was_only_sealed_since_the_backup(mount):
    data = tables.blocks(8)
    (mount / "t.csv").write_bytes(data)
    mount.remount().wait()
    mount.kill()
    for file in Path(mount.store).glob("catalog.db*"):
        file.unlink()
    mount.liahfs("restore", mount.store)
    assert_same((mount.start() / "t.csv").read_bytes(), data)


def test_a_restore_keeps_the_rows_of_a_log_that_has_grown_since_the_backup(mount):
    data = tables.blocks(8)
    log = mount.put("log.csv", data)
    mount.remount()
    with log.open("ab") as tail:
        tail.write(tables.rows(1))
    mount.wait()
    mount.kill()
    for file in Path(mount.store).glob("catalog.db*"):
        file.unlink()
    mount.liahfs("restore", mount.store)
    mount.start()
    assert_same(log.read_bytes()[: len(data)], data)


def test_two_volumes_cannot_share_their_blobs(folder, new_mount):
    (folder / "blobs").mkdir()
    url = f"file://{folder}/blobs"
    liahfs("init", folder / "one", "--blobs", url)
    if liahfs("init", folder / "two", "--blobs", url, check=False).returncode != 0:
        return
    one, two = new_mount(store=folder / "one"), new_mount(store=folder / "two")
    one.put("a", noise(100_000, 1))
    two.put("b", noise(100_000, 2))
    assert_same((one.remount() / "a").read_bytes(), noise(100_000, 1))


def test_a_volume_whose_blob_disk_is_not_there_is_refused(folder, new_mount):
    """An empty mount point is not a blob store in which every blob is missing."""
    (folder / "blobs").mkdir()
    liahfs("init", folder / "store", "--blobs", f"file://{folder}/blobs")
    mount = new_mount(store=folder / "store")
    mount.put("a", noise(100_000))
    mount.stop()
    (folder / "blobs").rename(folder / "disk")
    (folder / "blobs").mkdir()
    (folder / "b").write_bytes(noise(100_000, 1))
    assert liahfs("import", mount.store, folder / "b", "/b", check=False).returncode != 0


def test_the_catalog_is_backed_up_while_mounted(mount):
    mount.put("f", noise(100_000, 1))
    mount.remount()
    (old,) = blobs(mount.store, "data")
    (mount / "f").write_bytes(noise(100_000, 2))
    eventually(lambda: not old.exists(), "a backup has let the old bytes go")
    mount.kill()
    for file in Path(mount.store).glob("catalog.db*"):
        file.unlink()
    mount.liahfs("restore", mount.store)
    assert (mount.start() / "f").read_bytes() in (b"", noise(100_000, 2))
