"""The speed targets, as ratios between figures of one run."""

from collections.abc import Iterator
from dataclasses import dataclass

from liahbench import peers
from liahbench.bench import BUDGET, MEMORY
from liahbench.datasets import JOBS, size_bytes, tenth
from liahbench.experiments import files, filters, growth, indexing, sequences
from liahbench.results import Case, show


@dataclass(frozen=True)
class Ratio:
    """One figure of a table over another."""

    work: str
    table: str
    above: str
    below: str
    at_least: float | None = None
    at_most: float | None = None


def first_job_cost(share: float, at_most: float) -> Ratio:
    work = f"first job at rate {share:g} / with no indexing"
    return Ratio(
        work, indexing.FIRST_JOB, indexing.rate(share), indexing.NO_INDEXING, None, at_most
    )


WARM, INDEXED, FIRST = filters.WARM, filters.INDEXED, filters.FIRST
RATIOS = [
    Ratio("mawk / indexed filter", WARM, peers.MAWK, INDEXED, at_least=100),
    Ratio("DuckDB on CSV / indexed filter", WARM, peers.DUCKDB_CSV, INDEXED, at_least=80),
    Ratio("indexed filter / sorted ClickHouse", WARM, INDEXED, peers.CLICKHOUSE_SORTED, at_most=1),
    Ratio(
        "indexed filter / sorted ClickHouse with LowCardinality",
        WARM,
        INDEXED,
        peers.CLICKHOUSE_CODED,
        at_most=1,
    ),
    Ratio("first filter / DuckDB on Parquet", WARM, FIRST, peers.DUCKDB_PARQUET, at_most=0.6),
    Ratio("first filter / ripgrep", WARM, FIRST, peers.RIPGREP),
    first_job_cost(0.25, 1.05),
    first_job_cost(1, 1.15),
    Ratio(
        "Hadoop on an indexed view / on a pre-filtered file",
        filters.HADOOP,
        filters.ON_VIEW,
        filters.ON_FILTERED,
        at_most=1.15,
    ),
    Ratio("Hadoop on text / on an indexed view", filters.HADOOP, filters.ON_TEXT, filters.ON_VIEW),
    Ratio("load / DuckDB to Parquet", files.LOAD, files.LIAHFS, peers.DUCKDB_PARQUET, at_most=0.75),
    Ratio("sequential read / bindfs", files.READ, files.LIAHFS, files.BINDFS, at_most=1.5),
    Ratio("small files / bindfs", files.SMALL_FILES, files.LIAHFS, files.BINDFS, at_most=3),
]

GROWING = {
    growth.INDEXED: (WARM, INDEXED),
    growth.FIRST: (WARM, FIRST),
    "load": (files.LOAD, files.LIAHFS),
    growth.READ: (files.READ, files.LIAHFS),
}


@dataclass(frozen=True)
class Outcome:
    """A ratio as measured, and its target if it has one."""

    work: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"at least {self.at_least:g}"
        return "" if self.at_most is None else f"at most {self.at_most:g}"

    @property
    def reached(self) -> str:
        return show(self.value, "") + self.note

    @property
    def missed(self) -> bool:
        return not (self.at_least or 0) <= self.value <= (self.at_most or self.value)


def rows(case: Case, cases: list[Case]) -> Iterator[Outcome]:
    """A row for each target whose figures have been measured."""
    for ratio in RATIOS:
        above, below = (case.median(ratio.table, label) for label in (ratio.above, ratio.below))
        if above and below:
            yield Outcome(ratio.work, above / below, ratio.at_least, ratio.at_most)
    yield from totals(case)
    if space := case.median(files.SPACE, files.LIAHFS):
        yield Outcome("stored size / text", space, at_most=0.5)
    budgets = {figure.experiment: figure.median for figure in case.curves(MEMORY)[BUDGET]}
    peak = max((case.median(MEMORY, name) or 0) / budget for name, budget in budgets.items())
    yield Outcome("peak memory / `--memory`", peak, at_most=1)
    yield from growths(case, cases)


def totals(case: Case) -> Iterator[Outcome]:
    curves = case.curves(sequences.TOTAL)
    ours = [figure.median for figure in curves.get(sequences.LIAHFS, [])]
    for name in filter(curves.__contains__, peers.PEERS):
        theirs = [figure.median for figure in curves[name]]
        behind = max((job for job in range(JOBS + 1) if ours[job] >= theirs[job]), default=0)
        lead = f", ahead from job {behind + 1}" if behind < JOBS else ""
        yield Outcome(f"load and {JOBS} jobs / {name}", ours[-1] / theirs[-1], None, 1, lead)


def growths(case: Case, cases: list[Case]) -> Iterator[Outcome]:
    """From the figures that were measured in turns, or else from those of the two sizes."""
    tenths = [
        other
        for other in cases
        if other.dataset == case.dataset and size_bytes(other.size) * 10 == size_bytes(case.size)
    ]
    for work, figure in GROWING.items():
        large = case.median(growth.GROWTH, growth.label(work, case.size))
        if large:
            small = case.median(growth.GROWTH, growth.label(work, tenth(case.size)))
        else:
            large, small = case.median(*figure), tenths[0].median(*figure) if tenths else None
        if large and small:
            yield Outcome(f"{work} / the same at a tenth of the size", large / small, at_most=11)
