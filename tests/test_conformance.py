"""pjdfstest and fsx."""

import re

import pytest

from support import tables
from support.command import CACHE, run
from support.mount import detach

PJDFSTEST_SETTINGS = """
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}

[settings]
naptime = 0.02

[dummy_auth]
entries = [["nobody", "nogroup"], ["daemon", "daemon"]]
"""
FSX_SETTINGS = """
flen = 400000

[weights]
close_open = 3
read = 10
write = 10
mapread = 5
mapwrite = 5
invalidate = 1
truncate = 2
fsync = 1
fdatasync = 1
posix_fallocate = 1
punch_hole = 1
sendfile = 1
posix_fadvise = 3
copy_file_range = 1
"""


@pytest.fixture
def ext4(folder):
    image, point = folder / "ext4.img", folder / "ext4"
    point.mkdir()
    run("mkfs.ext4", "-q", "-b", 4096, image, "256M")
    run("mount", "-o", "loop", image, point)
    yield point
    detach(point)


def pjdfstest(path, folder):
    """Returns the names of the cases that pass, and the whole output."""
    settings, elsewhere = folder / "pjdfstest.toml", folder / "elsewhere"
    settings.write_text(PJDFSTEST_SETTINGS)
    elsewhere.mkdir(exist_ok=True)
    command = [CACHE / "crates/bin/pjdfstest", "-c", settings, "-p", path, "-s", elsewhere]
    plain = {"NO_COLOR": "1", "RUST_BACKTRACE": "0"}
    output = run(*command, check=False, cwd=folder, timeout=280, env=plain).stdout
    return set(re.findall(r"^(\S+) +ok$", output, re.MULTILINE)), output


@pytest.mark.timeout(600)
def test_pjdfstest_passes_all_that_it_passes_on_ext4(new_mount, ext4, folder):
    expected, output = pjdfstest(ext4, folder)
    assert len(expected) > 350, output
    # This case asks the C library for LINK_MAX, which it knows for no FUSE filesystem.
    expected.discard("link::link_count_max")
    passed, output = pjdfstest(new_mount("--allow-other").path, folder)
    print(f"{len(passed)} cases pass, and {len(expected)} on ext4")
    assert not expected - passed, re.sub(r"(?m)^\S+ +ok\n", "", output)


def test_fsx_runs_clean_with_small_blocks(mount, folder, seed, long):
    mount.set(block_size=tables.BLOCK)
    (folder / "fsx.toml").write_text(FSX_SETTINGS)
    options = ["-f", folder / "fsx.toml", "-N", 100_000 if long else 4000, "-S", seed + 1]
    done = run(CACHE / "crates/bin/fsx", *options, "-P", folder, mount / "file", timeout=3000)
    assert "A-OK" in done.stdout
