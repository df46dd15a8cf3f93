"""One filter at a time, with no index and with a whole one, beside the peers."""

from pathlib import Path

from liahbench import hadoop
from liahbench.bench import Bench
from liahbench.datasets import Filter
from liahbench.peers import DUCKDB_PARQUET
from liahbench.system import evict, run

WARM = "Filter of 0.2%, warm cache"
COLD = "Filter of 0.2%, cold cache"
SELECTIVITY = "Filter by share of rows kept (%)"
HADOOP = "Hadoop job, filter of 0.2%"

INDEXED = "liahfs, index complete"
FIRST = "liahfs, first filter"
SCAN = "liahfs, no index"
ON_VIEW = "on an indexed view"
ON_FILTERED = "on a pre-filtered file"
ON_TEXT = "on the text"

SHARES = [0, 0.0001, 0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 1]


def chosen(bench: Bench, repeats: int) -> tuple[Filter, list[Filter]]:
    """A filter to warm up with and those to time, their answers known beforehand."""
    warm_up, *measured = bench.dataset.narrow[: repeats + 1]
    for rows in measured:
        bench.answers.learn(rows)
    return warm_up, measured


def warm(bench: Bench) -> None:
    """a 0.2% range, another each time: the first filter, with a whole index, and every peer"""
    warm_up, measured = chosen(bench, bench.options.repeats)
    with bench.loaded() as mount:
        mount.index(bench.dataset.column)
        mount.cat(warm_up, bench.out)
        for rows in measured:
            bench.record_filter(WARM, INDEXED, mount.cat(rows, bench.out), rows)
    for rows in measured:
        with bench.loaded() as mount:
            bench.record_filter(WARM, FIRST, mount.cat(rows, bench.out), rows)
    for name in bench.peer_names():
        peer = bench.peer(name)
        bench.select(peer, warm_up)
        for rows in measured:
            bench.record_filter(WARM, name, bench.select(peer, rows), rows)


def cold(bench: Bench) -> None:
    """the same on a new mount each time, with the data dropped from the page cache"""
    # Not the warm experiment's filters, whose rows an engine may have kept.
    measured = bench.dataset.narrow[-bench.options.trials :]
    with bench.loaded() as mount:
        mount.index(bench.dataset.column)
        for rows in measured:
            mount.stop()
            evict(mount.store)
            mount.start()
            bench.record_filter(COLD, INDEXED, mount.cat(rows, bench.out), rows)
    for rows in measured:
        with bench.loaded() as mount:
            evict(mount.store / "blobs")
            bench.record_filter(COLD, FIRST, mount.cat(rows, bench.out), rows)
    for name in bench.peer_names():
        peer = bench.peer(name)
        for rows in measured:
            evict(peer.files())
            bench.record_filter(COLD, name, bench.select(peer, rows), rows)
        warm_again(peer.files())
    warm_again(bench.work / "pristine")


def warm_again(path: Path) -> None:
    run("find", path, "-type", "f", "-exec", "cksum", "{}", "+")


def selectivity(bench: Bench) -> None:
    """from one row to all of them, with a whole index and with none, beside DuckDB on Parquet"""
    sweep = bench.dataset.sweep(SHARES)
    (warm_up,) = bench.dataset.sweep([0.003])
    counts = {rows: bench.answers.learn(rows)[0] for rows in sweep}
    percent = {rows: 100 * count / counts[sweep[-1]] for rows, count in counts.items()}
    for label in (INDEXED, SCAN):
        with bench.loaded(policy="off") as mount:
            if label == INDEXED:
                mount.index(bench.dataset.unique_column)
            for _ in range(bench.options.trials):
                mount.remount()
                mount.cat(warm_up, bench.out)
                for rows, x in percent.items():
                    bench.record_filter(SELECTIVITY, label, mount.cat(rows, bench.out), rows, x)
    if bench.options.wants(DUCKDB_PARQUET):
        peer = bench.peer(DUCKDB_PARQUET)
        for rows, x in list(percent.items()) * bench.options.trials:
            bench.record_filter(SELECTIVITY, DUCKDB_PARQUET, bench.select(peer, rows), rows, x)


def hadoop_job(bench: Bench) -> None:
    """one Hadoop job on an indexed view, on a file of just those rows, and on the text"""
    warm_up, measured = chosen(bench, bench.options.repeats)
    filtered = bench.work / "filtered.csv"
    with bench.loaded() as mount:
        mount.index(bench.dataset.column)
        hadoop.job(mount.view(warm_up), warm_up, bench.out)
        for number, rows in enumerate(measured):
            bench.record_filter(
                HADOOP, ON_VIEW, hadoop.job(mount.view(rows), rows, bench.out), rows
            )
            bench.out.rename(filtered)
            bench.record_filter(HADOOP, ON_FILTERED, hadoop.job(filtered, rows, bench.out), rows)
            if number < bench.options.trials:
                seconds = hadoop.job(bench.dataset.path, rows, bench.out)
                bench.record_filter(HADOOP, ON_TEXT, seconds, rows)
