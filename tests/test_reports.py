"""What status, explain, index, get and the files of .liah tell, and the settings behind them."""

import errno
import os
import random
import re

import pytest

from support import naive, tables
from support.checks import fails_with

DATA = tables.blocks(8)
ROWS = DATA.count(b"\n") - 1
COUNTERS = """blocks_scanned blocks_index_scanned blocks_skipped bytes_read indexer_bytes_read
    replicas_built offers_rejected""".split()


@pytest.fixture
def half_indexed(mount):
    mount.put("d/t.csv", DATA, block_size=tables.BLOCK, policy="fixed", offer_rate=0.5)
    mount.job("d/@key<100/t.csv")
    return mount


def test_status_counts_blocks_space_and_use(half_indexed):
    half_indexed.set("d", policy="off")
    half_indexed.job("d/@key<50/t.csv")
    status = half_indexed.report("status", "d")
    (dataset,) = status["datasets"]
    (column,) = dataset["columns"]
    assert [dataset[key] for key in ("path", "files", "blocks")] == ["/d", 1, 8]
    assert dataset["text_bytes"] == len(DATA)
    assert dataset["rows"] in (ROWS, ROWS + 1)
    assert [column[key] for key in ("column", "blocks_indexed", "uses")] == ["key", 4, 4]
    space = sum(replica.stat().st_size for replica in half_indexed.replicas())  # without checksums
    assert column["bytes"] == status["index_bytes"] == pytest.approx(space, rel=0.01)
    assert "key" in half_indexed.liahfs("status", half_indexed / "d").stdout


def test_explain_foretells_the_job_and_offers_nothing(half_indexed):
    view = "d/@key<100/@id>=2500"
    before = half_indexed.replicas()
    plan = half_indexed.accesses(view)
    half_indexed.wait()
    assert half_indexed.replicas() == before
    counts = half_indexed.job(f"{view}/t.csv")[1]
    assert plan["skip"] == counts["blocks_skipped"] == 2
    assert plan["scan"] == counts["blocks_scanned"] > 0
    assert plan["index scan"] == counts["blocks_index_scanned"] > 0


@pytest.mark.parametrize(
    ("settings", "view", "words"),
    [
        ({"policy": "off"}, "@key<100", "policy"),
        ({"min_selectivity": 0.9}, "@key<100", "min_selectivity"),
        ({"index_budget": 1, "offer_rate": 1}, "@key<100", "budget"),
        ({"policy": "fixed", "offer_rate": 0.1}, "@key<100", "offer"),
        ({}, "@note~abc", "~"),
    ],
)
def test_explain_says_why_a_block_has_no_index(mount, settings, view, words):
    mount.put("t.csv", DATA, block_size=tables.BLOCK, **settings)
    mount.job(f"{view}/t.csv")
    (file,) = mount.report("explain", view)["files"]
    reasons = [block["reason"] for block in file["blocks"] if block["access"] == "scan"]
    assert reasons and all(words in reason for reason in reasons), reasons


def test_explain_prints_a_portable_path_with_the_same_rows(half_indexed):
    view = "@country=AK,BL/@key!=5/@day>2024-03-01T10:00"
    portable = half_indexed.report("explain", f"d/{view}")["portable"]
    clauses = portable[portable.index("@") :]
    assert not re.search(r"[,:!*?\[\]{}]|(?<![=<>])=(?!=)", clauses)
    assert (half_indexed / "d" / clauses / "t.csv").read_bytes() == naive.view(DATA, view)


def test_explain_counts_cells_that_cannot_be_compared(mount):
    mount.put("t.csv", b"a,b\n1,x\nNA,y\n,z\nNA,w\n7,v\n")
    (clause,) = mount.report("explain", "@a>0")["clauses"]
    assert (clause["cells_not_compared"], clause["sample"]) == (2, "NA")


@pytest.mark.parametrize(("view", "words"), [("@kye==1", "key"), ("@key=>1", "@key=>1")])
def test_explain_says_why_a_view_is_refused(half_indexed, view, words):
    done = half_indexed.liahfs("explain", half_indexed / "d" / view, check=False)
    assert done.returncode == 1
    assert words in done.stdout + done.stderr


def test_index_builds_and_drops_a_whole_index(half_indexed):
    half_indexed.set("d", policy="off")
    half_indexed.liahfs("index", half_indexed / "d", "country")
    assert half_indexed.accesses("d/@country==AK") == {"index scan": 8}
    half_indexed.liahfs("index", half_indexed / "d", "country", "--drop")
    assert len(half_indexed.replicas()) == len(half_indexed.replicas("key")) == 4


def test_index_refuses_an_unknown_column(half_indexed):
    done = half_indexed.liahfs("index", half_indexed / "d", "contry", check=False)
    assert done.returncode != 0 and "contry" in done.stderr


def test_metrics_are_prometheus_text_and_agree_with_stats(half_indexed):
    stats, samples = half_indexed.stats(), {}
    for line in (half_indexed / ".liah/metrics").read_text().splitlines():
        if not line.startswith("#"):
            name, value = re.fullmatch(r"([a-z_]+)(?:\{.*\})? (\S+)", line).groups()
            samples[name.removeprefix("liahfs_").removesuffix("_total")] = float(value)
    assert {key: samples[key] for key in COUNTERS} == {key: stats[key] for key in COUNTERS}
    assert (stats["blocks_scanned"], stats["replicas_built"]) == (8, 4)


def test_settings_are_inherited_overridden_and_kept(mount):
    mount.put("a/b/t.csv", DATA)
    mount.liahfs("set", mount, "policy=fixed", "offer_rate=0.5")
    mount.liahfs("set", mount / "a/b", "policy=off")
    settings = mount.remount().report("get", "a/b/t.csv")["settings"]
    assert settings["policy"] == {"value": "off", "from": "/a/b"}
    assert settings["offer_rate"] == {"value": "0.5", "from": "/"}
    assert settings["projection"] == {"value": "invisible", "from": None}
    assert os.getxattr(mount / "a/b", "user.liah.policy") == b"off"
    os.removexattr(mount / "a/b", "user.liah.policy")
    assert mount.report("get", "a/b/t.csv")["settings"]["policy"]["value"] == "fixed"


@pytest.mark.parametrize(
    "setting",
    """polcy=off policy=sometimes offer_rate=1.5 offer_rate=-1 offer_rate=nan block_size=1KiB
    block_size=big min_selectivity=2 projection=all date_order=ydm header=maybe target_time=soon
    skip_lines=-1 encoding=klingon index_budget=1GiB""".split(),
)
def test_a_bad_setting_is_refused_and_changes_nothing(module_mount, directory, setting):
    key, value = setting.split("=")
    with fails_with(errno.EINVAL):
        module_mount.set(directory, **{key: value})
    assert key in module_mount.errors().splitlines()[-1]
    done = module_mount.liahfs("set", directory, "decimal=,", setting, check=False)
    assert done.returncode != 0 and key in done.stderr
    assert os.listxattr(directory) == []


def test_explain_does_not_blame_a_clause_that_the_view_lacks(mount):
    mount.put("t.csv", tables.blocks(2), block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    mount.job("@key<50/@other<9000/t.csv")
    (file,) = mount.report("explain", "@other<100")["files"]
    assert "another clause" not in file["blocks"][0]["reason"]


def all_text(count=12_000):
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdefgh", k=9)) for _ in range(3 * count)]
    rows = (",".join(words[at : at + 3]) + "\n" for at in range(0, len(words), 3))
    return ("name,city,note\n" + "".join(rows)).encode()


def test_status_counts_a_column_once_by_name_and_by_position(mount):
    mount.put("t.csv", all_text(), block_size=tables.BLOCK, policy="fixed", offer_rate=0.5)
    mount.job("@2^aa/t.csv")
    mount.job("@city^aa/t.csv")
    assert mount.job("@city^ab/t.csv")[1]["blocks_scanned"] == 0
    (dataset,) = mount.report("status")["datasets"]
    indexed = {column["column"]: column["blocks_indexed"] for column in dataset["columns"]}
    assert indexed["city"] == dataset["blocks"], indexed
