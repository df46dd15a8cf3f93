"""The life of pseudo replicas, as pseudo/ shows it."""

import errno
import os
import re
from contextlib import suppress

import duckdb
import pyarrow.parquet
import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually, shell

DATA = tables.blocks(4)
VIEW = "@key==100..199"


@pytest.fixture
def indexed(mount):
    mount.put("d/t.csv", DATA, block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    assert mount.replicas() == []
    mount.job(f"d/{VIEW}/t.csv")
    assert len(mount.replicas()) == 4
    return mount


def assert_fully_indexed(mount, path):
    got, counts = mount.job(path)
    assert_same(got, naive.view(DATA, VIEW))
    assert (counts["blocks_index_scanned"], counts["blocks_scanned"]) == (4, 0)


def test_replicas_are_named_by_block_and_column(indexed):
    for replica in indexed.replicas():
        assert re.fullmatch(r"pseudo/blk_\d+/key\.parquet", str(replica.relative_to(indexed)))
        assert replica.stat().st_size == len(replica.read_bytes())


def test_a_replica_is_its_block_sorted(indexed):
    found = []
    for replica in indexed.replicas():
        columns = pyarrow.parquet.read_table(replica).to_pydict()
        keys = [int(key) for key in columns["key"]]
        assert keys == sorted(keys)
        found += zip(map(int, columns["id"]), keys, columns["note"], strict=True)
    rows = [cells for cells, _ in naive.Table(DATA).rows]
    assert sorted(found) == [(int(cells[0]), int(cells[1]), cells[5]) for cells in rows]


def test_duckdb_opens_replicas(indexed):
    files = f"'{indexed}/pseudo/*/key.parquet'"
    notes = duckdb.sql(f"select note from {files} where country = 'AK' order by id::int").fetchall()
    expected = naive.view(DATA, "@country==AK/@select==note/@noheader").decode().split()
    assert [note for (note,) in notes] == expected


def test_replicas_survive_a_remount_and_renames(indexed):
    before = indexed.replicas()
    indexed.remount()
    (indexed / "d/t.csv").rename(indexed / "d/u.csv")
    (indexed / "d").rename(indexed / "e")
    assert indexed.replicas() == before
    assert_fully_indexed(indexed, f"e/{VIEW}/u.csv")


@pytest.mark.parametrize("remove", [os.unlink, lambda path: os.truncate(path, 0)])
def test_replicas_go_with_their_block(indexed, remove):
    remove(indexed / "d/t.csv")
    indexed.wait()
    assert os.listdir(indexed / "pseudo") == []


def test_a_second_link_keeps_the_replicas(indexed):
    os.link(indexed / "d/t.csv", indexed / "d/u.csv")
    (indexed / "d/t.csv").unlink()
    assert_fully_indexed(indexed, f"d/{VIEW}/u.csv")


def test_appending_keeps_the_replicas_of_untouched_blocks(indexed):
    before, more = set(indexed.replicas()), tables.rows(3000, seed=5)
    with (indexed / "d/t.csv").open("ab") as file:
        file.write(more)
    indexed.wait()
    assert len(before & set(indexed.replicas())) >= 3
    got, counts = indexed.job(f"d/{VIEW}/t.csv")
    assert_same(got, naive.view(DATA + more, VIEW))
    assert counts["blocks_index_scanned"] >= 3


def test_an_overwritten_block_does_not_answer_from_its_old_replica(indexed):
    at = DATA.index(b"\n1500,") + 6
    width = DATA.index(b",", at) - at
    with (indexed / "d/t.csv").open("r+b") as file:
        file.seek(at)
        file.write(b"150".rjust(width, b"0"))
    expected = naive.view((indexed / "d/t.csv").read_bytes(), VIEW)
    assert b"\n1500," in expected
    for _ in range(3):
        assert_same(indexed.job(f"d/{VIEW}/t.csv")[0], expected)


def test_rm_drops_one_replica_and_a_job_builds_it_again(indexed):
    indexed.replicas()[1].unlink()
    assert len(indexed.replicas()) == 3
    got, counts = indexed.job(f"d/{VIEW}/t.csv")
    assert_same(got, naive.view(DATA, VIEW))
    assert (counts["blocks_scanned"], counts["replicas_built"]) == (1, 1)


def test_rm_r_empties_pseudo(indexed):
    shell('rm -r "$1"/pseudo/*', indexed)
    assert indexed.replicas() == []
    assert (indexed / "d/t.csv").read_bytes() == DATA


def test_pseudo_cannot_be_written(indexed):
    replica = indexed.replicas()[0]
    for change in (
        lambda: replica.write_bytes(b"x"),
        lambda: (replica.parent / "x").touch(),
        lambda: (indexed / "pseudo/x").mkdir(),
        lambda: replica.rename(indexed / "x"),
        lambda: (indexed / "pseudo").rename(indexed / "x"),
    ):
        with fails_with(errno.EROFS, errno.EACCES, errno.EPERM, errno.EXDEV):
            change()
    assert_fully_indexed(indexed, f"d/{VIEW}/t.csv")


def test_builders_run_only_when_a_core_is_idle(mount):
    mount.put("t.csv", tables.blocks(2, block_size=4 << 20), block_size="4MiB", offer_rate=1)

    def builds_at_idle_priority():
        with suppress(FileNotFoundError, ProcessLookupError):
            for replica in mount.replicas():
                replica.unlink()
            shell('cat "$1"', mount / "@key<9/t.csv")
            threads = map(int, os.listdir(f"/proc/{mount.daemon.pid}/task"))
            return os.SCHED_IDLE in map(os.sched_getscheduler, threads)

    eventually(builds_at_idle_priority, "a builder is seen")


def test_a_file_of_ten_rows_gets_its_index(mount):
    data = tables.HEADER + tables.rows(10)
    view = "@key==" + naive.Table(data).rows[4][0][1]
    mount.put("t.csv", data)
    mount.job(f"{view}/t.csv")
    assert len(mount.replicas("key")) == 1
    assert mount.job(f"{view}/t.csv")[0] == naive.view(data, view)


def test_a_file_that_was_never_waited_for_gets_its_index(mount):
    (mount / "t.csv").write_bytes(DATA)
    eventually(lambda: shell('cat "$1"', mount / VIEW / "t.csv") and mount.replicas(), "it has one")
    assert len(mount.replicas("key")) == 1


@pytest.mark.parametrize("view", ["@key<>5", "@note~abc"])
def test_clauses_that_always_scan_build_nothing(mount, view):
    mount.put("t.csv", DATA, block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    assert mount.job(f"{view}/t.csv")[0] == naive.view(DATA, view)
    assert mount.replicas() == []
