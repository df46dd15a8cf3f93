"""A file gives the same rows in any dialect, for any write size, block size and index state."""

import errno
import gzip
import io
import os
import random
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support import dialects
from support.checks import assert_same, fails_with

BLOCK = 64 << 10
RECORD_LIMIT = 32 << 20
COLUMN_LIMIT = 16_384


def write_in_pieces(rng, path, data):
    """Appends in writes of one random size, closing the file at a few random bytes."""
    size = rng.choice([61, 4097, BLOCK, 1 << 20])
    stops = sorted(rng.randrange(len(data) + 1) for _ in range(rng.randrange(3)))
    for start, end in zip([0, *stops], [*stops, len(data)], strict=True):
        with path.open("ab", buffering=0) as file:
            for at in range(start, end, size):
                file.write(data[at : min(at + size, end)])


def check_in_every_state(mount, file, data, expected, about=""):
    """Reads the file and its views as written, sealed, partly indexed and indexed."""
    for state in range(4):
        assert_same(file.read_bytes(), data, (state, about))
        for view, rows in expected.items():
            assert_same((file.parent / view / file.name).read_bytes(), rows, (view, state, about))
        mount.wait()


def check_generated(mount, directory, rng, dialect):
    mount.set(directory, block_size=rng.choice([BLOCK, BLOCK + 1, 100_003, 1 << 20]))
    mount.set(directory, policy="fixed", offer_rate=0.5)
    file, rows, data = directory / "t", [], b""
    for head, count in ((dialect.head, 3000), ("", rng.choice([1, 50, 1500]))):
        added = [dialect.row(len(rows) + number) for number in range(count)]
        part = (head + "".join(row.text for row in added)).encode(dialect.encoding)
        write_in_pieces(rng, file, part)
        rows, data = rows + added, data + part
        views = dialects.views(rng, rows)
        expected = {view: dialect.view(filter(keeps, rows)) for view, keeps in views}
        check_in_every_state(mount, file, data, expected, dialect)


@pytest.mark.parametrize(
    "number", [*range(24), *(pytest.param(n, marks=pytest.mark.long) for n in range(24, 300))]
)
def test_generated_dialects(module_mount, directory, seed, number):
    rng = random.Random(seed + number)
    check_generated(module_mount, directory, rng, dialects.Delimited(rng))


@pytest.mark.parametrize("number", range(4))
def test_generated_json_lines(module_mount, directory, seed, number):
    rng = random.Random(seed + number)
    check_generated(module_mount, directory, rng, dialects.JsonLines(rng))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_every_byte_of_a_hard_row_on_a_border(module_mount, directory, encoding):
    """The border is at once a block's size, a write's end and the end of the detected head."""
    module_mount.set(directory, block_size=BLOCK, offer_rate=1)
    header, hard, after = "\ufeffk,note\r\n", '1,"😀""\r\n1,é"\r\n', "2,x\r\n1,y\r\n"
    unit = len("x".encode(encoding))
    filler = f"0,{'x' * 96}\r\n" * (BLOCK // unit // 100 - 1)
    files = {}
    for shift in range(len(hard.encode(encoding)) // unit + len(header) + 3):
        room = (BLOCK - len((header + filler).encode(encoding))) // unit + len(header) + 2 - shift
        files[f"t{shift}"] = f"{header}{filler}0,{'x' * (room - 4)}\r\n{hard}{after}".encode(
            encoding
        )
    for name, data in files.items():
        for part in (data[:BLOCK], data[BLOCK:]):
            with (directory / name).open("ab") as file:
                file.write(part)
    for _ in range(3):
        for name, data in files.items():
            assert_same((directory / name).read_bytes(), data, name)
            assert (directory / "@k==1" / name).read_bytes() == f"{header}{hard}1,y\r\n".encode(
                encoding
            )
        module_mount.wait()


ODD_ROWS = {
    "quoted line break": (b'7,"a\n7,b",1\n', "@note==a%0A7%2Cb"),
    "backslash quotes": (b'7,"say \\"hi\\", ok",1\n', "@note==say%20%22hi%22%2C%20ok"),
    "quote that never closes": (b'7,"open,1\n', "@note==%22open"),
    "quote that closes too early": (b'7,"Big" day,1\n', "@note^%22Big"),
    "CRLF": (b"7,crlf,1\r\n", "@note==crlf/@n==1"),
    "CR": (b"7,cr,1\r", "@note==cr/@n==1"),
    "stray CR": (b"7,a\rb,1\n", "@note==a%0Db/@n==1"),
    "Windows-1252": (b"7,K\xf6ln,1\n", "@note==Köln"),
    "NUL": (b"7,a\0b,1\n", "@note==a%00b"),
    "short": (b"7\n", "@note=="),
    "long": (b"7,x,1,more,cells\n", "@5==cells"),
    "spaces": (b" 7 , wide , 1 \n", "@note==wide"),
    "other spelling": (b'7,x,"1,000.0"\n', "@n==1e3"),
    "word among numbers": (b"7,x,none\n", "@n==none"),
}


@pytest.mark.parametrize("appended", [False, True], ids=["late", "appended"])
@pytest.mark.parametrize("kind", ODD_ROWS)
def test_first_odd_row_in_a_large_file(module_mount, directory, kind, appended):
    odd, view = ODD_ROWS[kind]
    header, last = b"k,note,n\n", b"7,last,2\n"
    plain = b"".join(b"%d,plain text %d,%d\n" % (100 + n, n, n % 999) for n in range(9000))
    module_mount.set(directory, block_size=BLOCK, offer_rate=1)
    file = directory / "t.csv"
    if appended:
        file.write_bytes(header + plain)
        check_in_every_state(module_mount, file, header + plain, {"@k==7": header})
    with file.open("ab") as out:
        out.write((b"" if appended else header + plain) + odd + plain + last)
    expected = {"@k==7": header + odd + last, view: header + odd}
    check_in_every_state(module_mount, file, header + plain + odd + plain + last, expected)


def test_an_append_closes_a_quote_blocks_after_it_opened(module_mount, directory):
    header, rows = b"k,note\n", b"2,plain text\n" * 20_000
    start = header + rows + b'1,"open\n' + rows
    file = module_mount.put(directory / "t.csv", start, block_size=BLOCK, offer_rate=1)
    check_in_every_state(module_mount, file, start, {"@k==1": header + b'1,"open\n'})
    with file.open("ab") as out:
        out.write(b'closed"\n')
    expected = {"@k==1": header + b'1,"open\n' + rows + b'closed"\n', "@k==2": header + rows}
    check_in_every_state(module_mount, file, start + b'closed"\n', expected)


@pytest.mark.parametrize(
    ("cell", "view", "evidence"),
    [(b"1.234", "@v>1000", b"0,5"), (b"05/02/2024", "@v==2024-02-05", b"25/01/2024")],
    ids=["decimal mark", "day order"],
)
def test_late_evidence_settles_earlier_blocks(module_mount, directory, cell, view, evidence):
    start = b"k\tv\n" + b"".join(b"%d\t%s\n" % (n, cell) for n in range(20_000))
    file = module_mount.put(directory / "t.tsv", start, block_size=BLOCK, offer_rate=1)
    module_mount.liahfs("index", file, "v")
    with file.open("ab") as out:
        out.write(b"0\t" + evidence + b"\n")
    check_in_every_state(module_mount, file, start + b"0\t" + evidence + b"\n", {view: start})


def test_generated_access_log(module_mount, directory, seed):
    rng, rows = random.Random(seed), []
    for number in range(4000):
        zone = timezone(timedelta(hours=rng.randrange(-8, 9)))
        time = datetime(2024, 1, 30, tzinfo=UTC) + timedelta(minutes=number)
        status, path = rng.choice([200, 200, 404, 503]), rng.choice(["/", "/api/a", "/b?q=1,2"])
        agent = rng.choice(["", ' "-" "curl/8"', ' "http://x/" "Bot \\"1\\"; a b" 0.02'])
        stamp = time.astimezone(zone).strftime("%d/%b/%Y:%H:%M:%S %z")
        line = f'10.0.{number % 7}.1 - - [{stamp}] "GET {path} HTTP/1.1" {status} {number}{agent}\n'
        rows.append((line.encode(), time, status, path, agent))
    views = {
        "@status==500../@path^%2Fapi": lambda _, status, path, __: (
            status == 503 and path == "/api/a"
        ),
        "@time==2024-01-31": lambda time, *_: time.day == 31,
        "@agent==Bot%20%221%22;%20a%20b": lambda *row: "Bot" in row[-1],
        "@referer==": lambda *row: not row[-1],
    }
    data = b"".join(row[0] for row in rows)
    module_mount.set(directory, block_size=BLOCK, policy="fixed", offer_rate=0.5)
    write_in_pieces(rng, directory / "access.log", data)
    expected = {
        view: b"".join(row[0] for row in rows if keeps(*row[1:])) for view, keeps in views.items()
    }
    check_in_every_state(module_mount, directory / "access.log", data, expected)


def test_files_of_one_directory_differ_in_every_way(module_mount, directory):
    files = {
        "a.csv": (b"city,n\n", b"K\xc3\xb6ln,1\n", b"Bonn,2\n"),
        "year=2024/b": (b"n;extra;City\r\n", b"1,0;x;K\xf6ln\r\n", b"1;y;Kiel\r\n"),
        "year=2024/month=1/c": (b"", b'{"n":1,"city":"K\\u00f6ln"}\n', b'{"city":"Oslo"}\n'),
    }
    for name, (header, match, other) in files.items():
        module_mount.put(directory / name, header + other + match)
    for _ in range(3):
        for name, (header, match, _) in files.items():
            assert (directory / "@city==Köln/@n==1" / name).read_bytes() == header + match
        module_mount.wait()


def zipped(*names):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name in names:
            archive.writestr(name, "k\n1\n")
    return out.getvalue()


def parquet():
    out = io.BytesIO()
    pq.write_table(pa.table({"k": [1]}), out)
    return out.getvalue()


PACKED = {
    "gunzip": gzip.compress(b"k\n1\n"),
    "unzip": zipped("t.csv"),
    "Excel": zipped("[Content_Types].xml", "xl/workbook.xml"),
    "Parquet": parquet(),
    "jq": b'[\n  {"k": 1}\n]\n',
}


@pytest.mark.parametrize("word", PACKED)
def test_a_packed_file_is_named_and_left_out(module_mount, directory, word):
    module_mount.put(directory / "packed.csv", PACKED[word])
    with fails_with(errno.EINVAL):
        os.listdir(directory / "@k==1")
    assert word in module_mount.errors().splitlines()[-1]
    module_mount.put(directory / "t.csv", b"k\n1\n")
    assert os.listdir(directory / "@k==2") == ["t.csv"]
    warning = module_mount.errors().splitlines()[-1]
    assert "packed.csv" in warning and word in warning


def test_a_short_first_row_is_in_views_and_splits_of_a_headerless_file(module_mount, directory):
    rows = [b"k7\n", *(b"k%d,%d,x\n" % (n % 10, n) for n in range(30_000))]
    data, kept = b"".join(rows), [row for row in rows if row.startswith(b"k7")]
    module_mount.set(directory, block_size=BLOCK)
    (directory / "t").write_bytes(data)
    check_in_every_state(module_mount, directory / "t", data, {"@1==k7": b"".join(kept)})
    splits = module_mount.report("splits", directory / "@1==k7")
    lines = b"".join(Path(split["path"]).read_bytes() for split in splits)
    assert sorted(lines.splitlines(keepends=True)) == sorted(kept)


def wide_table(columns):
    names = ",".join(f"c{n}" for n in range(columns))
    return f"{names}\n".encode(), [",".join([str(k)] * columns).encode() + b"\n" for k in range(3)]


def test_tables_at_the_limits(module_mount, directory):
    header, rows = wide_table(COLUMN_LIMIT)
    long = b'1,"' + b"line\n" * (RECORD_LIMIT // 5 - 1) + b'"\n'
    deep = b'{"k":1,"a":' + b"[" * 127 + b"]" * 127 + b"}\n"
    for name, data, view, expected in [
        ("wide", header + b"".join(rows), f"@c{COLUMN_LIMIT - 1}==1", header + rows[1]),
        ("long", b"k,note\n" + long + b"2,x\n", "@k==1", b"k,note\n" + long),
        ("deep", deep + b'{"k":2}\n', "@k==1", deep),
    ]:
        (directory / name).mkdir()
        (directory / name / "t").write_bytes(data)
        check_in_every_state(module_mount, directory / name / "t", data, {view: expected}, name)


PAST_LIMITS = {
    "first record": (lambda: b"x" * (RECORD_LIMIT + 1) + b"\n1\n", "32 MiB"),
    "late record": (lambda: b"k,n\n" + b"1,2\n" * 50_000 + b"x" * (RECORD_LIMIT + 1), "32 MiB"),
    "header": (lambda: wide_table(COLUMN_LIMIT + 1)[0], "16384"),
    "late columns": (lambda: b"k,n\n" + b"1,2\n" * 50_000 + b"1," * 1_000_000 + b"\n", "16384"),
    "nesting": (lambda: b'{"1":1}\n' * 20_000 + b'{"a":' * 1_000_000 + b"\n", "128"),
}


@pytest.mark.parametrize("kind", PAST_LIMITS)
def test_past_a_limit_the_file_is_kept_and_its_view_refused(module_mount, directory, kind):
    make, words = PAST_LIMITS[kind]
    data = make()
    module_mount.set(directory, block_size=BLOCK)
    (directory / "t").write_bytes(data)
    for _ in ("just written", "sealed"):
        assert_same((directory / "t").read_bytes(), data)
        with fails_with(errno.EINVAL):
            (directory / "@1==1" / "t").read_bytes()
        assert words in module_mount.errors().splitlines()[-1]
        module_mount.wait()
