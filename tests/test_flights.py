"""A table of flights against awk. `--flights=PATH` runs these on the real one."""

import math

import pytest

from support.checks import assert_same
from support.command import run
from support.flights import OTHER_VIEWS, VIEWS, awk


def test_a_copy_compares_equal(mount, folder, flights):
    source = folder / "flights.csv"
    source.write_bytes(flights.data)
    mount.set(block_size=flights.block_size)
    run("cp", source, mount)
    run("cmp", source, mount / "flights.csv")
    mount.wait()
    mount.remount()
    run("cmp", source, mount / "flights.csv")
    (dataset,) = mount.report("status")["datasets"]
    assert dataset["blocks"] == math.ceil(len(flights.data) / flights.block_size)
    assert dataset["stored_bytes"] < dataset["text_bytes"] == len(flights.data)


@pytest.mark.parametrize(("view", "condition"), VIEWS.items())
def test_views_equal_awk_with_no_partial_and_full_index(mount, flights, view, condition):
    mount.put("f/t.csv", flights.data, block_size=flights.block_size, policy="fixed")
    expected = awk(flights.data, condition)
    blocks = math.ceil(len(flights.data) / flights.block_size)
    for job in range(5):
        indexed = min(blocks, job * math.ceil(blocks / 4))
        assert len(mount.replicas()) == indexed
        got, counts = mount.job(f"f/{view}/t.csv")
        assert_same(got, expected, f"job {job + 1}")
        assert counts["blocks_index_scanned"] == indexed
        assert counts["blocks_scanned"] == blocks - indexed
    assert counts["blocks_scanned"] == 0


@pytest.mark.parametrize(("view", "condition"), OTHER_VIEWS.items())
def test_other_views_equal_awk(module_mount, directory, flights, view, condition):
    module_mount.put(
        directory / "t.csv",
        flights.data,
        block_size=flights.block_size,
        policy="fixed",
        offer_rate=0.5,
    )
    expected = awk(flights.data, condition)
    for job in range(3):
        assert_same(module_mount.job(directory / view / "t.csv")[0], expected, f"job {job + 1}")
