"""The tools that people would use instead, each with all cores and writing CSV to a file.

The query engines run inside this process, so their times leave out starting them.
"""

import importlib
import shutil
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import duckdb
import polars

from liahbench.datasets import Dataset, Filter
from liahbench.system import CACHE, liahfs, run


class Peer:
    """One tool on one form of a dataset."""

    #: Whether the tool works on a copy that it has to make first.
    copies = False
    #: Whether it stays running between filters, and so gains from a warm-up.
    resident = True

    def __init__(self, dataset: Dataset, copy: Path) -> None:
        self.dataset = dataset
        self.copy = copy

    def discard(self) -> None:
        """Removes the tool's copy."""
        self.copy.unlink(missing_ok=True)

    def prepare(self) -> None:
        """Makes the tool's copy."""

    def settle(self) -> None:
        """Finishes background work that follows `prepare`. It is not timed."""

    def forget(self) -> None:
        """Empties the tool's own caches."""

    def files(self) -> Path:
        """What a filter reads."""
        return self.copy if self.copies else self.dataset.path

    def select(self, rows: Filter, out: Path) -> None:
        raise NotImplementedError


class Mawk(Peer):
    resident = False

    def select(self, rows: Filter, out: Path) -> None:
        run("mawk", "-F,", f"NR == 1 || {rows.awk}", self.dataset.path, out=out)


class Ripgrep(Peer):
    resident = False

    def select(self, rows: Filter, out: Path) -> None:
        run("rg", "--no-config", "--no-line-number", "-e", rows.pattern, self.files(), out=out)


class DuckDb(Peer):
    def __init__(self, dataset: Dataset, copy: Path, parquet: bool, sort: bool = False) -> None:
        super().__init__(dataset, copy)
        self.copies = parquet
        self.order = f"ORDER BY {dataset.column}" if sort else ""
        self.csv = f"read_csv('{dataset.path}', header = true, columns = {dataset.types})"
        self.database = self.connect()

    def connect(self) -> duckdb.DuckDBPyConnection:
        database = duckdb.connect(config={"temp_directory": f"{self.copy}.spill"})
        database.execute("SET enable_progress_bar = false")
        database.execute("SET preserve_insertion_order = false")
        return database

    def forget(self) -> None:
        self.database.close()
        self.database = self.connect()

    def prepare(self) -> None:
        if self.copies:
            query = f"SELECT * FROM {self.csv} {self.order}"
            self.database.execute(f"COPY ({query}) TO '{self.copy}' (FORMAT parquet)")

    def select(self, rows: Filter, out: Path) -> None:
        source = f"read_parquet('{self.copy}')" if self.copies else self.csv
        query = f"SELECT * FROM {source} WHERE {rows.sql}"
        self.database.execute(f"COPY ({query}) TO '{out}' (FORMAT csv)")


class Polars(Peer):
    def select(self, rows: Filter, out: Path) -> None:
        # Cells that are not compared stay text, which spares Polars parsing them.
        types = {rows.column: polars.Int32} if rows.numeric else {}
        table = polars.scan_csv(self.dataset.path, infer_schema=False, schema_overrides=types)
        table.filter(polars.sql_expr(rows.sql)).sink_csv(out)


CLICKHOUSE_HOME = CACHE / "clickhouse"


@cache
def clickhouse() -> Any:
    """The one session that chdb allows a process."""
    shutil.rmtree(CLICKHOUSE_HOME, ignore_errors=True)
    session = importlib.import_module("chdb.session").Session(str(CLICKHOUSE_HOME))
    session.query("SET output_format_decimal_trailing_zeros = 1")
    session.query("CREATE DATABASE bench")
    return session


class ClickHouse(Peer):
    def __init__(
        self, dataset: Dataset, copy: Path, table: bool, sort: bool = False, coded: bool = False
    ) -> None:
        super().__init__(dataset, copy)
        self.copies = table
        self.name = copy.name
        self.order = dataset.column if sort else "tuple()"
        few = dataset.repetitive_columns if coded else []
        types = dataset.types | dict.fromkeys(few, "LowCardinality(String)")
        self.columns = ", ".join(f"{name} {kind}" for name, kind in types.items())
        self.csv = f"file('{dataset.path}', CSVWithNames, '{self.columns}')"

    def discard(self) -> None:
        if self.copies:
            clickhouse().query(f"DROP TABLE IF EXISTS bench.{self.name} SYNC")

    def prepare(self) -> None:
        if self.copies:
            engine = f"ENGINE = MergeTree ORDER BY {self.order} SETTINGS old_parts_lifetime = 0"
            clickhouse().query(f"CREATE TABLE bench.{self.name} ({self.columns}) {engine}")
            clickhouse().query(f"INSERT INTO bench.{self.name} SELECT * FROM {self.csv}")

    def settle(self) -> None:
        if self.copies:
            clickhouse().query(f"OPTIMIZE TABLE bench.{self.name} FINAL")

    def forget(self) -> None:
        clickhouse().query("SYSTEM DROP MARK CACHE")

    def files(self) -> Path:
        if not self.copies:
            return self.dataset.path
        # A settled table is one part.
        query = f"SELECT path FROM system.parts WHERE active AND table = '{self.name}'"
        return Path(str(clickhouse().query(query, "TSVRaw")).strip())

    def select(self, rows: Filter, out: Path) -> None:
        source = f"bench.{self.name}" if self.copies else self.csv
        result = clickhouse().query(f"SELECT * FROM {source} WHERE {rows.sql}", "CSVWithNames")
        out.write_bytes(result.bytes())


MAWK = "mawk"
RIPGREP = "ripgrep"
DUCKDB_CSV = "DuckDB, CSV"
DUCKDB_PARQUET = "DuckDB, Parquet"
CLICKHOUSE_SORTED = "ClickHouse, sorted table"
#: Faster to filter, and slower to load.
CLICKHOUSE_CODED = "ClickHouse, sorted, LowCardinality"

PEERS: dict[str, Callable[[Dataset, Path], Peer]] = {
    MAWK: Mawk,
    RIPGREP: Ripgrep,
    DUCKDB_CSV: partial(DuckDb, parquet=False),
    DUCKDB_PARQUET: partial(DuckDb, parquet=True),
    "DuckDB, sorted Parquet": partial(DuckDb, parquet=True, sort=True),
    "Polars, CSV": Polars,
    "ClickHouse, CSV": partial(ClickHouse, table=False),
    "ClickHouse, table": partial(ClickHouse, table=True),
    CLICKHOUSE_SORTED: partial(ClickHouse, table=True, sort=True),
    CLICKHOUSE_CODED: partial(ClickHouse, table=True, sort=True, coded=True),
}


def versions() -> str:
    programs = [liahfs("--version"), run("mawk", "-W", "version")]
    programs += [run(program, "--version") for program in ("rg", "bindfs")]
    names = [" ".join(text.split()[:2]) for text in programs]
    names += [f"{name} {metadata.version(name)}" for name in ("duckdb", "polars", "chdb")]
    return ", ".join(names)
