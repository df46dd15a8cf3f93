"""Hadoop's jars and the small jobs of tests/java.

`python -m support.java`, run in tests/, prints the class path that holds both.
"""

import hashlib
import os
import tempfile
from pathlib import Path

from support.command import CACHE, REPOSITORY, run

SOURCES = REPOSITORY / "tests/java"
DEPENDENCY_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"


def cached(kind, inputs, build):
    """A folder in the cache that `build(folder)` fills once for each distinct `inputs`."""
    folder = CACHE / f"{kind}-{hashlib.sha256(inputs).hexdigest()[:16]}"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as staging:
            built = Path(staging, "built")
            built.mkdir()
            build(built)
            built.rename(folder)
    return folder


def maven_classpath(pom):
    """The class path of the dependencies that a pom.xml names."""

    def fetch(folder):
        goal = f"{DEPENDENCY_PLUGIN}:copy-dependencies"
        run("mvn", "-B", "-q", "-f", pom, goal, f"-DoutputDirectory={folder}", timeout=1200)

    jars = cached("jars", Path(pom).read_bytes(), fetch).glob("*.jar")
    return os.pathsep.join(sorted(map(str, jars)))


def build_jar(sources, classpath):
    """Compiles Java files, with warnings as errors, and returns their jar."""
    sources = sorted(sources)

    def build(folder):
        classes = folder / "classes"
        # -path and -classfile report flaws in the dependencies' jars, not in these sources.
        lint = ["-Xlint:all,-path,-classfile", "-Werror"]
        run("javac", *lint, "--release", "17", "-cp", classpath, "-d", classes, *sources)
        run("jar", "cf", folder / "classes.jar", "-C", classes, ".")

    inputs = classpath.encode() + b"".join(source.read_bytes() for source in sources)
    return cached("classes", inputs, build) / "classes.jar"


def hadoop_classpath():
    """Hadoop's client, which includes the local job runner."""
    return maven_classpath(SOURCES / "pom.xml")


def jobs_jar():
    return build_jar(SOURCES.glob("*.java"), hadoop_classpath())


def jobs_classpath():
    return f"{jobs_jar()}{os.pathsep}{hadoop_classpath()}"


def run_local_job(job, *arguments, folder, settings=None, **options):
    """Runs a job of tests/java in Hadoop's local mode, with its working files in `folder`."""
    settings = {
        "hadoop.tmp.dir": folder / "hadoop",
        "mapreduce.jobtracker.staging.root.dir": folder / "hadoop/staging",
        "mapreduce.client.completion.pollinterval": 50,
        "mapreduce.task.io.sort.mb": 8,
    } | (settings or {})
    defines = [f"-D{key}={value}" for key, value in settings.items()]
    java = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", jobs_classpath()]
    return run(*java, job, *defines, *arguments, cwd=folder, **options)


def job_output(folder):
    """The lines of a finished job's part files, sorted."""
    assert (folder / "_SUCCESS").exists()
    parts = folder.glob("part-*")
    return sorted(line for part in parts for line in part.read_bytes().splitlines())


if __name__ == "__main__":
    print(jobs_classpath())
