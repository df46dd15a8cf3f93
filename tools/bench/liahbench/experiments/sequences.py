"""The paper's eleven jobs, one after the other."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from liahbench import hadoop
from liahbench.bench import Bench
from liahbench.experiments.indexing import ON_TEXT, STRATEGIES, rate
from liahbench.mounts import Mount
from liahbench.system import timed

PAUSED = "Eleven jobs with pauses, by job"
BACK_TO_BACK = "Eleven jobs back to back, by job"
INDEXED = "Blocks indexed after each job with pauses"
HADOOP_JOB = "One of the eleven jobs in Hadoop"
TOTAL = "Total time with the load and all indexing, by jobs run"

EAGER = "eager from 0.1"
DEFAULT = "default (eager from 0.25)"
LIAHFS = "liahfs"
LIAHFS_WAITING = "liahfs, indexing between jobs"


@dataclass
class Job:
    seconds: float
    #: The time from the job's end until the indexer was idle, if that was awaited.
    pause: float
    indexed: float | None
    rows: int = 0


def run_jobs(bench: Bench, mount: Mount, pauses: bool) -> list[Job]:
    """Rows are checked at the end, as a check between two jobs would be a pause."""
    filters, jobs = bench.dataset.jobs, []
    outs = [bench.work / f"job{number}.csv" for number in range(len(filters))]
    for rows, out in zip(filters, outs, strict=True):
        seconds = mount.cat(rows, out)
        pause = timed(mount.wait) if pauses or rows == filters[-1] else 0
        jobs.append(Job(seconds, pause, mount.indexed_share() if pauses else None))
    for job, rows, out in zip(jobs, filters, outs, strict=True):
        job.rows = bench.answers.check("liahfs", rows, out)
        out.unlink()
    return jobs


def variants() -> Iterator[tuple[str, str, dict[str, object]]]:
    strategies = STRATEGIES | {EAGER: {"policy": "eager", "offer_rate": 0.1}, DEFAULT: {}}
    for label, settings in strategies.items():
        yield PAUSED, label, settings
        if label not in (rate(0.1), rate(0.5), EAGER):
            yield BACK_TO_BACK, label, settings


def sequence(bench: Bench) -> None:
    """eleven jobs at each offer rate and under eager indexing, with pauses and back to back"""
    for table, label, settings in list(variants()) * bench.options.trials:
        with bench.loaded(**settings) as mount:
            jobs = run_jobs(bench, mount, pauses=table == PAUSED)
        for number, job in enumerate(jobs, 1):
            bench.record(table, label, job.seconds, x=number, rows=job.rows)
            if job.indexed is not None:
                bench.record(INDEXED, label, 100 * job.indexed, "%", x=number)
    if bench.options.wants("hadoop"):
        rows = bench.dataset.jobs[-1]
        seconds = hadoop.job(bench.dataset.path, rows, bench.out)
        bench.record_filter(HADOOP_JOB, ON_TEXT, seconds, rows)


def total(bench: Bench) -> None:
    """the load, eleven jobs and all indexing, beside each peer with its own preparation"""

    def record(label: str, load: float, steps: list[tuple[float, int]]) -> None:
        bench.record(TOTAL, label, load, x=0)
        sums = itertools.accumulate(seconds for seconds, _ in steps)
        for number, (seconds, (_, rows)) in enumerate(zip(sums, steps, strict=True), 1):
            bench.record(TOTAL, label, load + seconds, x=number, rows=rows)

    for label in [LIAHFS, LIAHFS_WAITING] * bench.options.trials:
        with bench.empty() as mount:
            load = timed(mount.load, bench.dataset.path)
            jobs = run_jobs(bench, mount, pauses=label == LIAHFS_WAITING)
        record(label, load, [(job.seconds + job.pause, job.rows) for job in jobs])
    for name in bench.peer_names():
        # One pass: a second would find the engine's caches filled by the same eleven filters.
        peer, steps = bench.peer(name), []
        for rows in bench.dataset.jobs:
            steps.append((bench.select(peer, rows), bench.answers.check(name, rows, bench.out)))
        record(name, min(bench.preparations[name]), steps)
