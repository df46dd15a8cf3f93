"""Looking at, damaging and stalling the files of an embedded store."""

import signal
from contextlib import contextmanager
from pathlib import Path

from support.command import run
from support.mount import detach


def blobs(store, kind="*", suffix=""):
    """The files under blobs/data, blobs/pseudo or blobs/backup. Small blobs are in the catalog."""
    return sorted(p for p in Path(store, "blobs").glob(f"{kind}/**/*{suffix}") if p.is_file())


def flip_bit(path, position, bit=0):
    with path.open("r+b") as file:
        file.seek(position)
        byte = file.read(1)[0]
        file.seek(position)
        file.write(bytes([byte ^ 1 << bit]))


def flip_throughout(path):
    """Flips a bit in every KiB, so that any read of the file meets one."""
    data = bytearray(path.read_bytes())
    data[::1024] = bytes(byte ^ 4 for byte in data[::1024])
    path.write_bytes(data)


@contextmanager
def small_disk(path, size):
    path.mkdir()
    run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", path)
    try:
        yield path
    finally:
        detach(path)


def resize_disk(path, size):
    run("mount", "-o", f"remount,size={size}", path)


@contextmanager
def stalled(mount):
    """Every request to this mount hangs until the block ends: a disk that does not answer."""
    mount.daemon.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        mount.daemon.send_signal(signal.SIGCONT)
