"""What building indexes costs the job that offers the blocks."""

from liahbench import hadoop
from liahbench.bench import Bench, rotated
from liahbench.system import Failure, timed, warm

FIRST_JOB = "First job by offer rate"
FIRST_HADOOP_JOB = "First Hadoop job by offer rate"
PROJECTION_JOB = "First job at rate 0.25, by columns selected"
PROJECTION_DONE = "First job at rate 0.25 and its indexing, by columns selected"
PROJECTION_READS = "Read for indexing alone, by columns selected"

#: With no index on the filtered column, this is also what the paper's HAIL does.
NO_INDEXING = "no indexing (HAIL)"
ON_TEXT = "Hadoop on the text"


def rate(share: float) -> str:
    return f"rate {share:g}"


STRATEGIES: dict[str, dict[str, object]] = {NO_INDEXING: {"policy": "off"}}
STRATEGIES |= {
    rate(share): {"policy": "fixed", "offer_rate": share} for share in (0.1, 0.25, 0.5, 1)
}


def first_job(bench: Bench) -> None:
    """the first job at offer rates 0.1 to 1, beside no indexing (HAIL) and Hadoop on the text"""
    rows = bench.dataset.jobs[0]
    bench.answers.learn(rows)
    for turn in range(bench.options.repeats):
        for label, settings in rotated(list(STRATEGIES.items()), turn):
            with bench.loaded(**settings) as mount:
                bench.record_filter(FIRST_JOB, label, bench.cat(mount, rows), rows)
    for turn in range(bench.options.trials if bench.options.wants("hadoop") else 0):
        for label, settings in rotated(list(STRATEGIES.items()), turn):
            with bench.loaded(**settings) as mount:
                seconds = hadoop.job(mount.view(rows), rows, bench.out)
                bench.record_filter(FIRST_HADOOP_JOB, label, seconds, rows)
        warm(bench.dataset.path)
        seconds = hadoop.job(bench.dataset.path, rows, bench.out)
        bench.record_filter(FIRST_HADOOP_JOB, ON_TEXT, seconds, rows)


def projection(bench: Bench) -> None:
    """invisible and lazy projection beside no indexing, by the number of columns selected"""
    rows, columns = bench.dataset.jobs[0], list(bench.dataset.types)
    lines = [bench.dataset.header, *bench.answers.lines(rows)]
    strategies = {NO_INDEXING: STRATEGIES[NO_INDEXING]} | {
        kind: STRATEGIES[rate(0.25)] | {"projection": kind} for kind in ("invisible", "lazy")
    }
    widths = sorted({*range(1, len(columns), 1 + len(columns) // 8), len(columns)})
    for width in widths * bench.options.trials:
        expected = [b",".join(line.split(b",")[:width]) for line in lines]
        for label, settings in strategies.items():
            with bench.loaded(**settings) as mount:
                seconds = bench.cat(mount, rows, "@select==" + "+".join(columns[:width]))
                done = seconds + timed(mount.wait)
                extra = mount.stat("indexer_bytes_read") / 2**20
            if bench.out.read_bytes().splitlines() != expected:
                raise Failure(f"{label} gave wrong rows for {width} columns")
            bench.record(PROJECTION_JOB, label, seconds, x=width, rows=len(lines) - 1)
            bench.record(PROJECTION_DONE, label, done, x=width)
            bench.record(PROJECTION_READS, label, extra, "MiB", x=width)
