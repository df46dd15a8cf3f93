"""Flipped bits, lost blobs, a lost catalog, and the commands that find and mend them."""

import errno
import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually
from support.store import blobs, flip_bit, flip_throughout

pytestmark = pytest.mark.embedded
SIZE = 256 << 10
DATA = tables.blocks(3, block_size=SIZE)
NOISE = random.Random(0).randbytes(300_000)
VIEW = "@key<300"
ROWS = naive.view(DATA, VIEW)
DAMAGES = pytest.mark.parametrize(
    "damage",
    [flip_throughout, Path.unlink, lambda blob: os.truncate(blob, blob.stat().st_size // 2)],
    ids=["flipped", "missing", "truncated"],
)


@pytest.fixture
def stored(mount):
    mount.put("t.csv", DATA, block_size=SIZE, policy="off")
    return mount


@pytest.fixture
def indexed(stored):
    stored.liahfs("index", stored / "t.csv", "key")
    return stored


def block_blobs(store):
    found = blobs(store, "data", ".parquet")
    assert len(found) == 3
    return found


def fsck(mount, *flags):
    return mount.liahfs("fsck", mount.store, *flags, check=False)


@DAMAGES
def test_a_damaged_replica_is_dropped_and_the_block_scanned(indexed, damage):
    with indexed.unmounted() as store:
        damage(blobs(store, "pseudo")[1])
    got, counts = indexed.job(f"{VIEW}/t.csv")
    assert_same(got, ROWS)
    assert (counts["replicas_damaged"], counts["blocks_scanned"]) == (1, 1)
    assert len(indexed.replicas()) == 2
    indexed.stop()
    assert fsck(indexed).returncode == 0


@DAMAGES
@pytest.mark.parametrize(
    ("path", "expected"),
    [("t.csv", DATA), ("@other<5000/t.csv", naive.view(DATA, "@other<5000"))],
    ids=["file", "view"],
)
def test_a_damaged_block_is_rebuilt_from_a_replica(indexed, damage, path, expected):
    with indexed.unmounted() as store:
        for blob in block_blobs(store):
            damage(blob)
    got, counts = indexed.job(path)
    assert_same(got, expected)
    assert counts["blocks_repaired"] == 3
    indexed.liahfs("index", indexed / "t.csv", "key", "--drop")
    with indexed.unmounted():
        assert fsck(indexed).returncode == 0
    assert_same((indexed / "t.csv").read_bytes(), DATA)


@DAMAGES
def test_a_damaged_block_without_a_replica_is_eio(stored, damage):
    stored.put("other.csv", DATA[:1000])
    with stored.unmounted() as store:
        damage(block_blobs(store)[1])
        done = fsck(stored)
        assert done.returncode == 1 and "t.csv" in done.stdout + done.stderr
    with fails_with(errno.EIO):
        (stored / "t.csv").read_bytes()
    assert (stored / VIEW / "t.csv").stat().st_size > 0
    with fails_with(errno.EIO):
        (stored / VIEW / "t.csv").read_bytes()
    assert "t.csv" in stored.errors()
    assert (stored / "other.csv").read_bytes() == DATA[:1000]
    (stored / "t.csv").unlink()
    stored.stop()
    assert fsck(stored).returncode == 0


def test_a_partial_replica_does_not_pass_for_a_block(stored):
    stored.set(policy="fixed", offer_rate=1, projection="lazy")
    stored.job(f"{VIEW}/@select==id/t.csv")
    assert len(stored.replicas()) == 3
    with stored.unmounted() as store:
        block_blobs(store)[0].unlink()
    with fails_with(errno.EIO):
        (stored / "t.csv").read_bytes()


@DAMAGES
def test_fsck_repairs_blocks_and_drops_replicas(indexed, damage):
    indexed.liahfs("index", indexed / "t.csv", "other")
    with indexed.unmounted() as store:
        assert fsck(indexed).returncode == 0
        for blob in [*block_blobs(store), blobs(store, "pseudo")[0]]:
            damage(blob)
        assert fsck(indexed).returncode == 1
        assert fsck(indexed).returncode == 1, "a check alone changes nothing"
        fsck(indexed, "--repair")
        assert fsck(indexed).returncode == 0
    got, counts = indexed.job("t.csv")
    assert_same(got, DATA)
    assert counts["blocks_repaired"] == 0


def read_or_eio(path, offset, length):
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(length)
    except OSError as error:
        assert error.errno == errno.EIO
        return None


def test_a_flipped_bit_never_reaches_a_reader(indexed, folder, seed, long):
    rng = random.Random(seed)
    indexed.put("noise", NOISE)
    indexed.put("bare.csv", DATA)
    indexed.stop()
    shutil.copytree(indexed.store, folder / "intact")
    files = {"t.csv": DATA, "bare.csv": DATA, "noise": NOISE}
    files |= {f"{VIEW}/t.csv": ROWS, f"{VIEW}/bare.csv": ROWS}
    refusals = 0
    for _ in range(300 if long else 25):
        shutil.rmtree(indexed.store)
        shutil.copytree(folder / "intact", indexed.store)
        blob = rng.choice(blobs(indexed.store, "data") + blobs(indexed.store, "pseudo"))
        size = blob.stat().st_size
        position = rng.choice([rng.randrange(size), size - 1 - rng.randrange(2000)])
        flip_bit(blob, position, rng.randrange(8))
        assert fsck(indexed).returncode == 1, f"{blob} at {position}"
        indexed.start()
        for name, data in files.items():
            for offset, length in ((rng.randrange(len(data)), 5000), (0, len(data) + 1)):
                got = read_or_eio(indexed / name, offset, length)
                if got is None:
                    assert not name.endswith("t.csv"), "it has a second copy"
                    refusals += 1
                else:
                    assert_same(
                        got, data[offset : offset + length], f"{name}, {blob} at {position}"
                    )
        indexed.stop()
    assert refusals


def test_a_flipped_bit_in_a_small_file_never_reaches_a_reader(mount):
    mount.put("small", NOISE[:2000])
    with mount.unmounted() as store:
        catalog = Path(store, "catalog.db")
        flip_bit(catalog, catalog.read_bytes().index(NOISE[1000:1016]))
        assert fsck(mount).returncode == 1
    with fails_with(errno.EIO):
        (mount / "small").read_bytes()


def test_gc_reports_unreferenced_blobs_and_deletes_only_when_told(indexed):
    with indexed.unmounted() as store:
        referenced = blobs(store, "data") + blobs(store, "pseudo")
        model = block_blobs(store)[0]
        stray = model.with_stem("250")
        shutil.copy(model, stray)
        os.utime(stray, (0, 0))
        indexed.liahfs("gc", store)
        assert stray.exists()
        indexed.liahfs("gc", store, "--delete")
        assert blobs(store, "data") + blobs(store, "pseudo") == referenced
    assert_same((indexed / "t.csv").read_bytes(), DATA)


@pytest.mark.parametrize("removal", ["unlink", "overwrite", "unlink while open, then kill"])
def test_space_comes_back_by_itself(indexed, removal):
    assert blobs(indexed.store, "data") and blobs(indexed.store, "pseudo")
    if removal == "overwrite":
        (indexed / "t.csv").write_bytes(b"small")
    elif removal == "unlink":
        (indexed / "t.csv").unlink()
    else:
        with suppress(OSError), (indexed / "t.csv").open("rb"):
            (indexed / "t.csv").unlink()
            indexed.kill()
        indexed.start()
    eventually(
        lambda: not blobs(indexed.store, "data") + blobs(indexed.store, "pseudo"), "the blobs go"
    )


def lose_catalog(store):
    for file in Path(store).glob("catalog.db*"):
        file.unlink()


def test_a_lost_catalog_is_restored_from_the_backup_made_on_unmount(indexed):
    indexed.put("d/small", b"inline", policy="fixed")
    with indexed.unmounted() as store:
        lose_catalog(store)
        indexed.liahfs("restore", store)
        assert fsck(indexed).returncode == 0
    assert_same((indexed / "t.csv").read_bytes(), DATA)
    assert (indexed / "d/small").read_bytes() == b"inline"
    assert os.getxattr(indexed / "d", "user.liah.policy") == b"fixed"
    assert indexed.job(f"{VIEW}/t.csv")[1]["blocks_index_scanned"] == 3
    indexed.put("new.csv", tables.blocks(3, 1, SIZE))
    assert_same((indexed.remount() / "t.csv").read_bytes(), DATA)


def test_a_store_that_lost_its_catalog_is_not_taken_for_a_new_one(stored):
    stored.stop()
    lose_catalog(stored.store)
    before = blobs(stored.store)
    for command in (
        ["mount", stored.store, stored, "--background"],
        ["gc", stored.store, "--delete"],
    ):
        done = stored.liahfs(*command, check=False)
        assert done.returncode != 0 and "restore" in done.stderr
    assert blobs(stored.store) == before


def test_restore_does_not_replace_a_catalog_that_is_there(stored):
    stored.remount()
    (stored / "newer").write_bytes(b"than the backup")
    stored.kill()
    assert stored.liahfs("restore", stored.store, check=False).returncode != 0
    assert (stored.start() / "newer").read_bytes() == b"than the backup"
