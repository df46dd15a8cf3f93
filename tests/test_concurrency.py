"""Many readers, writers and builders at once."""

import random
import threading
import time
from contextlib import suppress
from functools import cache, partial

import pytest

from support import naive, tables
from support.checks import assert_same
from support.race import race
from support.store import blobs

VERSIONS = [tables.blocks(5, seed) for seed in range(3)]
VIEWS = ["@key<300", "@other<300", "@country==AK+BL", "@key<300/@select==note", "@key>500"]


@cache
def rows(version, view):
    return naive.view(VERSIONS[version], view) if view else VERSIONS[version]


def test_32_readers_and_4_writers_get_right_answers(mount, seed, long):
    """Writers replace their file by rename, so a reader must get one whole version."""
    for name in range(4):
        mount.put(f"d/{name}.csv", VERSIONS[0], block_size=tables.BLOCK, offer_rate=1)
    allowed = {view: [rows(version, view) for version in range(3)] for view in ["", *VIEWS]}

    def reader(rng):
        for _ in range(300 if long else 20):
            view, name = rng.choice(list(allowed)), rng.randrange(4)
            got = (mount / "d" / view / f"{name}.csv").read_bytes()
            assert any(got == version for version in allowed[view]), f"{view}/{name}.csv"

    def writer(name, rng):
        version, view = rng.randrange(3), rng.choice(VIEWS)
        (mount / f"d/.{name}").write_bytes(VERSIONS[version])
        (mount / f"d/.{name}").rename(mount / f"d/{name}.csv")
        assert_same((mount / f"d/{view}/{name}.csv").read_bytes(), rows(version, view))

    race(
        [partial(reader, random.Random(seed + number)) for number in range(32)],
        [partial(writer, name, random.Random(seed - name)) for name in range(4)],
    )


def test_a_view_of_a_growing_file_is_one_of_its_closed_states(mount):
    file = mount.put("log", tables.HEADER + tables.rows(1), block_size=tables.BLOCK, offer_rate=1)
    batches = [tables.rows(100, number) for number in range(100)]
    states = [naive.view(file.read_bytes(), "@key<2000")]
    for batch in batches:
        states.append(states[-1] + naive.view(tables.HEADER + batch, "@key<2000/@noheader"))
    closed, writing = [0], threading.Lock()

    def append():
        for batch in batches:
            with writing, file.open("ab") as tail:
                tail.write(batch)
            closed[0] += 1

    def seal():
        """`liahfs wait` commits open files too, and the kernel passes one write on in parts."""
        with writing:
            mount.wait()
        time.sleep(0.005)

    def read():
        oldest = closed[0]
        got = (mount / "@key<2000/log").read_bytes()
        assert any(got == state for state in states[oldest:])

    race([append], [read, read, seal])


@pytest.mark.parametrize("projection", ["invisible", "lazy"])
def test_views_are_right_while_replicas_are_built_evicted_and_removed(mount, seed, projection):
    settings = {"policy": "fixed", "offer_rate": 1, "projection": projection}
    mount.put("t.csv", VERSIONS[0], block_size=tables.BLOCK, **settings)
    table, rng = naive.Table(VERSIONS[0]), random.Random(seed)

    def reader(column):
        for low in range(0, 6000, 100):
            view = f"@{column}=={low}..{low + 200}" + rng.choice(["", "/@select==id"])
            assert_same((mount / view / "t.csv").read_bytes(), table.view(view), view)

    def disturb():
        mount.set(index_budget=rng.choice(["50KiB", "1GiB"]))
        mount.wait()
        with suppress(FileNotFoundError):
            for replica in mount.replicas()[::2]:
                replica.unlink()

    race([partial(reader, column) for column in ("key", "other") * 2], [disturb])
    assert mount.stats()["replicas_built"] > 10


@pytest.mark.embedded
def test_builders_racing_for_a_replica_leave_one_and_no_stray_file(mount):
    size = 256 << 10
    mount.put("t.csv", tables.blocks(8, block_size=size), block_size=size, offer_rate=1)
    build = partial(mount.liahfs, "index", mount / "t.csv", "key")
    for _ in range(3):
        mount.liahfs("index", mount / "t.csv", "key", "--drop")
        race([build, build, *((mount / f"@key=={n}/t.csv").read_bytes for n in range(4))], [])
        mount.wait()
        assert len(mount.replicas()) == 8
    mount.stop()
    assert len(blobs(mount.store, "pseudo")) == 8
