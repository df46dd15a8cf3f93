"""The speed targets, as ratios between figures of one run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from liahbench import peers
from liahbench.bench import BUDGET, MEMORY
from liahbench.datasets import JOBS
from liahbench.experiments import files, filters, indexing, sequences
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
    "indexed filter": (WARM, INDEXED),
    "first filter": (WARM, FIRST),
    "load": (files.LOAD, files.LIAHFS),
    "sequential read": (files.READ, files.LIAHFS),
}


def row(
    work: str, value: float, at_least: float | None = None, at_most: float | None = None
) -> list[str]:
    """The work, the target, the figure reached and the verdict."""
    if at_least is not None:
        target, met = f"at least {at_least:g}", value >= at_least
    elif at_most is not None:
        target, met = f"at most {at_most:g}", value <= at_most
    else:
        return [work, "", show(value, ""), ""]
    return [work, target, show(value, ""), "met" if met else "**missed**"]


def rows(case: Case, cases: list[Case]) -> Iterator[list[str]]:
    """A row for each target whose figures have been measured."""
    for ratio in RATIOS:
        above, below = (case.median(ratio.table, label) for label in (ratio.above, ratio.below))
        if above and below:
            yield row(ratio.work, above / below, ratio.at_least, ratio.at_most)
    yield from totals(case)
    if space := case.median(files.SPACE, files.LIAHFS):
        yield row("stored size / text", space, at_most=0.5)
    budgets = {figure.experiment: figure.median for figure in case.curves(MEMORY)[BUDGET]}
    peak = max((case.median(MEMORY, name) or 0) / budget for name, budget in budgets.items())
    yield row("peak memory / `--memory`", peak, at_most=1)
    yield from growth(case, cases)


def totals(case: Case) -> Iterator[list[str]]:
    curves = case.curves(sequences.TOTAL)
    ours = [figure.median for figure in curves.get(sequences.LIAHFS, [])]
    for name in filter(curves.__contains__, peers.PEERS):
        theirs = [figure.median for figure in curves[name]]
        behind = max((job for job in range(JOBS + 1) if ours[job] >= theirs[job]), default=0)
        lead = f" (ahead from job {behind + 1})" if behind < JOBS else ""
        yield row(f"load and {JOBS} jobs / {name}{lead}", ours[-1] / theirs[-1], at_most=1)


def growth(case: Case, cases: list[Case]) -> Iterator[list[str]]:
    for other in cases:
        if other.dataset == case.dataset and size_bytes(other) * 10 == size_bytes(case):
            for work, figure in GROWING.items():
                large, small = case.median(*figure), other.median(*figure)
                if large and small:
                    yield row(f"{work} / the same at {other.size}", large / small, at_most=11)


def size_bytes(case: Case) -> float:
    """The size in bytes if it is written with a decimal unit, or else not a number."""
    match = re.fullmatch(r"([\d.]+)([KMGT])B", case.size.upper())
    return float(match[1]) * 1000 ** ("KMGT".index(match[2]) + 1) if match else float("nan")
