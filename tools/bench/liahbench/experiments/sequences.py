"""The paper's eleven jobs, one after the other."""

import itertools
import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from liahbench import hadoop
from liahbench.bench import Bench, rotated
from liahbench.experiments.indexing import ON_TEXT, STRATEGIES, rate
from liahbench.mounts import Mount
from liahbench.system import timed, warm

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


def run_jobs(bench: Bench, mount: Mount, pauses: bool, finish: bool = False) -> list[Job]:
    """With `finish`, the last job is followed by a pause in any case.

    Rows are checked at the end, as a check between two jobs would be a pause.
    """
    filters = bench.dataset.jobs
    jobs: list[Job] = []
    outs = [bench.work / f"job{number}.csv" for number in range(len(filters))]
    for rows, out in zip(filters, outs, strict=True):
        if pauses or not jobs:
            os.sync()
        seconds = mount.cat(rows, out)
        pause = timed(mount.wait) if pauses or (finish and rows == filters[-1]) else 0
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
    turns = (rotated(list(variants()), turn) for turn in range(bench.options.trials))
    for table, label, settings in itertools.chain.from_iterable(turns):
        with bench.loaded(**settings) as mount:
            jobs = run_jobs(bench, mount, pauses=table == PAUSED)
        for number, job in enumerate(jobs, 1):
            bench.record(table, label, job.seconds, x=number, rows=job.rows)
            if job.indexed is not None:
                bench.record(INDEXED, label, 100 * job.indexed, "%", x=number)
    if bench.options.wants("hadoop"):
        rows = bench.dataset.jobs[-1]
        warm(bench.dataset.path)
        seconds = hadoop.job(bench.dataset.path, rows, bench.out)
        bench.record_filter(HADOOP_JOB, ON_TEXT, seconds, rows)


def total(bench: Bench) -> None:
    """the load, eleven jobs and all indexing, beside each peer with its own preparation"""

    def record(label: str, load: float, steps: list[tuple[float, int]]) -> None:
        bench.record(TOTAL, label, load, x=0)
        sums = itertools.accumulate(seconds for seconds, _ in steps)
        for number, (seconds, (_, rows)) in enumerate(zip(sums, steps, strict=True), 1):
            bench.record(TOTAL, label, load + seconds, x=number, rows=rows)

    trials = bench.options.trials
    for trial in range(trials):
        for label in rotated([LIAHFS, LIAHFS_WAITING], trial):
            with bench.empty() as mount:
                load = bench.load(mount)
                jobs = run_jobs(bench, mount, pauses=label == LIAHFS_WAITING, finish=True)
            record(label, load, [(job.seconds + job.pause, job.rows) for job in jobs])
        # One pass each: a second would find an engine's caches filled by the same eleven filters.
        for name in bench.peer_names()[trial::trials]:
            peer, steps = bench.prepared(name), []
            warm(peer.files())
            for rows in bench.dataset.jobs:
                steps.append((bench.select(peer, rows), bench.answers.check(name, rows, bench.out)))
            record(name, statistics.median(bench.preparations[name]), steps)
