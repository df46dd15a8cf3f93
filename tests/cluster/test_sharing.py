"""Many mounts of one volume."""

import errno
import os
import random
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from support import naive, tables
from support.checks import assert_same, fails_with
from support.command import eventually

VIEW = "@key==100..199"
#: A mount that has been silent for this long is taken for dead.
SHORT_LIVES = {"LIAHFS_LEASE_SECONDS": "4"}


def on_each(nodes, work):
    with ThreadPoolExecutor(len(nodes)) as threads:
        return list(threads.map(work, range(len(nodes)), nodes))


def test_the_next_open_on_any_node_sees_a_closed_write(nodes):
    assert not any((node / "t.csv").exists() for node in nodes)
    for turn, count in enumerate([3000, 3000, 10, 5000, 1]):
        data = tables.HEADER + tables.rows(count, seed=turn)
        (nodes[turn % 3] / "t.csv").write_bytes(data)
        for node in nodes:
            assert (node / "t.csv").stat().st_size == len(data)
            assert_same((node / "t.csv").read_bytes(), data)
            assert_same((node / VIEW / "t.csv").read_bytes(), naive.view(data, VIEW))


@pytest.mark.on("directory")
def test_a_change_that_keeps_size_and_time_is_seen(nodes):
    first, second, _ = nodes
    for data in b"a\n1\n", b"a\n2\n":
        (first / "t.csv").write_bytes(data)
        os.utime(first / "t.csv", (1, 1))
        assert (second / "t.csv").read_bytes() == (second / "@a>0/t.csv").read_bytes() == data


@pytest.mark.on("directory")
def test_names_modes_and_settings_are_seen_at_once(nodes):
    first, second, _ = nodes
    (first / "d").mkdir()
    (first / "d/a").write_bytes(b"x;y,z\n1;2,3\n")
    assert os.listdir(second / "d") == ["a"] and (second / "d/a").exists()
    (first / "d/a").rename(first / "d/b")
    (first / "d/b").chmod(0o600)
    assert os.listdir(second / "d") == ["b"] and not (second / "d/a").exists()
    assert (second / "d/b").stat().st_mode & 0o777 == 0o600
    for delimiter, column in (";", b"x\n1\n"), (",", b"x;y\n1;2\n"):
        first.set("d", delimiter=delimiter, header="true")
        assert (second / "d/@select==1/b").read_bytes() == column


@pytest.mark.on("directory")
def test_appends_in_turn_from_open_files_are_all_kept(nodes):
    files = [os.open(node / "log", os.O_WRONLY | os.O_APPEND | os.O_CREAT) for node in nodes]
    lines = [f"line {number}\n".encode() for number in range(12)]
    try:
        for number, line in enumerate(lines):
            os.write(files[number % 3], line)
            os.fsync(files[number % 3])
    finally:
        for file in files:
            os.close(file)
    assert [(node / "log").read_bytes() for node in nodes] == [b"".join(lines)] * 3


@pytest.mark.on("directory")
def test_racing_appends_are_kept_whole_or_refused(nodes):
    def append(number, node):
        kept = []
        for turn in range(40):
            line = f"{number},{turn}\n".encode()
            try:
                with open(node / "log", "ab", buffering=0) as file:
                    file.write(line)
                kept.append(line)
            except OSError as error:
                assert error.errno == errno.EBUSY
        return kept

    kept = sum(on_each(nodes, append), [])
    assert kept and sorted((nodes[0] / "log").read_bytes().splitlines(True)) == sorted(kept)


def test_a_rename_over_a_file_is_atomic_for_other_nodes(nodes):
    versions = [bytes([number]) * (40_000 + number) for number in range(12)]
    (nodes[0] / "current").write_bytes(versions[0])

    def work(number, node):
        for data in versions[1:] if number == 0 else []:
            (node / "next").write_bytes(data)
            (node / "next").replace(node / "current")
        seen = [0]
        while seen[-1] != len(versions) - 1:
            seen.append(versions.index((node / "current").read_bytes()))
        assert seen == sorted(seen)

    on_each(nodes, work)


@pytest.mark.on("directory")
def test_one_node_wins_each_name_and_no_rename_makes_a_loop(nodes):
    def create(_, node):
        won = []
        for name in range(30):
            with suppress(FileExistsError), open(node / f"f{name}", "x"):
                won.append(name)
        return won

    assert sorted(sum(on_each(nodes, create), [])) == list(range(30))
    for turn in range(15):
        names = f"a{turn}", f"b{turn}"
        for name in names:
            (nodes[0] / name).mkdir()

        def move(number, node, names=names):
            with suppress(OSError):
                (node / names[number]).rename(node / names[1 - number] / "inner")

        on_each(nodes[:2], move)
        (left,) = (name for name in names if (nodes[2] / name).exists())
        assert os.listdir(nodes[2] / left) == ["inner"]


@pytest.mark.on("directory")
def test_a_second_writer_is_refused_until_the_first_closes(nodes):
    first, second, _ = nodes
    (first / "f").write_bytes(b"....")
    with open(first / "f", "r+b", buffering=0) as one, open(second / "f", "r+b", 0) as other:
        one.write(b"11")
        with fails_with(errno.EBUSY):
            os.pwrite(other.fileno(), b"22", 2)
        with fails_with(errno.EBUSY):
            os.truncate(second / "f", 0)
        assert "node1" in second.errors()
        assert (second / "f").read_bytes() == b"...."
        one.close()
        with fails_with(errno.ESTALE):
            os.pwrite(other.fileno(), b"22", 2)
    with open(second / "f", "r+b", buffering=0) as again:
        os.pwrite(again.fileno(), b"22", 2)
    assert [(node / "f").read_bytes() for node in nodes] == [b"1122"] * 3


@pytest.mark.on("directory")
def test_a_writer_keeps_the_file_while_its_writes_are_committed_behind_it(nodes):
    first, second, _ = nodes
    with open(first / "f", "wb", buffering=0) as writer, open(second / "f", "rb", 0) as follower:
        writer.write(b"one")
        assert eventually(follower.read, "the write is committed") == b"one"
        with fails_with(errno.EBUSY):
            (second / "f").write_bytes(b"other")
    (second / "f").write_bytes(b"other")


@pytest.mark.on("directory")
@pytest.mark.parametrize("noticed", ["at close", "in the background"])
def test_a_writer_that_lost_its_lease_is_told(new_nodes, noticed):
    first, second = new_nodes(2, SHORT_LIVES)
    (first / "f").write_bytes(b"....")

    def overwrite():
        with suppress(OSError):
            return (second / "f").write_bytes(b"2222")

    file = os.open(first / "f", os.O_WRONLY)
    os.write(file, b"11")
    first.daemon.send_signal(signal.SIGSTOP)
    try:
        eventually(overwrite, "the frozen node's lease ends")
    finally:
        first.daemon.send_signal(signal.SIGCONT)
        if noticed == "in the background":
            first.wait()
        with fails_with(errno.ESTALE):
            os.close(file)
    assert (first / "f").read_bytes() == (second / "f").read_bytes() == b"2222"


@pytest.mark.parametrize("how", ["unlink", "replace"])
def test_a_reader_keeps_what_another_node_deletes(backend, new_nodes, how):
    first, second = new_nodes(2, SHORT_LIVES | {"LIAHFS_CACHE_SIZE": "0"})
    data = tables.blocks(4, block_size=4 * tables.BLOCK)
    first.put("t.csv", data, block_size=4 * tables.BLOCK)
    kept = set(backend.blobs(first, "data"))
    first.put("witness", random.Random(1).randbytes(100_000))
    witness = set(backend.blobs(first, "data")) - kept

    def gone(blobs):
        first.wait()
        return not blobs & set(backend.blobs(first, "data"))

    with open(second / "t.csv", "rb") as plain, open(second / "@key>=0/t.csv", "rb") as view:
        if how == "replace":
            (first / "new").write_bytes(b"a\n1\n")
            (first / "new").replace(first / "t.csv")
        else:
            (first / "t.csv").unlink()
        # Once a file that was deleted later is gone, this one has had its turn.
        (first / "witness").unlink()
        eventually(lambda: gone(witness), "the unread file is deleted")
        assert_same(plain.read(), data)
        assert_same(view.read(), data)
    eventually(lambda: gone(kept), "the space comes back")


def test_an_index_built_on_one_node_serves_all(nodes):
    data = tables.blocks(6)
    nodes[0].put("t.csv", data, block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    assert nodes[2].accesses(VIEW) == {"scan": 6}
    nodes[1].job(f"{VIEW}/t.csv")
    for node in nodes:
        got, counts = node.job("@key==300..399/t.csv")
        assert_same(got, naive.view(data, "@key==300..399"))
        assert (counts["blocks_index_scanned"], counts["blocks_scanned"]) == (6, 0)


def test_nodes_that_race_for_a_replica_leave_one(backend, nodes):
    data = tables.blocks(12)
    nodes[0].put("t.csv", data, block_size=tables.BLOCK, policy="fixed", offer_rate=1)
    jobs = on_each(nodes, lambda _, node: node.job(f"{VIEW}/t.csv"))
    assert [got for got, _ in jobs] == [naive.view(data, VIEW)] * 3
    assert sum(counts["blocks_offered"] for _, counts in jobs) > 12, "there was no race"
    assert sum(counts["replicas_built"] for _, counts in jobs) == 12
    assert len(nodes[0].replicas()) == len(backend.blobs(nodes[0], "pseudo")) == 12


def test_fsck_and_gc_beside_running_mounts_harm_nothing(nodes):
    first, second, _ = nodes
    data = random.Random(2).randbytes(3 << 20)
    first.set(block_size=tables.BLOCK)
    with open(first / "f", "wb", buffering=0) as file:
        file.write(data)
        second.liahfs("gc", second.store, "--delete")
        second.liahfs("fsck", second.store, "--repair")
    assert_same((second / "f").read_bytes(), data)
