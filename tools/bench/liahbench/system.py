"""The machine: programs, clocks, caches and hardware."""

import os
import platform
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]
CACHE = Path(os.environ.get("LIAHFS_BENCH_CACHE", Path.home() / ".cache/liahfs-bench")).absolute()
BINARY = Path(os.environ.get("LIAHFS", REPOSITORY / "target/release/liahfs")).absolute()


class Failure(Exception):
    """A program failed or gave wrong rows, so there is no figure to report."""


def run(*arguments: object, out: Path | None = None, cwd: Path | None = None) -> str:
    """Runs a program, and returns its output unless that goes to the file `out`.

    It has no time limit: waiting with one polls, which would blur times of a few milliseconds.
    """
    command = [str(argument) for argument in arguments]
    with open(out or os.devnull, "wb") as file:
        stdout = file if out else subprocess.PIPE
        done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, cwd=cwd)
    if done.returncode != 0:
        cause = done.stderr.decode(errors="replace")[-2000:]
        raise Failure(f"{' '.join(command)[:500]} exited with {done.returncode}:\n{cause}")
    return (done.stdout or b"").decode()


def liahfs(*arguments: object) -> str:
    return run(BINARY, *arguments)


def timed(work: Callable[..., object], *arguments: object, **options: object) -> float:
    """The seconds that `work(*arguments, **options)` takes."""
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def files_under(path: Path) -> list[Path]:
    return [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]


def size_of(path: Path) -> int:
    return sum(file.stat().st_size for file in files_under(path))


def evict(*paths: Path) -> None:
    """Drops these files and trees from the page cache, and nothing else. Needs no root."""
    for file in (file for path in paths for file in files_under(path)):
        with file.open("rb") as handle:
            os.fsync(handle)
            os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def warm(*paths: Path) -> None:
    """Brings these files and trees into the page cache, which larger data may have pushed out."""
    run("find", *paths, "-type", "f", "-exec", "cat", "{}", "+", out=Path(os.devnull))


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    filesystem = run("findmnt", "-no", "FSTYPE", "--target", CACHE).split()[-1]
    return (
        f"{len(os.sched_getaffinity(0))} cores of {models[0] if models else platform.machine()}, "
        f"{memory:.0f} GiB of memory, {filesystem}, Linux {platform.release().split('-')[0]}"
    )
