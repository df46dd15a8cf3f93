"""JSON keys that are too rare to get a column when their block is written."""

import json

import pytest

from support.checks import assert_same
from support.command import shell


def json_lines(records):
    return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records).encode()


def sparse_records(count=40_000):
    """Short rows with 200 rare keys, the last of which is `rare`, in one late row."""
    records = [{"id": n, "k": n * 7919 % 1000} for n in range(count)]
    for n in range(0, count, 20):
        records[n][f"x{n // 20 % 200}"] = 1
    records[count - 5]["rare"] = 1
    return records


@pytest.mark.parametrize("block_size", ["64KiB", "64MiB"])
def test_a_rare_key_is_found_ignoring_case_at_any_block_size(mount, block_size):
    records = sparse_records()
    mount.put("t.json", json_lines(records), block_size=block_size)
    assert_same(mount.job("@RARE==1/t.json")[0], json_lines(records[-5:-4]))


def test_a_rare_key_gets_its_index(mount):
    mount.put("t.json", json_lines(sparse_records()), policy="fixed", offer_rate=1)
    for _ in range(2):
        counts = mount.job("@rare==1/t.json")[1]
    assert counts["blocks_scanned"] == 0, mount.report("explain", "@rare==1")["files"]


def test_liahfs_index_knows_a_rare_key(mount):
    mount.put("t.json", json_lines(sparse_records()))
    assert mount.job("@rare==1/t.json")[0]
    mount.liahfs("index", mount / "t.json", "rare")


def test_listing_a_view_on_a_rare_key_reads_no_block(mount):
    mount.put("t.json", json_lines(sparse_records()))
    with mount.remount().counting() as counts:
        shell('ls "$1"', mount / "@rare==1")
    assert counts["bytes_read"] == 0


def test_selecting_a_rare_key_still_uses_the_index(mount):
    mount.put("t.json", json_lines(sparse_records()), policy="off", index_on_write="k")
    assert mount.job("@k==5/t.json")[1]["blocks_scanned"] == 0
    assert mount.job("@k==5/@select==id+rare/t.json")[1]["blocks_scanned"] == 0
