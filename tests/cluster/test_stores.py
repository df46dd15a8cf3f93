"""What is particular to each blob store."""

import errno
import os
import random
import re
from pathlib import Path

import pytest

from cluster.services.hadoop import NODES
from cluster.services.s3 import BUCKET
from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually

VIEW = "@key==100..199"
NO_CACHE = {"LIAHFS_CACHE_SIZE": "0"}
#: Large enough not to be kept in the catalog.
BLOCK = 4 * tables.BLOCK


def put_table(node, blocks):
    data = tables.blocks(blocks, block_size=BLOCK)
    node.put("t.csv", data, block_size=BLOCK, policy="fixed", offer_rate=1)
    return data


@pytest.fixture
def s3_ranges(backend):
    """The length of each ranged request that reaches S3."""
    lengths = []

    def note(chunk):
        found = re.findall(rb"range: bytes=(\d+)-(\d+)", chunk)
        lengths.extend(int(last) - int(first) + 1 for first, last in found)

    backend.store.relay.requests = note
    yield lengths
    backend.store.relay.requests = None


def test_a_large_file_reads_back_on_another_node(new_nodes):
    first, second = new_nodes(2)
    data = random.Random(0).randbytes(40 << 20)
    (first / "f").write_bytes(data)
    assert_same((second / "f").read_bytes(), data)


@pytest.mark.on("s3")
def test_a_large_blob_goes_up_in_parts(backend, mount):
    rng = random.Random(0)
    data = b"a,b\n" + b"".join(b"1,%s\n" % rng.randbytes(2000).hex().encode() for _ in range(12000))
    mount.put("t.csv", data)
    client = backend.store.client
    tags = [client.head_object(Bucket=BUCKET, Key=k)["ETag"] for k in backend.blobs(mount, "data")]
    assert any("-" in tag for tag in tags), "S3 marks an object of several parts with a dash"
    assert not client.list_multipart_uploads(Bucket=BUCKET).get("Uploads")
    assert_same((mount.remount() / "t.csv").read_bytes(), data)


@pytest.mark.on("s3")
def test_reads_are_ranged_coalesced_and_cached_within_bounds(new_nodes, folder, s3_ranges):
    cache = folder / "cache"
    cache.mkdir()
    first, second = new_nodes(2, {"LIAHFS_CACHE_DIR": str(cache), "LIAHFS_CACHE_SIZE": "16MiB"})
    data = random.Random(0).randbytes(32 << 20)
    first.put("f", data)
    s3_ranges.clear()
    with open(second / "f", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        assert os.pread(file.fileno(), 10, 9_000_000) == data[9_000_000:9_000_010]
        assert 0 < sum(s3_ranges) <= 2 << 20
        assert_same(file.read(), data)
        assert sum(s3_ranges) < 1.25 * len(data) and len(s3_ranges) < 100
        s3_ranges.clear()
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert_same(os.pread(file.fileno(), 4 << 20, 28 << 20), data[28 << 20 :])
        assert s3_ranges == []
    descriptors = Path(f"/proc/{second.daemon.pid}/fd").iterdir()
    (held,) = (path for path in descriptors if str(path.resolve()).startswith(str(cache)))
    assert 8 << 20 < held.stat().st_size <= 16 << 20


@pytest.mark.on(long=["s3"])
def test_gc_sees_past_the_first_page_of_a_listing(backend, mount):
    mount.put("f", random.Random(0).randbytes(100_000))
    (real,) = backend.blobs(mount, "data")
    with mount.unmounted() as store:
        # Ids that were given out and are in use no more.
        for number in range(1001):
            key = f"{real.split('/data/')[0]}/data/{number:04}/2.raw"
            backend.store.client.put_object(Bucket=BUCKET, Key=key, Body=b"x")
        assert "1001" in mount.liahfs("gc", store).stdout.replace(",", "")


@pytest.mark.on("hdfs")
def test_a_replica_has_one_copy_on_the_node_that_built_it(backend, nodes):
    put_table(nodes[0], 4)
    nodes[1].job(f"{VIEW}/t.csv")
    hosts = backend.store.hosts
    assert [hosts(path) for path in backend.blobs(nodes[0], "pseudo")] == [["node2"]] * 4
    assert {tuple(hosts(path)) for path in backend.blobs(nodes[0], "data")} == {tuple(NODES)}


@pytest.mark.on("hdfs")
def test_a_lost_datanode_costs_only_its_replicas(backend, new_nodes):
    first, second, third = new_nodes(3, NO_CACHE)
    data = put_table(first, 4)
    third.job(f"{VIEW}/t.csv")
    assert len(first.replicas()) == 4
    backend.store.servers["node3"].kill()
    try:
        got, counts = first.job(f"{VIEW}/t.csv")
        assert_same(got, naive.view(data, VIEW))
        assert (counts["replicas_damaged"], counts["blocks_scanned"]) == (4, 4)
        (first / "copy").write_bytes(data)
        assert_same((second / "copy").read_bytes(), data)
        first.job("@key==200..299/t.csv")
        got, counts = second.job("@key==300..399/t.csv")
        assert_same(got, naive.view(data, "@key==300..399"))
        assert counts["blocks_index_scanned"] == 4
    finally:
        backend.store.start()
    paths = backend.blobs(first, "data")
    eventually(lambda: all(backend.store.hosts(p) == NODES for p in paths), "all have three copies")


def test_a_missing_blob_is_rebuilt_from_a_replica_or_is_eio(backend, new_nodes):
    first, second = new_nodes(2, NO_CACHE)
    data = put_table(first, 2)
    first.job(f"{VIEW}/t.csv")
    first.put("noise", random.Random(0).randbytes(100_000))
    for blob in backend.blobs(first, "data"):
        backend.store.delete(blob)
    assert_same((second / "t.csv").read_bytes(), data)
    with fails_with(errno.EIO):
        (second / "noise").read_bytes()
    assert "missing" in second.errors()


def test_a_lost_database_is_restored_from_the_blob_store(backend, postgres, mount, new_mount):
    data = put_table(mount, 3)
    mount.stop()
    fresh = postgres.url(postgres.new_database())
    mount.liahfs("restore", fresh, "--blobs", backend.blob_urls[mount.store])
    assert_same((new_mount(store=fresh) / "t.csv").read_bytes(), data)
