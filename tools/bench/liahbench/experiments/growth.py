"""What ten times the data costs."""

from liahbench import datasets
from liahbench.bench import Bench
from liahbench.experiments import files, filters

GROWTH = "Ten times the data"

INDEXED = "indexed filter"
FIRST = "first filter"
READ = "sequential read"


def label(work: str, size: str) -> str:
    return f"{work}, {size}"


def growth(large: Bench) -> None:
    """filters and the whole read, in turns with the same at a tenth of the size; only if named"""
    dataset = datasets.load(large.dataset.name, datasets.tenth(large.dataset.size))
    small = Bench(dataset, large.work / "tenth", large.options)
    small.work.mkdir(exist_ok=True)
    warm_up, measured = filters.chosen(large, large.options.repeats)

    def record(work: str, bench: Bench, seconds: float, rows: datasets.Filter) -> None:
        count = bench.answers.check(work, rows, bench.out)
        large.record(GROWTH, label(work, bench.dataset.size), seconds, rows=count)

    with small.indexed() as small_mount, large.indexed() as large_mount:
        mounts = {small: small_mount, large: large_mount}
        for bench, mount in mounts.items():
            bench.cat(mount, warm_up)
        for rows in measured:
            for bench, mount in mounts.items():
                record(INDEXED, bench, filters.indexed_filter(bench, mount, rows), rows)
            for bench in mounts:
                record(FIRST, bench, filters.first_filter(bench, rows), rows)
    with small.loaded() as small_mount, large.loaded() as large_mount:
        for _ in range(large.options.repeats):
            if large.wants_more(GROWTH, label(READ, large.dataset.size)):
                for bench, mount in ((small, small_mount), (large, large_mount)):
                    large.record(GROWTH, label(READ, bench.dataset.size), files.read_table(mount))
