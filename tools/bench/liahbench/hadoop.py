"""The test suite's map-only Hadoop job, in local mode on all cores."""

import os
import shutil
import sys
from functools import cache
from pathlib import Path

from liahbench.datasets import Filter
from liahbench.system import REPOSITORY, run, timed


@cache
def classpath() -> str:
    return run(sys.executable, "-m", "support.java", cwd=REPOSITORY / "tests").strip()


def job(source: Path, rows: Filter, out: Path) -> float:
    """Times the job on `source`, from the JVM's start, and gathers its output in `out`."""
    home = out.with_name("hadoop")
    shutil.rmtree(home, ignore_errors=True)
    settings = {
        "hadoop.tmp.dir": home,
        "mapreduce.jobtracker.staging.root.dir": home / "staging",
        "mapreduce.client.completion.pollinterval": 20,
        "mapreduce.local.map.tasks.maximum": len(os.sched_getaffinity(0)),
        # The paper's block size.
        "fs.local.block.size": 256 << 20,
        "filter.column": rows.position,
        "filter.low": rows.low,
        "filter.high": rows.high,
        "filter.text": str(not rows.numeric).lower(),
    }
    defines = [f"-D{key}={value}" for key, value in settings.items()]
    java = ["java", "-cp", classpath()]
    os.sync()
    seconds = timed(run, *java, "FilterRows", *defines, source, home / "out")
    run("cat", *sorted((home / "out").glob("part-*")), out=out)
    return seconds
