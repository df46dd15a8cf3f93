"""What only blocks of many megabytes meet: large reads, shared scans, the end of a long copy."""

import os
import random
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest

from support import naive
from support.checks import assert_same

MIB = 1 << 20


@cache
def table(size, odd=False):
    """Rows with an address that packs well, and whose length swings within each page."""
    rng, lines, filled = random.Random(size), [b"id,key,amount,address\n"], 0
    while filled < size:
        number = len(lines)
        path = "/section/page" * (9 if number % 256 < 40 else 1)
        address = f"http://www.example.org{path}/{rng.getrandbits(40):x}.html"
        amount = (
            f"{rng.choice(['', '-'])}{rng.randrange(1, 10 ** rng.randrange(1, 13))}.{number % 10}"
        )
        line = f"{number},{rng.randrange(10000)},{amount},{address}\n"
        if odd and number % 1500 == 0:
            line = rng.choice(["\n", f"{number},7\r\n", f'{number},7,1.5,"a\nb",extra\n'])
        lines.append(line.encode())
        filled += len(line)
    return b"".join(lines)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_large_reads_side_by_side_give_the_files_bytes(mount, encoding):
    data = table(12 * MIB, odd=True).decode().encode(encoding)[:-2]
    mount.put("t.csv", data, block_size="8MiB")
    assert_same((mount.remount() / "t.csv").read_bytes(), data)
    rng = random.Random(1)
    ranges = [(rng.randrange(len(data)), rng.randrange(MIB // 2, MIB)) for _ in range(200)]
    file = os.open(mount / "t.csv", os.O_RDONLY | os.O_DIRECT)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = pool.map(lambda range: os.pread(file, range[1], range[0]), ranges)
            for (start, length), got in zip(ranges, found, strict=True):
                assert_same(got, data[start : start + length])
    finally:
        os.close(file)


def test_a_file_of_one_block_is_scanned_by_several_threads_in_order(mount):
    data = table(6 * MIB)
    mount.put("t.csv", data, policy="off")
    views = ["@key<20", "@key<9000", "@id<40000", "@id>50000/@select==address+amount", "@amount<0"]
    for view in views:
        with mount.counting() as counts:
            got = (mount / view / "t.csv").read_bytes()
        assert_same(got, naive.view(data, view))
        assert counts["blocks_scanned"] == 1


@pytest.mark.parametrize("short_by", [0, 9], ids=["at a row's end", "inside a row"])
def test_a_long_copy_can_be_closed_and_go_on(mount, short_by):
    data = table(40 * MIB)
    stop = data.index(b"\n", 22 * MIB) + 1 - short_by
    mount.set(block_size="16MiB", policy="off")
    with (mount / "t.csv").open("wb", buffering=0) as file:
        file.write(data[:stop])
        os.close(os.dup(file.fileno()))
        assert_same((mount / "@key<20/t.csv").read_bytes(), naive.view(data[:stop], "@key<20"))
        file.write(data[stop:])
    mount.kill()
    mount.start()
    mount.wait()
    assert_same((mount / "t.csv").read_bytes(), data)
    assert_same((mount / "@key<20/t.csv").read_bytes(), naive.view(data, "@key<20"))
    assert mount.report("status")["datasets"][0]["stored_bytes"] < len(data) / 2
