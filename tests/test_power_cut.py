"""Power cuts: the store is on an ext4 image that drops every write that was not synced."""

import fcntl
import os
import random
import struct
import time

import pytest

from support import naive, tables
from support.checks import assert_same
from support.command import run
from support.mount import detach

pytestmark = pytest.mark.embedded

EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
SOURCES = [tables.blocks(3), tables.blocks(1)[:900], random.Random(0).randbytes(100_000)]


class Disk:
    def __init__(self, folder):
        self.image, self.path = folder / "disk.img", folder / "disk"
        self.path.mkdir()
        run("mkfs.ext4", "-q", self.image, "256M")
        run("mount", "-o", "loop", self.image, self.path)

    def cut_power(self):
        assert self.path.is_mount()
        descriptor = os.open(self.path, os.O_RDONLY)
        fcntl.ioctl(descriptor, EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        os.close(descriptor)

    def restart(self):
        run("umount", self.path)
        run("mount", "-o", "loop", self.image, self.path)


@pytest.fixture
def disk(folder):
    disk = Disk(folder)
    yield disk
    detach(disk.path)


def write(path, data, mode="wb", sync=True):
    with path.open(mode, buffering=0) as file:
        file.write(data)
        if sync:
            os.fsync(file.fileno())


def test_the_disk_drops_what_was_not_synced(disk):
    write(disk.path / "kept", b"kept")
    write(disk.path / "lost", b"lost", sync=False)
    disk.cut_power()
    disk.restart()
    assert {path.read_bytes() for path in disk.path.glob("????")} - {b""} == {b"kept"}


def test_power_cuts_lose_no_synced_file(disk, new_mount, seed, long):
    mount, rng = new_mount(store=disk.path / "store"), random.Random(seed)
    mount.set(block_size=tables.BLOCK, policy="fixed", offer_rate=1, index_on_write="other")
    # What each file may hold: its last synced bytes, or a later version.
    allowed = {}
    for _ in range(100 if long else 10):
        for _ in range(rng.randrange(1, 12)):
            name, sync = f"f{rng.randrange(8)}", rng.random() < 0.6
            old = allowed.get(name, [None])
            if old[-1] and rng.random() < 0.5:
                more = tables.rows(rng.choice([1, 2000]), rng.randrange(99))
                write(mount / name, more, "ab", sync)
                versions = [old[-1] + more]
            else:
                versions = [b"", rng.choice(SOURCES)]
                write(mount / name, versions[-1], "wb", sync)
            allowed[name] = versions[-1:] if sync else old + versions
            # Sealing, indexing and deleting then run after the last sync.
            if rng.random() < 0.3 and allowed[name][-1].startswith(tables.blocks(3)):
                assert_same(
                    (mount / "@key<99" / name).read_bytes(),
                    naive.view(allowed[name][-1], "@key<99"),
                )
            if rng.random() < 0.3:
                mount.wait()
        time.sleep(rng.choice([0, 0, 0.02]))
        disk.cut_power()
        mount.kill()
        disk.restart()
        mount.liahfs("fsck", mount.store)
        mount.start()
        for name, versions in allowed.items():
            found = (mount / name).read_bytes() if (mount / name).exists() else None
            assert found in versions, name
            allowed[name] = [found]
