"""Every released format version opens whole.

`volumes/format-N.tar.xz` is a store that the first release of format N wrote, and is never changed.
`python -m support.sample_volume volumes/format-N.tar.xz` makes the one for a new format.
"""

import os
import sqlite3
import stat
import tarfile
from contextlib import closing
from pathlib import Path

import pyarrow.parquet
import pytest

from support import naive, sample_volume
from support.checks import assert_same
from support.command import liahfs
from support.store import blobs

pytestmark = pytest.mark.embedded
VOLUMES = Path(__file__).parent / "volumes"


@pytest.fixture(params=[1])
def old(request, folder):
    """The store, and the files that were copied into it."""
    with tarfile.open(VOLUMES / f"format-{request.param}.tar.xz") as archive:
        # Debian 12's Python has no filters.
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(folder)
    return folder / "store", folder / "files"


def assert_whole(mount, files):
    sources = [path for path in files.rglob("*") if path.is_file()]
    assert len(sources) >= 10
    for source in sources:
        name = source.relative_to(files)
        assert_same((mount / name).read_bytes(), source.read_bytes(), name)


def test_files_and_attributes_are_all_there(old, new_mount):
    store, files = old
    liahfs("fsck", store)
    mount = new_mount(store=store)
    assert_whole(mount, files)
    table = (mount / "rows/t.csv").stat()
    assert (stat.S_IMODE(table.st_mode), table.st_mtime_ns) == (0o640, sample_volume.MTIME)
    assert (table.st_nlink, table.st_ino) == (2, (mount / "other/hard").stat().st_ino)
    assert os.getxattr(mount / "rows/t.csv", "user.note") == b"kept"
    assert os.readlink(mount / "other/link") == "../rows/t.csv"
    assert (mount / "other/pipe").is_fifo()


def test_replicas_serve_views_and_new_ones_join_them(old, new_mount):
    store, files = old
    mount, table = new_mount(store=store), naive.Table((files / "rows/t.csv").read_bytes())
    mount.wait()
    assert all(pyarrow.parquet.read_table(path).num_rows for path in mount.replicas())
    for view in ("@key<300", "@country==AK", "@other<300/@select==id"):
        got, counts = mount.job(f"rows/{view}/t.csv")
        assert_same(got, table.view(view), view)
        assert (counts["blocks_scanned"], counts["blocks_encoded"]) == (0, 0), view
    assert_same(mount.job("rows/@day==2024-03-01/t.csv")[0], table.view("@day==2024-03-01"))
    assert mount.replicas("day")


@pytest.mark.parametrize(("path", "expected"), sample_volume.VIEWS.items())
def test_dialects_are_read_from_their_stored_blocks(old, new_mount, path, expected):
    mount = new_mount(store=old[0])
    mount.wait()
    got, counts = mount.job(f"dialects/{path}")
    assert (got, counts["blocks_encoded"]) == (expected, 0)


def test_its_backup_restores(old, new_mount):
    store, files = old
    for file in store.glob("catalog.db*"):
        file.unlink()
    liahfs("restore", store)
    assert_whole(new_mount(store=store), files)


def test_a_later_format_is_refused_by_its_number(old):
    store, before = old[0], blobs(old[0])
    with closing(sqlite3.connect(store / "catalog.db")) as catalog, catalog:
        catalog.execute("UPDATE meta SET number = 999 WHERE name = ?", [b"format"])
    done = liahfs("fsck", store, "--repair", check=False)
    assert done.returncode == 1 and "format version 999" in done.stderr
    assert blobs(store) == before
