"""`liahfs splits`: the schedule, and the files that it names."""

import errno
import os
import random
import shutil
import struct
import time
import zlib
from collections import Counter
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import pytest

from cluster.services.hadoop import NODES
from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import BINARY, eventually, run, shell
from support.mount import Mount

VIEW = "@key==100..199"
FIXED = {"block_size": tables.BLOCK, "policy": "fixed"}


def lines(*contents):
    return sorted(line for content in contents for line in content.splitlines(True))


def read_on(node, driver, split):
    return (node / Path(split["path"]).relative_to(driver.path)).read_bytes()


def run_job(nodes, view):
    """Reads each split on the node that it names. Returns the schedule and the sorted lines."""
    splits = nodes[0].report("splits", view)
    parts = [read_on(nodes[NODES.index(split["hosts"][0])], nodes[0], split) for split in splits]
    for node in nodes:
        node.wait()
    return splits, lines(*parts)


def read_all(splits):
    return [Path(split["path"]).read_bytes() for split in splits]


@pytest.fixture
def local(folder):
    """A mount of an embedded volume."""
    mount = Mount(folder / "store", folder / "mnt")
    try:
        yield mount.start()
    finally:
        mount.close()


@pytest.mark.parametrize("files", [1, 24])
def test_the_offer_rate_holds_across_nodes_and_the_index_is_even(nodes, files):
    contents = [tables.blocks(24 // files, seed) for seed in range(files)]
    nodes[0].set(**FIXED, offer_rate=0.25)
    for number, data in enumerate(contents):
        (nodes[0] / f"{number}.csv").write_bytes(data)
    nodes[0].wait()
    history = []
    for job in range(5):
        view = f"@key=={job * 100}..{job * 100 + 99}"
        splits, got = run_job(nodes, view)
        assert got == lines(*(naive.view(data, view) for data in contents))
        history.append((len(splits), len(nodes[0].replicas())))
        assert all(split["indexed"] or split["blocks"] == 1 for split in splits)
    assert history == [(24, 6), (21, 12), (15, 18), (9, 24), (3, 24)]
    assert [node.stats()["replicas_built"] for node in nodes] == [8, 8, 8]
    assert sorted((s["hosts"], s["blocks"]) for s in splits) == [([name], 8) for name in NODES]


@pytest.mark.on("directory")
def test_eager_indexing_speeds_up_across_nodes(nodes):
    nodes[0].put("t.csv", tables.blocks(30), block_size=tables.BLOCK, offer_rate=0.1)
    run_job(nodes, VIEW)
    assert len(nodes[0].replicas()) == 3
    for _ in range(3):
        run_job(nodes, VIEW)
    assert len(nodes[0].replicas()) == 30


@pytest.mark.on("hdfs")
def test_a_block_goes_to_a_node_that_stores_it(backend, postgres, nodes):
    nodes[0].put("t.csv", tables.blocks(6), **FIXED)
    recorded = postgres.sql(nodes[0].store, "SELECT DISTINCT encode(hosts, 'escape') FROM pieces")
    # Right after a write, the NameNode may not have heard of every copy of every block.
    assert {host for row in recorded if row[0] for host in row[0].split(",")} == set(NODES)
    # As if the cluster were larger than the replication.
    postgres.sql(nodes[0].store, "UPDATE pieces SET hosts = 'node9,node3.example.org,node2'")
    hosts = Counter(split["hosts"][0] for split in nodes[0].report("splits", VIEW))
    assert hosts == {"node2": 3, "node3": 3}


@pytest.mark.on("directory")
def test_a_dead_node_gets_no_split(new_nodes):
    nodes = new_nodes(3, {"LIAHFS_LEASE_SECONDS": "4"})
    data = tables.blocks(6)
    nodes[0].put("t.csv", data, **FIXED, offer_rate=1)
    run_job(nodes, VIEW)
    nodes[2].kill()
    eventually(
        lambda: all(split["hosts"] != ["node3"] for split in nodes[0].report("splits", VIEW)),
        "the node is taken for dead",
    )
    splits, got = run_job(nodes[:2], VIEW)
    assert got == lines(naive.view(data, VIEW)) and all(split["indexed"] for split in splits)


def test_planning_reads_no_blob_and_is_no_job(local):
    local.put("t.csv", tables.blocks(5), **FIXED)
    local.remount()
    with local.counting() as counts:
        splits = local.report("splits", VIEW)
    assert [(split["indexed"], split["blocks"]) for split in splits] == [(False, 1)] * 5
    assert not any(counts[key] for key in ["bytes_read", "upkeep_bytes_read", "jobs"])


@pytest.mark.parametrize(
    "view",
    [VIEW, "@id==1500..2500", "@id<0", "@id<0/@noheader", "@key<300/@select==note+id", "@note~abc"],
)
def test_splits_hold_every_line_once(local, view):
    contents = {
        "d/a.csv": tables.blocks(5),
        "d/no line end.csv": tables.blocks(2, 1)[:-1],
        "d/only header.csv": tables.HEADER,
        "d/x=1/small.csv": tables.HEADER + tables.rows(300, 2),
        "d/x=1/y/b.csv": tables.blocks(3, 3),
    }
    others = {"d/_hidden/c.csv": tables.blocks(1), "d/other.csv": b"p,q\n1,2\n", "d/zero": b"\0"}
    local.set(**FIXED, offer_rate=0.4)
    for name, data in (contents | others).items():
        local.put(name, data)
    os.link(local / "d/a.csv", local / "d/again.csv")
    expected = lines(*(naive.view(data, view) for data in [*contents.values(), tables.blocks(5)]))
    script = """"$1" splits "$2" | xargs -r -d '\\n' -n 1 cat"""
    for _ in range(4):
        assert lines(shell(script, BINARY, local / "d" / view)) == expected
        local.wait()
    one = read_all(local.report("splits", f"d/{view}/a.csv"))
    assert lines(*one) == lines(naive.view(contents["d/a.csv"], view))


def test_a_split_is_a_real_file_and_keeps_byte_order_marks_in_front(local):
    local.set(**FIXED, offer_rate=1)
    for name in "abc":
        local.put(f"plain/{name}", tables.blocks(2))
        local.put(f"marked/{name}", b"\xef\xbb\xbf" + tables.blocks(1))
    read_all(local.report("splits", VIEW))
    local.wait()
    *marked, plain = sorted(local.report("splits", VIEW), key=lambda split: split["path"])
    assert [part.rfind(b"\xef\xbb\xbf") for part in read_all(marked)] == [0, 0, 0]
    expected = naive.view(tables.blocks(2), VIEW) * 3
    assert os.stat(plain["path"]).st_size == len(expected)
    with open(plain["path"], "rb", buffering=0) as file:
        for start in random.Random(0).sample(range(len(expected)), 20):
            assert os.pread(file.fileno(), 3000, start) == expected[start : start + 3000]


def test_a_wide_filter_puts_fewer_blocks_in_a_split(local):
    local.put("t.csv", tables.blocks(12), **FIXED, offer_rate=1)
    local.job(f"{VIEW}/t.csv")
    sizes = [len(local.report("splits", f"@key<{limit}")) for limit in (100, 2000, 9000)]
    assert sizes == [1, 3, 12]


def test_a_schedule_outlives_appends_sealing_and_renames(local):
    data = tables.blocks(3)[:-20]
    file = local.put("t.csv", data, **FIXED)
    splits = local.report("splits", "@key>=0")
    with file.open("ab") as log:
        log.write(b"rest of the line\n" + tables.rows(2000, first=10_000))
    file.rename(local / "u.csv")
    local.wait()
    assert_same(b"".join(read_all(splits)), naive.view(data, "@key>=0"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda file: os.truncate(file, 100_000), "was changed"),
        (
            lambda file: shell('printf 9 | dd of="$1" bs=1 seek=99 conv=notrunc', file),
            "was changed",
        ),
        (lambda file: file.write_bytes(tables.blocks(4, 1)), "was changed"),
        (lambda file: file.unlink(), "removed or replaced"),
        (lambda file: os.setxattr(file, "user.liah.quote", b"'"), "settings were changed"),
    ],
)
def test_a_split_of_another_version_is_there_and_fails_to_open(local, change, cause):
    file = local.put("t.csv", tables.blocks(3), **FIXED)
    splits = local.report("splits", VIEW)
    change(file)
    for split in splits:
        assert os.stat(split["path"]).st_size > 0
        with fails_with(errno.ESTALE):
            read_all([split])
    assert cause in local.errors()


def test_a_split_names_only_files_of_its_own_directory(local):
    local.put("private/t.csv", tables.blocks(1))
    local.put("public/t.csv", tables.blocks(1, 1))
    (split,) = local.report("splits", f"private/{VIEW}")
    with fails_with(errno.ESTALE):
        Path(split["path"].replace("private", "public")).read_bytes()
    assert not Path(split["path"][:-2]).exists()


def test_a_stranger_gets_neither_the_schedule_nor_the_rows_of_a_private_file(local, folder):
    local.remount("--allow-other").set(offer_rate=1)
    local.put("a.csv", b"n,word\n1,open\n2,x\n")
    local.put("b.csv", b"n,word\n1,hush\n2,x\n").chmod(0o600)
    read_all(local.report("splits", "@n==1"))
    local.wait()
    (both,) = local.report("splits", "@n==1")
    assert b"hush" in read_all([both])[0]
    for command in ["cat", both["path"]], [shutil.copy(BINARY, folder), "splits", local / "@n==1"]:
        done = run(*command, user=61002, group=61002, extra_groups=[], cwd="/", check=False)
        assert "Permission denied" in done.stderr and not done.stdout


def test_what_has_no_schedule_says_why(local):
    local.put("d/t.csv", b"price,n\n$12,1\n")
    for path, cause in [
        ("d", "not a view"),
        ("d/@prize==1", '"price"'),
        ("d/@price>5", "$12"),
        ("d/@n==1/absent.csv", "No such file"),
    ]:
        done = local.liahfs("splits", local / path, check=False)
        assert done.returncode != 0 and cause in done.stderr, done.stderr


#: Makes the first block of t.csv into `files` files of `blocks` blocks, half of them indexed.
MULTIPLY = """
CREATE TEMP VIEW copies AS SELECT 1000000::bigint * f AS ino FROM generate_series(1, {files}) f;
CREATE TEMP VIEW blocks AS SELECT ino, b, ino + b AS id FROM copies, generate_series(1, {blocks}) b;
INSERT INTO entries SELECT 1, convert_to(ino || '.csv', 'UTF8'), ino, ino FROM copies;
CREATE TEMP TABLE m AS SELECT * FROM extents WHERE start > 0 ORDER BY start LIMIT 1;
INSERT INTO nodes SELECT c.ino, mode, uid, gid, 1, 0, m.start + m.len * {blocks}, atime, mtime,
    ctime, 1, 1, 0, NULL, shape, 0 FROM copies c, m JOIN nodes n USING (ino);
INSERT INTO extents SELECT b.ino, m.start + m.len * (b - 1), m.len, id, 0 FROM blocks b, m;
INSERT INTO pieces SELECT b.id, b.ino, p.len, stored, blob, summary, hosts
    FROM blocks b, m JOIN pieces p ON p.id = m.piece;
INSERT INTO replicas SELECT b.id, col, b.ino, b.id, 0, 1, worth, uses, built, blob, label,
    convert_to('n' || b.id * 7919 % 1009 % {nodes}, 'UTF8'), info
    FROM blocks b, m JOIN replicas r USING (piece) WHERE (b + b.ino / 1000000) % 2 = 0;
INSERT INTO mounts SELECT 500000 + n, seen, expires + 3600e9, 0, convert_to('n' || n, 'UTF8')
    FROM mounts, generate_series(0, {nodes} - 1) n;
DELETE FROM entries WHERE name = 't.csv';
ANALYZE;
CREATE EXTENSION pg_stat_statements;
"""
#: The statements on every table but those that heartbeats use.
PLANNING_QUERIES = """SELECT SUM(calls) FROM pg_stat_statements
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND query ~ '(entries|nodes|xattrs|extents|pieces|replicas|lessons|small_blobs|meta)'"""


def set_map_sums(postgres, store):
    extents = """SELECT ino, size, start, len, piece, skip FROM extents JOIN nodes USING (ino)
        WHERE ino >= 1000000 ORDER BY ino, start"""
    sums = []
    for (ino, size), rows in groupby(postgres.sql(store, extents), lambda row: row[:2]):
        numbers = [*(int(cell) for row in rows for cell in row[2:]), int(size)]
        sums.append(f"({ino}, {zlib.crc32(struct.pack(f'<{len(numbers)}Q', *numbers))})")
    values = f"(VALUES {','.join(sums)}) AS sums (id, sum)"
    postgres.sql(store, f"UPDATE nodes SET map_sum = sum FROM {values} WHERE ino = id")


@pytest.mark.on("directory")
@pytest.mark.parametrize(
    ("files", "blocks"),
    [
        (1000, 100),
        *(pytest.param(*shape, marks=pytest.mark.long) for shape in [(1, 100_000), (100_000, 1)]),
    ],
)
def test_planning_100_000_blocks_takes_a_handful_of_queries(postgres, mount, files, blocks):
    mount.put("t.csv", tables.blocks(2), **FIXED, offer_rate=1)
    mount.job(f"{VIEW}/t.csv")
    mount.set(offer_rate=0.25)
    # A mount that cannot write has no upkeep to be counted.
    mount.remount("--read-only")
    postgres.sql(mount.store, MULTIPLY.format(files=files, blocks=blocks, nodes=1000))
    set_map_sums(postgres, mount.store)
    postgres.sql(mount.store, "SELECT pg_stat_statements_reset()")
    start = time.monotonic()
    splits = mount.report("splits", VIEW)
    seconds = time.monotonic() - start
    queries = int(postgres.sql(mount.store, PLANNING_QUERIES)[0][0])
    peak = mount.peak_memory()
    print(f"{len(splits)} splits, {queries} queries, {seconds:.1f} s, {peak >> 20} MiB")
    indexed = [split for split in splits if split["indexed"]]
    assert sum(split["blocks"] for split in splits) == 100_000
    assert sum(split["blocks"] for split in indexed) == 50_000 and len(indexed) < 50_000 / 5
    assert sum(split["offers"] for split in splits) == 25_000
    assert queries <= 30 and peak < 1 << 30


BODY = tables.blocks(3)
ROWS = BODY[len(tables.HEADER) :]
SHAPES = {
    "utf16": BODY.decode().encode("utf-16"),
    "cr": BODY.replace(b"\n", b"\r"),
    "crlf": BODY.replace(b"\n", b"\r\n")[:-2],
    "titles": b"Report\n# note\n\n" + BODY,
    "headless": ROWS,
    "text": bytes(BODY.translate(bytes.maketrans(b"0123456789", b"ghijklmopq"))),
    "quoted": BODY.replace(b",n", b',"x\ny",n'),
    "stray quote": BODY.replace(b"\n1500,", b'\n1500,"', 1),
    "blank": BODY.replace(b"0\n", b"0\n\n"),
}
VIEWS = ["@2>g", "@1==2500..", "@1==i", "@4<>'AK'/@noheader", "@select==2+1", "@1==..5"]


@pytest.mark.parametrize("shape", SHAPES)
def test_splits_in_order_are_the_view(local, shape):
    file = local.put("t", SHAPES[shape], block_size=tables.BLOCK, policy="off")
    jobs = {}
    for view in VIEWS:
        with suppress(OSError):
            jobs[view] = (local / view / "t").read_bytes(), local.report("splits", view)
    assert len(jobs) > 2
    with file.open("ab") as log:
        log.write(b'tail"\n' + ROWS)
    local.set(block_size=2 * tables.BLOCK)
    local.wait()
    for view, (expected, splits) in jobs.items():
        assert b"".join(Path(split["path"]).read_bytes() for split in splits) == expected, view
