"""MapReduce, Streaming and Spark on YARN, where each of three nodes has a mount of its own."""

import itertools
import json
import os
import re
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyspark
import pytest

from cluster.services.hadoop import NODES, Hadoop, input_format_jar
from support import tables
from support.command import eventually, run, shell
from support.java import job_output, jobs_classpath, jobs_jar, run_local_job

pytestmark = [pytest.mark.on("hdfs", long=["s3"]), pytest.mark.timeout(900)]

BLOCKS = 12
BLOCK = 4 * tables.BLOCK
VIEW = "d/@key==100..199"
FILTER = {"filter.column": 2, "filter.low": 100, "filter.high": 199}
AWK = "mawk -F, '$2 >= 100 && $2 <= 199'"
MAPREDUCE_FORMAT = "liahfs.hadoop.mapreduce.ViewInputFormat"


class Jobs:
    """Starts jobs from the first node, whose tasks each read through their own node's mount."""

    def __init__(self, hadoop, nodes, folder):
        self.hadoop, self.nodes, self.folder = hadoop, nodes, folder
        self.outputs = (folder / f"out{number}" for number in itertools.count())
        self.raw = folder / "raw.csv"
        self.raw.write_bytes(tables.blocks(BLOCKS, block_size=BLOCK))
        settings = {"block_size": BLOCK, "policy": "fixed", "offer_rate": 0.5}
        nodes[0].put("d/t.csv", self.raw.read_bytes(), **settings)
        self.expected = sorted(shell(f'{AWK} "$1"', self.raw).splitlines())
        for name, node in zip(NODES, nodes, strict=True):
            (folder / name).symlink_to(node.path)
        self.view = f"file://{nodes[0] / VIEW}"
        self.settings = {
            "liahfs.command": nodes[0].daemon.args[0],
            "liahfs.driver.mount": nodes[0].path,
            "liahfs.task.mount": f"{folder}/${{env.NM_HOST}}",
        }

    def _run(self, main, settings, *arguments):
        defines = [f"-D{key}={value}" for key, value in (self.settings | settings).items()]
        java = self.hadoop.java(jobs_jar(), input_format_jar())
        command = [*java, main, *defines, "-libjars", input_format_jar(), *arguments]
        self.log = run(*command, env=self.hadoop.java_env(), timeout=600, cwd=self.folder).stderr
        return int(re.search(r"number of splits:(\d+)", self.log)[1])

    def mapreduce(self, **settings):
        """The job's sorted rows, and the number of its map tasks."""
        output = next(self.outputs)
        settings |= FILTER | {"mapreduce.job.inputformat.class": MAPREDUCE_FORMAT}
        tasks = self._run("FilterRows", settings, self.view, f"file://{output}")
        return job_output(output), tasks

    def streaming(self):
        output = next(self.outputs)
        tasks = self._run(
            "org.apache.hadoop.streaming.HadoopStreaming",
            {"mapreduce.job.reduces": 0},
            *["-inputformat", "liahfs.hadoop.mapred.ViewInputFormat"],
            *["-input", self.view, "-output", f"file://{output}", "-mapper", AWK],
        )
        # Streaming ends a line that has no tab with one.
        return [line.removesuffix(b"\t") for line in job_output(output)], tasks

    def number(self):
        """What the ids of the last job and of its YARN application end in."""
        return re.search(r"Running job: job(_\d+_\d+)", self.log)[1]

    def indexed(self):
        """How many blocks are indexed, once every node is idle."""
        for node in self.nodes:
            node.wait()
        return len(self.nodes[0].replicas("key"))

    def check_shares(self, backend):
        built = [node.stats()["replicas_built"] for node in self.nodes]
        print("replicas built by each node:", built)
        assert sum(built) == BLOCKS and max(built) - min(built) <= 2
        if backend.store is self.hadoop:
            paths = backend.blobs(self.nodes[0], "pseudo")
            held = Counter(host for path in paths for host in self.hadoop.hosts(path))
            assert [held[name] for name in NODES] == built


@pytest.fixture
def jobs(service, nodes, folder):
    return Jobs(service(Hadoop), nodes, folder)


def test_repeated_hadoop_jobs_complete_an_even_index_with_fewer_tasks(backend, jobs, folder):
    plain = folder / "plain"
    run_local_job("FilterRows", jobs.raw, plain, folder=folder, settings=FILTER)
    assert job_output(plain) == jobs.expected
    history = []
    for job in jobs.mapreduce, jobs.streaming, lambda: jobs.mapreduce(**{"filter.reducers": 1}):
        rows, tasks = job()
        assert rows == jobs.expected
        history.append((tasks, jobs.indexed()))
    assert history == [(12, 6), (9, 12), (3, 12)]
    jobs.check_shares(backend)


def test_a_job_survives_the_death_of_a_node(jobs):
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(jobs.mapreduce, **{"mapreduce.job.maxtaskfailures.per.tracker": 1})

        def at_work():
            assert not job.done(), job.result()
            return [n for n, node in enumerate(jobs.nodes) if node.stats()["blocks_scanned"]]

        # The first node's mount is the driver's too, which a new job master has no need of.
        victim = eventually(at_work, "a task reads", timeout=300)[-1]
        jobs.nodes[victim].kill()
        jobs.hadoop.servers[NODES[victim]].kill()
        try:
            assert job.result()[0] == jobs.expected
        finally:
            jobs.hadoop.start()
    jobs.nodes[victim].start()
    # Either tasks were started again, or the job's master was.
    launched = int(re.search(r"Launched map tasks=(\d+)", jobs.log)[1])
    masters = list(jobs.hadoop.folder.glob(f"node*/logs/*{jobs.number()}/container_*_02_000001"))
    assert launched > BLOCKS or masters
    jobs.nodes[0].liahfs("fsck", jobs.nodes[0].store)


def test_a_job_on_an_outdated_split_fails(jobs, folder):
    schedule = jobs.nodes[0].liahfs("splits", jobs.nodes[0] / VIEW, "--json").stdout
    (folder / "earlier").write_text(f"#!/bin/sh\ncat <<'END'\n{schedule}\nEND\n")
    (folder / "earlier").chmod(0o755)
    (jobs.nodes[1] / "d/t.csv").write_bytes(tables.blocks(2))
    settings = {"mapreduce.job.inputformat.class": MAPREDUCE_FORMAT}
    defines = [f"-D{k}={v}" for k, v in (settings | {"liahfs.command": folder / "earlier"}).items()]
    java = ["java", "-cp", f"{input_format_jar()}{os.pathsep}{jobs_classpath()}", "FilterRows"]
    scratch = [f"-Dhadoop.tmp.dir={folder}", f"-Dmapreduce.jobtracker.staging.root.dir={folder}"]
    done = run(*java, *defines, *scratch, jobs.view, folder / "out", check=False, cwd=folder)
    assert done.returncode == 1 and not (folder / "out/_SUCCESS").exists()
    assert "was changed since the split was made" in jobs.nodes[0].errors()


def test_a_job_on_a_refused_view_fails_with_the_cause(jobs):
    jobs.view = jobs.view.replace("@key", "@kye")
    with pytest.raises(AssertionError, match="kye.*key"):
        jobs.mapreduce()


def test_repeated_spark_jobs_complete_an_even_index_with_fewer_tasks(backend, jobs, folder):
    home = Path(pyspark.__file__).parent
    settings = {f"spark.hadoop.{key}": value for key, value in jobs.settings.items()} | {
        "spark.master": "yarn",
        "spark.yarn.jars": f"local:{home}/jars/*",
        "spark.yarn.populateHadoopClasspath": "false",
        "spark.jars": input_format_jar(),
        "spark.driver.host": "master",
        "spark.ui.enabled": "false",
        # More than half of a node, so that each node gets one.
        "spark.executor.memory": "1300m",
        "spark.executor.instances": 3,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
        "spark.locality.wait": "60s",
    }
    options = [f"{key}={value}" for key, value in settings.items()]
    script = Path(__file__).with_name("spark_jobs.py")
    env = jobs.hadoop.java_env() | {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(home)}
    history = []
    with subprocess.Popen(
        [sys.executable, script, jobs.view, *options],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | env,
        cwd=folder,
        text=True,
    ) as driver:
        for _ in range(3):
            print(file=driver.stdin, flush=True)
            answer = json.loads(driver.stdout.readline())
            lines = sorted(line.encode() for line in answer["lines"])
            assert lines == sorted([tables.HEADER.strip(), *jobs.expected])
            history.append((answer["tasks"], jobs.indexed()))
    assert history == [(12, 6), (9, 12), (3, 12)]
    jobs.check_shares(backend)
