"""Ordinary files, directories and the programs that people use on them."""

import ctypes
import errno
import fcntl
import os
import random
import socket
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import naive, tables
from support.checks import assert_same, assert_same_tree, fails_with
from support.command import run, shell

DATA = tables.blocks(4)
LIBC = ctypes.CDLL(None, use_errno=True)
RENAME_NOREPLACE, RENAME_EXCHANGE, AT_FDCWD = 1, 2, -100


def rename_with(flag, source, target):
    if LIBC.renameat2(AT_FDCWD, bytes(source), AT_FDCWD, bytes(target), flag):
        raise OSError(ctypes.get_errno(), "renameat2")


def test_names_modes_times_and_attributes_survive_a_remount(mount):
    file = mount.put("a/b/t.csv", DATA, block_size=tables.BLOCK)
    odd = mount / os.fsdecode(b"a/\xff\n' \xc3\xa9" + b"x" * 249)
    odd.write_bytes(b"odd")
    os.link(file, mount / "link")
    (mount / "symlink").symlink_to("a/b/t.csv")
    os.mkfifo(mount / "fifo")
    os.mknod(mount / "device", stat.S_IFCHR | 0o600, os.makedev(240, 300))
    os.chown(file, 1234, 5678)
    file.chmod(0o4750)
    (mount / "a").chmod(0o1777)
    os.setxattr(file, "user.note", b"\0\xff")
    os.utime(file, ns=(-1_000_000_007, 5_000_000_000_123_456_789))

    def describe():
        fields = "st_ino st_mode st_nlink st_uid st_gid st_size st_rdev st_mtime_ns st_ctime_ns"
        paths = mount.path.rglob("*")
        return {
            p: [getattr(p.lstat(), f) for f in fields.split()] for p in paths if p.name != "pseudo"
        }

    before = describe()
    mount.remount()
    assert describe() == before
    status = file.stat()
    assert (status.st_atime_ns, status.st_mtime_ns) == (-1_000_000_007, 5_000_000_000_123_456_789)
    assert (status.st_mode & 0o7777, status.st_uid, status.st_nlink) == (0o4750, 1234, 2)
    assert os.getxattr(mount / "link", "user.note") == b"\0\xff"
    assert (mount / "symlink").read_bytes() == DATA
    assert odd.read_bytes() == b"odd"


def test_sealing_and_indexing_leave_the_times_alone(module_mount, directory):
    (directory / "t.csv").write_bytes(DATA)
    before = (directory / "t.csv").stat()
    module_mount.wait()
    module_mount.job(directory / "@key<9/t.csv")
    after = module_mount.remount().path.joinpath(directory, "t.csv").stat()
    assert (after.st_mtime_ns, after.st_ctime_ns) == (before.st_mtime_ns, before.st_ctime_ns)


def test_extended_attributes(directory):
    os.setxattr(directory, "user.a", b"1", os.XATTR_CREATE)
    with fails_with(errno.EEXIST):
        os.setxattr(directory, "user.a", b"2", os.XATTR_CREATE)
    with fails_with(errno.ENODATA):
        os.setxattr(directory, "user.b", b"2", os.XATTR_REPLACE)
    os.setxattr(directory, "user.b", b"x" * 3000)
    assert sorted(os.listxattr(directory)) == ["user.a", "user.b"]
    assert os.getxattr(directory, "user.b") == b"x" * 3000
    os.removexattr(directory, "user.a")
    for call in (os.getxattr, os.removexattr):
        with fails_with(errno.ENODATA):
            call(directory, "user.a")


@pytest.mark.parametrize(
    "edit",
    [
        'printf 77 | dd of="$1" bs=1 seek=65535 conv=notrunc',
        'printf \'"\' | dd of="$1" bs=1 seek=70000 conv=notrunc',
        'printf "\\n\\n" | dd of="$1" bs=1 seek=131000 conv=notrunc',
        'printf id,other,key | dd of="$1" conv=notrunc',
        'truncate -s 100001 "$1"',
        'truncate -s 100001 "$1"; echo 1,2,3 >>"$1"',
        'truncate -s 300000 "$1"; truncate -s 150000 "$1"',
        'printf "9,8" >>"$1"; printf "8,7,AK\\r\\n" >>"$1"',
        'sed -i s/AK/ZZ/ "$1"',
        'sort -s -t, -k2,2n -o "$1" "$1"',
    ],
)
def test_after_an_edit_views_equal_those_of_a_fresh_copy(module_mount, directory, folder, edit):
    settings = {"block_size": tables.BLOCK, "index_on_write": "key"}
    edited = module_mount.put(directory / "edited", DATA, **settings)
    (folder / "plain").write_bytes(DATA)
    for file in (edited, folder / "plain"):
        shell(edit, file)
    expected = (folder / "plain").read_bytes()
    (directory / "fresh").write_bytes(expected)
    for state in ("just written", "sealed", "indexed"):
        assert_same(edited.read_bytes(), expected, state)
        for view in (directory / "@key<500", directory / "@country<>AK"):
            assert_same((view / "edited").read_bytes(), (view / "fresh").read_bytes(), state)
        module_mount.wait()


def test_a_table_written_in_any_order_has_views(module_mount, directory):
    offsets = list(range(0, len(DATA), 10_000))
    random.Random(0).shuffle(offsets)
    module_mount.set(directory, block_size=tables.BLOCK)
    with (directory / "t.csv").open("wb") as file:
        for offset in offsets:
            os.pwrite(file.fileno(), DATA[offset : offset + 10_000], offset)
    for _ in range(3):
        assert module_mount.job(directory / "@key<99/t.csv")[0] == naive.view(DATA, "@key<99")
    assert module_mount.accesses(directory / "@key<99")["index scan"] > 0


def test_a_terabyte_hole_reads_as_zeros(mount):
    with (mount / "sparse").open("wb") as file:
        file.write(b"start")
        file.seek(1 << 40)
        file.write(b"end")
    mount.wait()
    with (mount.remount() / "sparse").open("rb") as file:
        assert file.read(8) == b"start\0\0\0"
        file.seek((1 << 40) - 3)
        assert file.read() == b"\0\0\0end"


def test_truncated_bytes_do_not_come_back(module_mount, directory):
    file = module_mount.put(directory / "t.csv", DATA, block_size=tables.BLOCK)
    os.truncate(file, 70_000)
    os.truncate(file, 200_000)
    assert_same(file.read_bytes(), DATA[:70_000].ljust(200_000, b"\0"))


def test_fallocate_grows_a_file_and_keeps_its_bytes(directory):
    with (directory / "f").open("w+b", buffering=0) as file:
        file.write(b"abc")
        run("fallocate", "--keep-size", "-l", 5000, directory / "f")
        assert os.fstat(file.fileno()).st_size == 3
        run("fallocate", "-l", 100_000, directory / "f")
    assert (directory / "f").read_bytes() == b"abc".ljust(100_000, b"\0")


def test_appends_from_several_writers_all_arrive_whole(module_mount, directory):
    module_mount.set(directory, block_size=tables.BLOCK)

    def append(writer):
        with (directory / "log").open("ab", buffering=0) as file:
            for line in range(500):
                file.write(b"%d,%d,%s\n" % (writer, line, b"x" * 60))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(4)))
    module_mount.wait()
    lines = (directory / "log").read_bytes().splitlines()
    assert len(lines) == 2000
    for writer in range(4):
        own = [line for line in lines if line.startswith(b"%d," % writer)]
        assert own == [b"%d,%d,%s" % (writer, line, b"x" * 60) for line in range(500)]


def test_a_shared_writable_mapping_reaches_the_file_and_its_views(mount):
    file = mount.put("t.csv", DATA, block_size=tables.BLOCK)
    at = DATA.index(b",AK,", 100_000) + 1
    program = f"""if True:
        import mmap, sys
        with open(sys.argv[1], "r+b") as file:
            mapping = mmap.mmap(file.fileno(), 0)
        mapping[{at}:{at + 2}] = b"ZZ"
        mapping.flush()"""
    run(sys.executable, "-c", program, file)
    expected = DATA[:at] + b"ZZ" + DATA[at + 2 :]
    assert (mount / "@country==ZZ/t.csv").read_bytes() == naive.view(expected, "@country==ZZ")
    mount.remount()
    assert_same(file.read_bytes(), expected)


@pytest.mark.parametrize("removal", ["unlink", "rename over"])
def test_an_open_file_outlives_its_name(module_mount, directory, removal):
    path = module_mount.put(directory / "t.csv", DATA, block_size=tables.BLOCK)
    with path.open("r+b", buffering=0) as file:
        if removal == "unlink":
            path.unlink()
        else:
            (directory / "new").write_bytes(b"new")
            (directory / "new").rename(path)
        module_mount.wait()
        os.pwrite(file.fileno(), b"more", len(DATA))
        os.fsync(file.fileno())
        os.fchmod(file.fileno(), 0o600)
        assert os.fstat(file.fileno()).st_nlink == 0
        assert_same(file.read(), DATA + b"more")
    assert os.listdir(directory) == ([] if removal == "unlink" else ["t.csv"])


def test_a_second_handle_sees_writes_that_are_not_closed(directory):
    with (directory / "f").open("wb", buffering=0) as writer:
        writer.write(DATA)
        assert (directory / "f").stat().st_size == len(DATA)
        assert_same((directory / "f").read_bytes(), DATA)


def test_rename_flags(directory):
    file, other = directory / "file", directory / "other"
    file.write_bytes(b"1")
    (other / "inner").mkdir(parents=True)
    with fails_with(errno.EEXIST):
        rename_with(RENAME_NOREPLACE, file, other / "inner")
    rename_with(RENAME_EXCHANGE, file, other / "inner")
    assert file.is_dir() and (other / "inner").read_bytes() == b"1"
    assert (directory.stat().st_nlink, other.stat().st_nlink) == (4, 2)
    rename_with(RENAME_NOREPLACE, other / "inner", directory / "free")
    assert sorted(os.listdir(directory)) == ["file", "free", "other"]


def test_locks_exclude_other_processes(directory):
    path = directory / "lock"
    try_range = (
        "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    )
    attempts = [("flock", "-n", path, "true"), (sys.executable, "-c", try_range, path)]
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        fcntl.lockf(file, fcntl.LOCK_EX)
        assert [run(*attempt, check=False).returncode for attempt in attempts] == [1, 1]
    assert [run(*attempt, check=False).returncode for attempt in attempts] == [0, 0]


def test_a_socket_can_be_bound(directory):
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(directory / "s"))
    assert (directory / "s").is_socket()


def test_statfs_and_block_counts(module_mount, directory):
    status = os.statvfs(directory)
    assert 0 < status.f_bavail <= status.f_bfree <= status.f_blocks
    assert status.f_namemax == 255
    file = module_mount.put(directory / "t.csv", DATA)
    assert file.stat().st_blocks * 512 >= len(DATA), "cp and tar would look for holes"


def test_a_listing_is_stable_while_entries_are_deleted(directory):
    names = {f"{number:040}" for number in range(1500)}
    for name in names:
        os.mknod(directory / name)
    seen = []
    for entry in os.scandir(directory):
        seen.append(entry.name)
        os.unlink(entry)
    assert sorted(seen) == sorted(names)
    directory.rmdir()


@pytest.fixture
def source(folder):
    root = folder / "source"
    (root / "deep/er").mkdir(parents=True)
    (root / "deep/t.csv").write_bytes(DATA)
    (root / "deep/er/noise").write_bytes(random.Random(0).randbytes(200_000))
    (root / "empty").touch()
    (root / "script").write_text("#!/bin/sh\necho ran\n")
    (root / "script").chmod(0o755)
    (root / "link").symlink_to("deep/t.csv")
    os.link(root / "deep/t.csv", root / "hard")
    return root


@pytest.mark.parametrize(
    "copy",
    [
        'rsync -aH "$1/" "$2"',
        'mkdir "$2"; tar -c --posix -C "$1" . | tar -x -C "$2"',
        'cp -a "$1" "$2"',
    ],
)
def test_archive_copies_are_exact(module_mount, directory, source, copy):
    shell(copy, source, directory / "copy")
    module_mount.wait()
    assert_same_tree(directory / "copy", source)
    assert (
        shell('rsync -aHn --checksum --itemize-changes "$1/" "$2"', source, directory / "copy")
        == b""
    )
    assert (directory / "copy/deep/@key<9/t.csv").read_bytes() == naive.view(DATA, "@key<9")
    assert run(directory / "copy/script").stdout == "ran\n"


def test_git(directory, source):
    script = """
        git() { command git -c user.name=test -c user.email=test@localhost "$@"; }
        cd "$1"; git init -q; git add .; git commit -qm one
        git clone -q --no-local . "$2"; cd "$2"
        echo 1,2 >>deep/t.csv; git commit -qam two; git gc -q; git checkout -q HEAD~
        git fsck --strict; git status --porcelain; cmp deep/t.csv "$1/deep/t.csv"
    """
    assert shell(script, source, directory / "clone", env={"GIT_CONFIG_GLOBAL": os.devnull}) == b""


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_an_open_pipe_or_directory_outlives_its_name(mount, make):
    make(mount / "x")
    held = os.open(mount / "x", os.O_RDONLY | os.O_NONBLOCK)
    try:
        (os.rmdir if make is os.mkdir else os.unlink)(mount / "x")
        mount.wait()
        assert os.fstat(held).st_nlink == 0
    finally:
        os.close(held)
