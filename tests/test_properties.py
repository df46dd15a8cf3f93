"""Seeded properties: any bytes read back, and a view equals the naive filter."""

import os
import random
from datetime import datetime, timedelta
from urllib.parse import quote

import pytest

from support import naive, tables
from support.checks import assert_same
from support.race import race

#: Cells that a typed column could print back differently.
SPELLINGS = (
    """0 -0 +1 007 1.0 1.50 .5 5. 1e5 1E5 -0.00 9223372036854775807 9223372036854775808
    -9223372036854775808 0x10 NaN 1_000 2024-02-30 2024-1-1 0000-00-00 2024-01-31T10:00:00Z
    ٣ "1" ""  "a""b" "a,b" 'a'""".encode().split()
    + [b"", b" 1", b"1 "]
)
SYNTAX = [
    b",",
    b"\t",
    b";",
    b'"',
    b'""',
    b'\\"',
    b"\n",
    b"\r\n",
    b"\r",
    b" ",
    b"a",
    b"12",
    b"\xc3\xa9",
]
WORDS = ["", "NA", "a", "ab", "abc", "B", "é", "z", "日本", "a,b", 'say "hi"', "two\nlines", "10"]


def odd_cells(rng, size):
    columns, rarity = rng.randrange(1, 6), rng.choice([1, 0.1, 0.001])
    end = rng.choice([b"\n", b"\r\n"])

    def cell():
        return rng.choice(SPELLINGS) if rng.random() < rarity else b"%d" % rng.randrange(999)

    return b"".join(b",".join(cell() for _ in range(columns)) + end for _ in range(size // 16))


def damaged_table(rng, size):
    data = bytearray(tables.blocks(6)[:size])
    for _ in range(rng.randrange(8)):
        at = rng.randrange(len(data) + 1)
        data[at:at] = rng.choice([*SYNTAX, b"\0", b"\xff"])
    return bytes(data)


CONTENTS = [
    odd_cells,
    damaged_table,
    lambda rng, size: rng.randbytes(size),
    lambda rng, size: b"".join(rng.choices(SYNTAX, k=size // 2)),
    lambda rng, size: rng.choice([*SYNTAX, b"\0"]) * size,
    lambda rng, size: tables.blocks(6)[: size // 2].decode().encode("utf-16"),
    lambda rng, size: b"\xef\xbb\xbf" + odd_cells(rng, size),
]


def write_in_pieces(rng, path, data):
    """Writes with random sizes, and now and then closes the file and appends."""
    path.touch()
    position, largest = 0, rng.choice([5000, 70_000, 1 << 20])
    while position < len(data):
        with path.open("ab", buffering=0) as file:
            for _ in range(rng.randrange(1, 60)):
                position += file.write(data[position : position + rng.randrange(1, largest)])


@pytest.mark.parametrize("number", range(4))
def test_arbitrary_bytes_read_back(mount, seed, long, number):
    rng, files = random.Random(seed + number), {}
    mount.set(block_size=rng.choice([tables.BLOCK, tables.BLOCK + 1, 100_000]))
    for name in range(300 if long else 25):
        size = rng.choice(
            [rng.randrange(40), tables.BLOCK + rng.randrange(-2, 3), rng.randrange(300_000)]
        )
        parts = rng.choices(CONTENTS, k=rng.choice([1, 1, 2]))
        files[name] = b"".join(content(rng, size) for content in parts)
        write_in_pieces(rng, mount / str(name), files[name])
        assert_same((mount / str(name)).read_bytes(), files[name], f"file {name}, just written")
    mount.wait()
    mount.remount()
    for name, data in files.items():
        with (mount / str(name)).open("rb", buffering=0) as file:
            offset = file.seek(rng.randrange(len(data) + 1))
            assert_same(file.read(999), data[offset : offset + 999], f"file {name} at {offset}")
        assert_same((mount / str(name)).read_bytes(), data, f"file {name}, sealed")


def outcome(path):
    try:
        return path.read_bytes()
    except OSError as error:
        return os.strerror(error.errno).encode()


def edit(rng, path, data):
    """Makes the same random edit to a file and to a bytearray."""
    border = rng.randrange(5) * tables.BLOCK + rng.randrange(99)
    at = min(rng.choice([rng.randrange(len(data) + 1), border, len(data), len(data)]), len(data))
    if rng.random() < 0.1:
        del data[max(at, 50) :]
        os.truncate(path, len(data))
        return
    piece = rng.choice(
        [rng.choice(SYNTAX), rng.choice(SPELLINGS), tables.rows(rng.randrange(900), at)]
    )
    data[at : at + len(piece)] = piece
    with path.open("r+b") as file:
        file.seek(at)
        file.write(piece)


@pytest.mark.parametrize("number", range(3))
def test_after_any_edits_views_equal_those_of_a_fresh_copy(mount, seed, long, number):
    """The edited file is sealed and indexed all the while; the copy is one unindexed block."""
    rng, data = random.Random(seed + number), bytearray(tables.blocks(4))
    edited = mount.put("edited/t", data, block_size=tables.BLOCK, offer_rate=1)
    fresh = mount.put("fresh/t", data, policy="off")

    def steps():
        for step in range(1000 if long else 60):
            edit(rng, edited, data)
            fresh.write_bytes(data)
            assert_same(edited.read_bytes(), data, f"step {step}")
            for view in ("@2<500", "@4==AK/@select==1+6", "@5==2024-03-01..2024-03-09", "@1<>1"):
                got, expected = (outcome(file.parent / view / "t") for file in (edited, fresh))
                assert_same(got, expected, f"step {step}, {view}")

    race([steps], [mount.wait])


def moment(rng):
    return datetime(2024, 2, 1) + timedelta(minutes=rng.randrange(60 * 24 * 60))


#: How to draw a cell of each column; `serial` rises through the file, so blocks can be skipped.
COLUMNS = {
    "serial": lambda rng, row: str(row),
    "whole": lambda rng, row: str(rng.randrange(-300, 300)),
    "price": lambda rng, row: f"{rng.randrange(-9999, 9999) / 100:.2f}",
    "mixed": lambda rng, row: rng.choice(["{}", "{}.0", "0{}", "+{}", "{}e1"]).format(
        rng.randrange(200)
    ),
    "huge": lambda rng, row: str(10**19 + rng.randrange(500)),
    "day": lambda rng, row: str(moment(rng).date()),
    "time": lambda rng, row: (
        moment(rng).isoformat(rng.choice("T ")) + rng.choice(["", "Z", "+05:30"])
    ),
    "word": lambda rng, row: rng.choice(WORDS) + rng.choice(["", *"abcdefgh"]),
}


def random_table(rng, delimiter):
    gaps, quoting = rng.choice([0, 0.0005, 0.1]), rng.choice([0, 0, 0.01, 1])
    end = rng.choice(["\n", "\r\n"])

    def stored(text):
        needs_quotes = any(special in text for special in (delimiter, '"', "\n"))
        return (
            '"' + text.replace('"', '""') + '"' if needs_quotes or rng.random() < quoting else text
        )

    lines = [delimiter.join(COLUMNS)]
    for row in range(rng.choice([50, 3000, 6000])):
        cells = (
            rng.choice(["", "NA"]) if rng.random() < gaps else draw(rng, row)
            for draw in COLUMNS.values()
        )
        lines.append(delimiter.join(map(stored, cells)))
    return (end.join(lines) + rng.choice([end, ""])).encode()


def random_clause(rng, table):
    column = rng.choice(table.names)

    def cell():
        present = naive.content(rng.choice(table.rows)[0][table.column(column)])
        return present if present not in ("", "NA") else COLUMNS[column](rng, 0)

    def text(value):
        return f"'{quote(value, safe='')}'"

    if column == "word" or rng.random() < 0.2:
        low, high = map(text, sorted([cell(), cell()]))
        part = text(cell()[: rng.randrange(1, 12)] or "a")
        extra = [f"^{part}", f"~{part}", "==", "==NA"]
    else:
        kind = naive.as_time if column in ("day", "time") else naive.as_number
        values = sorted((cell().replace(" ", "T").lstrip("+") for _ in range(12)), key=kind)
        at = rng.randrange(11)
        low, high = (quote(value) for value in values[at : at + 2])
        extra = [f"=={low[:10]}"] if column == "time" else []
    forms = [f"=={low}", f"=={low}+{high}", f"=={low}..{high}", f"==..{low}", f"=={high}.."]
    forms += [f"<>{low}", f"<{low}", f"<={low}", f">{high}", f">={high}"]
    return f"@{column}{rng.choice(forms + extra)}"


def random_view(rng, table):
    clauses = [random_clause(rng, table) for _ in range(rng.choice([1, 1, 2]))]
    if rng.random() < 0.3:
        clauses.append("@select==" + "+".join(rng.sample(list(COLUMNS), rng.randrange(2, 5))))
    if rng.random() < 0.1:
        clauses.append("@noheader")
    return "/".join(clauses)


@pytest.mark.parametrize("number", range(10))
def test_a_view_equals_the_naive_filter(mount, seed, long, number):
    rng = random.Random(seed + number)
    delimiter = rng.choice(",,\t")
    data = random_table(rng, delimiter)
    table = naive.Table(data, delimiter)
    mount.set(
        block_size=rng.choice([tables.BLOCK, rng.randrange(tables.BLOCK, 300_000), "64MiB"]),
        policy="fixed",
        offer_rate=rng.choice([0.3, 1]),
        projection=rng.choice(["invisible", "lazy"]),
        index_budget="1GiB",
    )
    write_in_pieces(rng, mount / "t", data)
    for step in range(1000 if long else 80):
        view = random_view(rng, table)
        assert_same((mount / view / "t").read_bytes(), table.view(view), f"step {step}, {view}")
        if step % 10 == 5:
            mount.wait()
            for replica in mount.replicas():
                if rng.random() < 0.1:
                    replica.unlink(missing_ok=True)
    assert mount.stats()["replicas_built"] > 0
