"""Unmodified programs read views and write into the mount."""

import csv
import io
import sys

import duckdb
import pandas
import polars
import pyarrow.csv
import pytest

from support import java
from support.checks import assert_same
from support.command import REPOSITORY, run, shell
from support.flights import awk

VIEW = "@dest==SFO+SEA/@dep_delay==0..600"
CONDITION = '($14 == "SFO" || $14 == "SEA") && $6 != "NA" && $6 >= 0 && $6 <= 600'


@pytest.fixture(scope="module")
def expected(flights):
    return awk(flights.data, CONDITION)


@pytest.fixture
def view(module_mount, directory, flights):
    """A view directory of one file, t.csv, that nothing has looked at yet."""
    module_mount.put(directory / "in/t.csv", flights.data, block_size=flights.block_size)
    return directory / "in" / VIEW


@pytest.mark.parametrize(
    "script",
    [
        'cat "$1"',
        'tail -n 7 "$1"',
        'tail -c 5000 "$1"',
        'tac "$1"',
        'grep JFK "$1"',
        'wc -c <"$1"',
        'cp "$1" "$2/copy" && cat "$2/copy" && rm -f "$2/copy"',
        'tar -cS -C "$(dirname "$1")" t.csv | tar -xO',
        'dd if="$1" bs=1000 skip=9 count=5',
    ],
)
def test_shell_tools(view, expected, folder, script):
    (folder / "t.csv").write_bytes(expected)
    assert_same(shell(script, view / "t.csv", folder), shell(script, folder / "t.csv", folder))


def test_cp_from_a_view_into_the_mount(view, expected, directory):
    run("cp", "-r", view, directory / "copy")
    assert_same((directory / "copy/t.csv").read_bytes(), expected)


def test_mmap(view, expected):
    program = """if True:
        import mmap, sys
        with open(sys.argv[1]) as file:
            sys.stdout.buffer.write(mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ))"""
    assert_same(run(sys.executable, "-c", program, view / "t.csv", text=False).stdout, expected)


def read_with_pandas(view):
    frame = pandas.read_csv(view / "t.csv", dtype=str, keep_default_na=False)
    return [list(frame.columns), *frame.values.tolist()]


def read_with_polars(view):
    frame = polars.scan_csv(view / "*.csv", infer_schema=False).collect()
    return [frame.columns, *map(list, frame.rows())]


def read_with_duckdb(view):
    relation = duckdb.sql(f"from read_csv('{view}/*.csv', all_varchar = true)")
    return [relation.columns, *map(list, relation.fetchall())]


def read_with_pyarrow(view):
    options = pyarrow.csv.ReadOptions(autogenerate_column_names=True)
    table = pyarrow.csv.read_csv(view / "t.csv", options)
    return [list(row.values()) for row in table.to_pylist()]


@pytest.mark.parametrize(
    "read", [read_with_pandas, read_with_polars, read_with_duckdb, read_with_pyarrow]
)
def test_data_frames_read_a_view_in_one_job(module_mount, view, expected, read):
    with module_mount.counting() as counts:
        assert read(view) == list(csv.reader(io.StringIO(expected.decode())))
    assert counts["jobs"] == 1


def test_hadoop_reads_a_view_in_splits_and_writes_into_the_mount(view, expected, directory, folder):
    settings = {
        "mapreduce.input.fileinputformat.split.maxsize": len(expected) // 3,
        "filter.reducers": 2,
    }
    output = directory / "out"
    java.run_local_job(
        "FilterRows", f"file://{view}", f"file://{output}", folder=folder, settings=settings
    )
    assert java.job_output(output) == sorted(expected.splitlines())


def test_hadoop_fails_on_a_view_that_cannot_be_computed(directory, folder):
    (directory / "good.csv").write_bytes(b"item,price\ntea,3\njam,12\n")
    (directory / "bad.csv").write_bytes(b"item,price\ntea,$3\njam,$12\n")
    done = java.run_local_job(
        "FilterRows", f"file://{directory}/@price==5..", folder / "out", folder=folder, check=False
    )
    assert done.returncode != 0 and "bad.csv" in done.stderr
    assert not (folder / "out/_SUCCESS").exists()


def test_spark_reads_a_view_and_writes_into_the_mount(view, expected, directory, folder):
    program = REPOSITORY / "tests/support/spark_copy.py"
    run(sys.executable, program, view, directory / "out", len(expected) // 3, cwd=folder)
    assert java.job_output(directory / "out") == sorted(expected.splitlines()[1:])
