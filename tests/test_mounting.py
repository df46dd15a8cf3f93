"""Starting and stopping the daemon, and what a failed mount says."""

import errno
import os
import signal
import sqlite3
from contextlib import closing

import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import BINARY, liahfs, run
from support.mount import detach, mount_points

pytestmark = pytest.mark.embedded
DATA = tables.blocks(4)


def refusal(store, point, *flags, before=()):
    """The message of a background mount that must fail."""
    done = run(*before, BINARY, "mount", store, point, "--background", *flags, check=False)
    if done.returncode == 0:
        detach(point)
    assert done.returncode != 0
    assert "panicked" not in done.stderr
    return done.stderr


@pytest.fixture
def point(folder):
    (folder / "point").mkdir()
    return folder / "point"


def test_a_background_mount_answers_as_soon_as_the_command_returns(folder, point):
    for expected in ([], ["t.csv"]):
        liahfs("mount", folder / "new/store", point, "--background")
        try:
            assert mount_points(point) == [point]
            assert [path.name for path in point.glob("*.csv")] == expected
            (point / "t.csv").write_bytes(DATA)
        finally:
            liahfs("umount", point)
    assert os.listdir(point) == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_unmounts_cleanly(mount, number):
    (mount / "t.csv").write_bytes(DATA)
    mount.daemon.send_signal(number)
    assert mount.reap() == 0
    assert mount_points(mount.path) == []
    mount.liahfs("fsck", mount.store)
    assert_same((mount.start() / "t.csv").read_bytes(), DATA)


def test_the_systems_umount_ends_the_daemon(mount):
    (mount / "t.csv").write_bytes(DATA)
    run("umount", mount)
    assert mount.reap() == 0
    assert_same((mount.start() / "t.csv").read_bytes(), DATA)


def test_umount_of_a_busy_mount_fails_and_leaves_it_working(mount):
    with (mount / "t.csv").open("wb") as file:
        done = mount.liahfs("umount", mount, check=False)
        assert done.returncode != 0 and ("busy" in done.stderr or "in use" in done.stderr)
        file.write(DATA)
    assert_same((mount / "t.csv").read_bytes(), DATA)


def test_umount_clears_a_dead_mount_point(mount):
    mount.kill()
    mount.liahfs("umount", mount)
    assert mount_points(mount.path) == []


def test_a_read_only_mount_serves_views_and_changes_nothing(mount):
    mount.put("t.csv", DATA, block_size=tables.BLOCK)
    mount.remount("--read-only")
    assert mount.job("@key<99/t.csv")[0] == naive.view(DATA, "@key<99")
    assert mount.replicas() == []
    for change in (
        (mount / "new").touch,
        (mount / "t.csv").unlink,
        lambda: mount.set(policy="off"),
    ):
        with fails_with(errno.EROFS):
            change()


def test_a_second_daemon_on_a_store_is_refused(mount, point):
    assert "in use" in refusal(mount.store, point)
    (mount / "still").write_bytes(b"working")


def test_a_busy_mount_point_is_refused(mount, folder):
    done = liahfs("mount", folder / "second", mount, "--background", check=False)
    assert done.returncode != 0 and "umount" in done.stderr
    assert mount.stats()["pid"] == mount.daemon.pid


def test_a_mount_point_that_is_a_file_is_refused(folder):
    (folder / "file").touch()
    assert "directory" in refusal(folder / "store", folder / "file")


def test_a_folder_of_other_files_is_not_taken_for_a_store(folder, point):
    (folder / "photos").mkdir()
    (folder / "photos/one.jpg").touch()
    assert "photos" in refusal(folder / "photos", point)
    assert os.listdir(folder / "photos") == ["one.jpg"]


def test_a_missing_fuse_device_is_named(folder, point):
    hide = 'mount -t tmpfs tmpfs /dev && mknod -m 666 /dev/null c 1 3 && exec "$@"'
    message = refusal(folder / "store", point, before=["unshare", "-m", "sh", "-c", hide, "sh"])
    assert "/dev/fuse" in message and "modprobe" in message


def test_a_newer_volume_is_refused_by_name(mount):
    mount.stop()
    with closing(sqlite3.connect(f"{mount.store}/catalog.db")) as catalog, catalog:
        catalog.execute("UPDATE meta SET number = 999 WHERE CAST(name AS TEXT) = 'format'")
    message = refusal(mount.store, mount.path)
    assert "999" in message and "upgrade" in message
