"""How many blocks a job offers, and which."""

import itertools
import math
import time

import pytest

from support import naive, tables
from support.checks import assert_same
from support.command import eventually, shell
from support.race import race

BLOCKS = 20
RATES = pytest.mark.parametrize(("rate", "jobs"), [(0.1, 10), (0.25, 4), (0.5, 2), (1, 1)])


def narrow(job):
    """Another 1% of the rows for each job."""
    return f"@key=={job * 100}..{job * 100 + 99}"


def put_files(mount, count, **settings):
    """Twenty blocks in `count` files."""
    (mount / "d").mkdir()
    mount.set("d", block_size=tables.BLOCK, **settings)
    contents = [tables.blocks(BLOCKS // count, seed) for seed in range(count)]
    for number, data in enumerate(contents):
        (mount / f"d/{number:02}.csv").write_bytes(data)
    mount.wait()
    return contents


@RATES
@pytest.mark.parametrize(
    ("files", "command", "repeated"),
    [
        pytest.param(1, 'cat "$1"/*', False, id="one file"),
        pytest.param(1, 'cat "$1"/*', True, id="repeated"),
        pytest.param(20, 'cat "$1"/*', False, id="many files"),
        pytest.param(10, 'ls -l "$1" >&2; for f in "$1"/*; do cat "$f"; done', True, id="listed"),
        pytest.param(20, 'ls -d "$1"/* | xargs -P8 -n1 cat', False, id="many processes"),
        pytest.param(5, 'ls -d "$1"/* | xargs -P8 -n1 cat', True, id="many processes, repeated"),
    ],
)
def test_a_fixed_rate_completes_the_index_on_schedule(mount, rate, jobs, files, command, repeated):
    contents = [
        naive.Table(data) for data in put_files(mount, files, policy="fixed", offer_rate=rate)
    ]
    for job in range(jobs + 1):
        view = narrow(0 if repeated else job)
        with mount.counting() as counts:
            got = shell(command, mount / "d" / view)
            mount.wait()
        expected = b"".join(table.view(view) for table in contents)
        assert sorted(got.splitlines()) == sorted(expected.splitlines())
        assert len(mount.replicas("key")) == min(job + 1, jobs) * BLOCKS // jobs, f"job {job + 1}"
    assert (counts["blocks_scanned"], counts["blocks_index_scanned"]) == (0, BLOCKS)


@RATES
def test_a_repeated_command_is_a_new_job_without_liahfs_wait(mount, rate, jobs):
    put_files(mount, 4, policy="fixed", offer_rate=rate)
    for job in range(1, jobs + 1):
        shell('cat "$1"/*', mount / "d" / narrow(0))
        due = job * BLOCKS // jobs
        eventually(lambda due=due: len(mount.replicas()) >= due, f"job {job} is indexed", 120)
        assert len(mount.replicas()) == due
    assert mount.stats()["jobs"] == jobs


@pytest.mark.parametrize(("blocks", "rate"), [(7, 0.25), (3, 0.1), (11, 0.5)])
def test_the_share_is_rounded_up(mount, blocks, rate):
    mount.put("t", tables.blocks(blocks), block_size=tables.BLOCK, policy="fixed", offer_rate=rate)
    for job in (1, 2):
        mount.job(f"{narrow(job)}/t")
        assert len(mount.replicas()) == min(blocks, job * math.ceil(blocks * rate))


@pytest.mark.parametrize("settings", [{"policy": "off"}, {"policy": "fixed", "offer_rate": 0}])
def test_indexing_can_be_turned_off(mount, settings):
    put_files(mount, 1, **settings)
    for job in range(3):
        assert mount.job(f"d/{narrow(job)}/00.csv")[1]["blocks_scanned"] == BLOCKS
    assert mount.replicas() == []


def test_plain_reads_offer_nothing(mount):
    put_files(mount, 1, policy="fixed", offer_rate=1)
    assert mount.job("d/00.csv")[1]["blocks_offered"] == 0


@pytest.mark.parametrize("remount", [False, True], ids=["one mount", "remounted after each job"])
def test_eager_from_a_tenth_completes_in_four_jobs(mount, remount):
    data = tables.blocks(BLOCKS, block_size=512 << 10)
    mount.put("t.csv", data, block_size="512KiB", offer_rate=0.1)
    table, progress = naive.Table(data), []
    for job in range(4):
        view = f"@key=={job * 20}..{job * 20 + 19}"
        assert_same(mount.job(f"{view}/t.csv")[0], table.view(view))
        progress.append(len(mount.replicas()))
        if remount:
            mount.remount()
    assert progress[0] == 2
    assert progress[-1] == BLOCKS, progress


def test_eager_spends_a_generous_target_time(mount):
    put_files(mount, 1, offer_rate=0.1, target_time="600s")
    for job in range(2):
        mount.job(f"d/{narrow(job)}/00.csv")
    assert len(mount.replicas()) == BLOCKS


def test_eager_holds_back_under_a_target_time_that_cannot_be_met(mount):
    put_files(mount, 1, offer_rate=0.1, target_time="0.000001s")
    for job in range(4):
        mount.job(f"d/{narrow(job)}/00.csv")
    assert len(mount.replicas()) <= 4 * 2


@pytest.mark.parametrize(("threshold", "offered"), [(0, 6), (0.3, 4), (0.8, 2), (1, 0)])
def test_min_selectivity_offers_the_blocks_in_which_enough_rows_match(mount, threshold, offered):
    """Rows are 64 bytes, so each block has 1,024 of them."""
    shares = [0.1, 0.9, 0.5, 0.9, 0.1, 0.5]
    lines = [f"{int(n < share * 1024)},{n:061}\n" for share in shares for n in range(1024)]
    data = ("hit," + "n" * 59 + "\n" + "".join(lines[1:])).encode()
    settings = {"policy": "fixed", "offer_rate": 1, "min_selectivity": threshold}
    mount.put("t.csv", data, block_size=tables.BLOCK, **settings)
    assert mount.job("@hit==1/t.csv")[0] == naive.view(data, "@hit==1")
    (file,) = mount.report("explain", "@hit==1")["files"]
    replicated = {replica.parent.name for replica in mount.replicas()}
    chosen = [f"blk_{block['block']}" in replicated for block in file["blocks"]]
    assert chosen == [share >= threshold for share in shares]
    assert sum(chosen) == offered


@pytest.mark.parametrize("view", ["@other<9000/@key<50", "@key<50/@other<9000"])
def test_offers_go_to_the_most_selective_column(mount, view):
    put_files(mount, 1, policy="fixed", offer_rate=1)
    mount.job(f"d/{view}/00.csv")
    assert (len(mount.replicas("key")), len(mount.replicas("other"))) == (BLOCKS, 0)


def test_offers_are_built_although_filters_and_new_offers_never_stop(mount):
    mount.put("busy/t.csv", tables.blocks(8), policy="off")
    for number in range(100):
        (mount / f"t{number}.csv").write_bytes(tables.blocks(1))
    mount.wait()
    ids = itertools.count()

    def filter_again():
        (mount / f"busy/@other=={next(ids)}/t.csv").stat()
        time.sleep(0.001)

    def offer_until_one_is_built():
        for number in range(100):
            (mount / f"@key<500/t{number}.csv").read_bytes()
            if mount.stats()["replicas_built"]:
                return
            time.sleep(0.5)
        pytest.fail("no offer was built")

    race([offer_until_one_is_built], [filter_again])
