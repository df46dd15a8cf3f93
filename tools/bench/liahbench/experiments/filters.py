"""One filter at a time, with no index and with a whole one, beside the peers."""

from liahbench import hadoop
from liahbench.bench import Bench
from liahbench.datasets import Filter
from liahbench.mounts import Mount
from liahbench.peers import DUCKDB_PARQUET
from liahbench.system import evict, warm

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


def first_filter(bench: Bench, rows: Filter) -> float:
    with bench.loaded() as mount:
        return bench.cat(mount, rows)


def indexed_filter(bench: Bench, mount: Mount, rows: Filter) -> float:
    warm(mount.store / "blobs/pseudo")
    return bench.cat(mount, rows)


def on_warm_cache(bench: Bench) -> None:
    """a 0.2% range, another each time: the first filter, with a whole index, and every peer"""
    warm_up, measured = chosen(bench, bench.options.repeats)
    peers = {name: bench.prepared(name) for name in bench.peer_names()}
    for peer in peers.values():
        if peer.resident:
            bench.select(peer, warm_up)
    with bench.indexed() as mount:
        bench.cat(mount, warm_up)
        for rows in measured:
            bench.record_filter(WARM, INDEXED, indexed_filter(bench, mount, rows), rows)
            bench.record_filter(WARM, FIRST, first_filter(bench, rows), rows)
            for name, peer in peers.items():
                if bench.wants_more(WARM, name):
                    warm(peer.files())
                    bench.record_filter(WARM, name, bench.select(peer, rows), rows)


def on_cold_cache(bench: Bench) -> None:
    """the same on a new mount each time, with the data dropped from the page cache"""
    peers = {name: bench.prepared(name) for name in bench.peer_names()}
    # Not the warm experiment's filters, whose rows an engine may have kept.
    for rows in bench.dataset.narrow[-bench.options.trials :]:
        for label, volume in ((INDEXED, bench.indexed), (FIRST, bench.loaded)):
            with volume() as mount:
                mount.stop()
                evict(mount.store)
                mount.start()
                bench.record_filter(COLD, label, bench.cat(mount, rows), rows)
        for name, peer in peers.items():
            peer.forget()
            evict(peer.files())
            bench.record_filter(COLD, name, bench.select(peer, rows), rows)


def selectivity(bench: Bench) -> None:
    """from one row to all of them, with a whole index and with none, beside DuckDB on Parquet"""
    sweep = bench.dataset.sweep(SHARES)
    (warm_up,) = bench.dataset.sweep([0.003])
    counts = {rows: bench.answers.learn(rows)[0] for rows in sweep}
    percent = {rows: 100 * count / counts[sweep[-1]] for rows, count in counts.items()}
    peer = bench.prepared(DUCKDB_PARQUET) if bench.options.wants(DUCKDB_PARQUET) else None
    with bench.loaded(policy="off") as indexed, bench.loaded(policy="off") as plain:
        indexed.index(bench.dataset.unique_column)
        mounts = {INDEXED: indexed, SCAN: plain}
        for _ in range(bench.options.trials):
            for mount in mounts.values():
                mount.remount()
                bench.cat(mount, warm_up)
            if peer:
                bench.select(peer, warm_up)
            for rows, x in percent.items():
                for label, mount in mounts.items():
                    bench.record_filter(SELECTIVITY, label, bench.cat(mount, rows), rows, x)
                if peer:
                    seconds = bench.select(peer, rows)
                    bench.record_filter(SELECTIVITY, DUCKDB_PARQUET, seconds, rows, x)


def hadoop_job(bench: Bench) -> None:
    """one Hadoop job on an indexed view, on a file of just those rows, and on the text"""
    warm_up, measured = chosen(bench, bench.options.repeats)
    filtered = bench.work / "filtered.csv"
    with bench.indexed() as mount:
        hadoop.job(mount.view(warm_up), warm_up, bench.out)
        for number, rows in enumerate(measured):
            if not bench.wants_more(HADOOP, ON_VIEW):
                break
            warm(mount.store / "blobs/pseudo")
            bench.record_filter(
                HADOOP, ON_VIEW, hadoop.job(mount.view(rows), rows, bench.out), rows
            )
            bench.out.rename(filtered)
            bench.record_filter(HADOOP, ON_FILTERED, hadoop.job(filtered, rows, bench.out), rows)
            if number < bench.options.trials:
                warm(bench.dataset.path)
                seconds = hadoop.job(bench.dataset.path, rows, bench.out)
                bench.record_filter(HADOOP, ON_TEXT, seconds, rows)
