"""Which passes count as one job, and what such jobs may evict."""

import random

import pytest

from support import naive, tables
from support.checks import assert_same
from support.command import shell


def put_files(mount, count=20, **settings):
    """One block in each of `count` files."""
    (mount / "d").mkdir()
    mount.set("d", block_size=tables.BLOCK, **settings)
    for number in range(count):
        (mount / f"d/{number:02}.csv").write_bytes(tables.blocks(1, number))
    mount.wait()


def test_a_loop_that_reads_each_file_twice_is_two_jobs_at_most(mount):
    put_files(mount, policy="fixed", offer_rate=0.1)
    shell('for f in "$1"/*; do head -1 "$f"; tail -n +2 "$f"; done', mount / "d/@key<500")
    mount.wait()
    assert len(mount.replicas()) <= 4
    assert mount.stats()["jobs"] <= 2


def test_two_views_read_side_by_side_are_two_jobs(mount):
    put_files(mount, policy="fixed", offer_rate=0.1)
    shell('diff -r "$1"/@key==..99 "$1"/@key==100..199 || true', mount / "d")
    mount.wait()
    assert (mount.stats()["jobs"], len(mount.replicas())) == (2, 4)


def test_one_stray_command_evicts_nothing(mount):
    put_files(mount, policy="fixed", offer_rate=1)
    for number in range(10):
        shell('cat "$1"/*', mount / f"d/@key=={number}00..{number}99")
        mount.wait()
    mount.set(index_budget=mount.report("status")["index_bytes"] * 101 // 100)
    shell('diff -r "$1"/@other==..99 "$1"/@other==100..199 || true', mount / "d")
    mount.wait()
    assert len(mount.replicas("key")) == 20


def readings(count=120_000):
    """A log in time order: it packs far better as it is than sorted on `key` or `other`."""
    rng = random.Random(0)
    rows = (
        f"{n},{1_700_000_000 + n * 10},{n * 512},{rng.randrange(100)},{rng.randrange(100)}\n"
        for n in range(count)
    )
    return ("id,time,offset,key,other\n" + "".join(rows)).encode()


@pytest.mark.parametrize("columns", [["key"], ["key", "other"]], ids=["one", "two"])
def test_replicas_larger_than_their_block_do_not_thrash(mount, columns):
    mount.put("t.csv", readings(), block_size="512KiB", policy="fixed", offer_rate=1)
    mount.set(index_budget="1GiB")
    mount.job("@key==0/t.csv")
    mount.set(index_budget=mount.report("status")["index_bytes"] * 6 // 10)
    for number in range(8):
        mount.job(f"@{columns[number % len(columns)]}=={number}/t.csv")
    with mount.counting() as counts:
        for number in range(10):
            mount.job(f"@{columns[number % len(columns)]}=={number}/t.csv")
    assert counts["replicas_evicted"] <= 2, counts


def test_a_second_filter_obeys_min_selectivity(mount):
    data = tables.blocks(2, block_size=1 << 20)
    mount.put("t.csv", data, block_size="1MiB", index_on_write="key", offer_rate=1)
    mount.set(min_selectivity=0.8)
    view = "@key<4000/@other<20"
    assert_same(mount.job(f"{view}/t.csv")[0], naive.view(data, view))
    assert mount.replicas("other") == []
