"""Indexes on write, projection, the choice among replicas and the space budget."""

import pyarrow.parquet
import pytest

from support import naive, tables
from support.checks import assert_same

SIZE = 256 << 10
DATA = tables.blocks(6, block_size=SIZE)
TABLE = naive.Table(DATA)
AT_ONCE = {"block_size": SIZE, "policy": "fixed", "offer_rate": 1}


def job(mount, view):
    """Runs a job, checks its bytes and returns its counters."""
    got, counts = mount.job(f"{view}/t.csv")
    assert_same(got, TABLE.view(view), view)
    return counts


def replica_columns(mount):
    """The table's columns that the replicas hold, which must be the same in all."""
    (names,) = {frozenset(pyarrow.parquet.read_schema(path).names) for path in mount.replicas()}
    return names & set(TABLE.names)


def column_status(mount, name):
    (dataset,) = mount.report("status")["datasets"]
    return next(column for column in dataset["columns"] if column["column"] == name)


def test_index_on_write_builds_every_order_from_memory(mount):
    with mount.counting() as counts:
        mount.put("t.csv", DATA, block_size=SIZE, policy="off", index_on_write="key,country")
    assert (len(mount.replicas("key")), len(mount.replicas("country"))) == (6, 6)
    assert counts["indexer_bytes_read"] == 0
    assert column_status(mount, "key")["blocks_pinned"] == 6
    for view in ("@key<100", "@country==AK"):
        assert job(mount, view)["blocks_index_scanned"] == 6
    assert job(mount, "@other<100")["blocks_scanned"] == 6
    assert len(mount.replicas()) == 12


def test_index_on_write_covers_appended_rows(mount):
    half = DATA.index(b"\n", len(DATA) // 2 + 5000) + 1
    file = mount.put("t.csv", DATA[:half], block_size=SIZE, policy="off", index_on_write="key")
    with file.open("ab") as tail:
        tail.write(DATA[half:])
    mount.wait()
    assert job(mount, "@key<100")["blocks_scanned"] == 0


def test_index_on_write_of_a_missing_column_still_stores_the_file(mount):
    file = mount.put("t.csv", DATA, block_size=SIZE, index_on_write="absent,key")
    assert file.read_bytes() == DATA
    assert len(mount.replicas()) == len(mount.replicas("key")) == 6


def test_a_job_that_projects_all_columns_causes_no_extra_reads(mount):
    mount.put("t.csv", DATA, **AT_ONCE)
    counts = job(mount.remount(), "@key<100")
    assert (counts["replicas_built"], counts["indexer_bytes_read"]) == (6, 0)
    assert 0 < counts["bytes_read"] <= 1.2 * mount.report("status")["datasets"][0]["stored_bytes"]


def test_invisible_projection_reads_the_rest_of_offered_blocks_off_the_readers_path(mount):
    view = "@key<100/@select==id"
    mount.put("t.csv", DATA, block_size=SIZE, policy="off")
    stored = mount.report("status")["datasets"][0]["stored_bytes"]
    unindexed = job(mount.remount(), view)
    mount.set(policy="fixed", offer_rate=0.5)
    counts = job(mount.remount(), view)
    assert counts["bytes_read"] <= 1.05 * unindexed["bytes_read"]
    assert 0 < counts["indexer_bytes_read"] <= 0.6 * stored
    assert replica_columns(mount) == set(TABLE.names)
    assert job(mount, "@key<100")["blocks_index_scanned"] == 3


def test_lazy_replicas_answer_what_they_can_and_fill_up(mount):
    mount.put("t.csv", DATA, projection="lazy", **AT_ONCE)
    assert job(mount.remount(), "@key<100/@select==id")["indexer_bytes_read"] == 0
    assert replica_columns(mount) == {"key", "id"}
    assert column_status(mount, "key")["blocks_partial"] == 6
    assert job(mount, "@key==500..599/@select==id+key")["blocks_index_scanned"] == 6

    assert job(mount, "@key<100/@select==day")["blocks_index_scanned"] == 6
    assert replica_columns(mount) == {"key", "id", "day"}

    assert job(mount, "@key<100/@other<5000")["blocks_index_scanned"] == 6
    assert replica_columns(mount) == set(TABLE.names)
    assert column_status(mount, "key")["blocks_partial"] == 0
    assert len(mount.replicas()) == 6


@pytest.mark.parametrize(
    ("view", "best"), [("@key<20/@other<900", "key"), ("@key<900/@other<20", "other")]
)
def test_each_block_uses_its_most_selective_replica(mount, view, best):
    mount.put("t.csv", DATA, block_size=SIZE, policy="off", index_on_write="key,other")
    (file,) = mount.report("explain", view)["files"]
    assert [block["index"] for block in file["blocks"]] == [best] * 6
    job(mount, view)
    assert column_status(mount, best)["uses"] == 6


def test_a_wide_filter_scans_although_there_is_an_index(mount):
    mount.put("t.csv", DATA, block_size=SIZE, policy="off", index_on_write="key")
    assert job(mount, "@key>100")["blocks_scanned"] == 6
    assert job(mount, "@key<100")["blocks_scanned"] == 0


def test_an_index_scan_reads_a_fraction_of_the_block(mount):
    mount.put("t.csv", tables.blocks(2, block_size=4 << 20), block_size="4MiB", policy="off")
    scan = mount.remount().job("@key==10..29/t.csv")[1]["bytes_read"]
    mount.liahfs("index", mount / "t.csv", "key")
    assert 0 < mount.remount().job("@key==10..29/t.csv")[1]["bytes_read"] < scan / 4


@pytest.fixture
def tight(mount):
    """A volume indexed on `key`, whose budget holds one whole index and a little more."""
    mount.put("t.csv", DATA, **AT_ONCE)
    job(mount, "@key<100")
    mount.set(index_budget=mount.report("status")["index_bytes"] * 11 // 10)
    return mount


def assert_within_budget(mount):
    status = mount.report("status")
    assert status["index_bytes"] <= status["index_budget"]
    assert sum(replica.stat().st_size for replica in mount.replicas()) <= status["index_budget"]


def test_the_indexes_follow_a_workload_that_moves(tight):
    for column in ("other", "key"):
        for number in range(15):
            counts = job(tight, f"@{column}=={number * 100}..{number * 100 + 99}")
            assert_within_budget(tight)
        assert counts["blocks_index_scanned"] == len(tight.replicas(column)) == 6
    assert tight.stats()["replicas_evicted"] >= 12


def test_two_hot_columns_do_not_thrash(tight):
    def alternate(rounds):
        for number in rounds:
            for column in ("other", "key"):
                job(tight, f"@{column}=={number * 100}..{number * 100 + 99}")

    alternate(range(5))
    with tight.counting() as counts:
        alternate(range(5, 15))
    assert counts["replicas_built"] <= 2
    assert counts["blocks_index_scanned"] >= 10 * 5
    assert_within_budget(tight)


def test_lowering_the_budget_evicts(tight):
    tight.set(index_budget=tight.report("status")["index_bytes"] // 2)
    tight.wait()
    assert_within_budget(tight)
    assert tight.replicas()
    job(tight, "@key<100")


def test_the_default_budget_is_four_times_the_stored_blocks(mount):
    mount.put("t.csv", DATA, **AT_ONCE)
    status = mount.report("status")
    assert status["index_budget"] == pytest.approx(4 * status["datasets"][0]["stored_bytes"], 0.01)


def test_indexes_made_on_write_are_never_evicted(mount):
    mount.put("t.csv", DATA, index_on_write="key", **AT_ONCE)
    mount.set(index_budget=1)
    for number in range(5):
        job(mount, f"@other=={number}")
    assert len(mount.replicas()) == len(mount.replicas("key")) == 6


@pytest.mark.parametrize("removal", ["rm", "evict", "drop"])
def test_replicas_can_go_in_the_middle_of_a_read(tight, removal):
    view = "@key<1000"
    with (
        (tight / view / "t.csv").open("rb", buffering=0) as reader,
        tight.replicas()[0].open("rb") as replica,
    ):
        start = reader.read(10)
        if removal == "rm":
            for path in tight.replicas():
                path.unlink()
        elif removal == "evict":
            tight.set(index_budget=1)
        else:
            tight.liahfs("index", tight / "t.csv", "key", "--drop")
        tight.wait()
        assert_same(start + reader.read(), TABLE.view(view))
        assert pyarrow.parquet.read_table(replica).num_rows > 1000


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "off"},
        {"policy": "off", "index_on_write": "key,day,country"},
        {"policy": "eager", "offer_rate": 0.1},
        {"policy": "fixed", "offer_rate": 0.5},
        {"policy": "fixed", "offer_rate": 0.5, "projection": "lazy"},
        {"policy": "fixed", "offer_rate": 1, "min_selectivity": 0.02},
        {"policy": "fixed", "offer_rate": 1, "index_budget": "400KiB"},
    ],
    ids=lambda settings: " ".join(f"{key}={value}" for key, value in settings.items()),
)
def test_view_bytes_are_the_same_under_every_strategy(mount, settings):
    """Nothing waits, so replicas are built and evicted while the views are read."""
    mount.put("t.csv", DATA, block_size=tables.BLOCK, **settings)
    for number in range(3):
        for view in (
            f"@key=={number}00..{number + 2}00/@select==note",
            f"@key=={number}00..{number + 2}00",
            f"@day==2024-03-0{number + 1}/@select==id+key/@noheader",
            f"@country==AK+JT/@key>{number}000",
            f"@note^n{number}a",
        ):
            assert_same((mount / view / "t.csv").read_bytes(), TABLE.view(view), view)
