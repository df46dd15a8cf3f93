"""Writing and reading ordinary files."""

import itertools
import os
import shutil
from pathlib import Path

from liahbench.bench import Bench
from liahbench.mounts import Mount, bindfs
from liahbench.system import run, size_of, timed, warm

LOAD = "Copying in, until sealed"
SPACE = "Stored size, as a share of the text"
READ = "Plain sequential read"
SMALL_FILES = "Small files, written then read"

LIAHFS = "liahfs"
HAIL = "liahfs, three indexes on write (HAIL)"
BINDFS = "bindfs"
DIRECT = "no FUSE"

SMALL_FILE_ROWS = 20


def load(bench: Bench) -> None:
    """copying in until sealed, and the stored size, beside each peer's preparation"""
    dataset, text_bytes = bench.dataset, size_of(bench.dataset.path)
    # The paper's choice for UserVisits: sourceIP, visitDate and adRevenue.
    indexes = ",".join(list(dataset.types)[position] for position in (0, 2, 3))
    trials = bench.options.trials

    def ours(label: str, **settings: object) -> None:
        with bench.empty(**settings) as mount:
            bench.record(LOAD, label, bench.load(mount))
            # Unmounting empties the catalog's log.
            mount.remount()
            bench.record(SPACE, label, size_of(mount.store) / text_bytes, "")
            if label == LIAHFS:
                bench.keep(mount)

    for trial in range(trials):
        ours(LIAHFS)
        for name in bench.peer_names():
            peer = bench.prepared(name, trial + 1)
            if peer.copies:
                bench.record(LOAD, name, bench.preparations[name][trial])
                bench.record(SPACE, name, size_of(peer.files()) / text_bytes, "")
    if bench.options.wants(HAIL):
        ours(HAIL, index_on_write=indexes)


def read_whole(file: Path, behind: Path) -> float:
    """Times `cat FILE`, with the files behind it in the page cache."""
    warm(behind)
    os.sync()
    return timed(run, "cat", file, out=Path(os.devnull))


def read_table(mount: Mount) -> float:
    """The new mount afterwards frees the kernel's copy of the text."""
    seconds = read_whole(mount.file, mount.store)
    mount.remount()
    return seconds


def read(bench: Bench) -> None:
    """`cat` of the whole file, beside bindfs; each time on a new mount over a warm disk cache"""
    text = bench.dataset.path
    with bench.loaded() as mount:
        run("cmp", text, mount.file)
        mount.remount()
        for _ in range(bench.options.repeats):
            if bench.wants_more(READ, LIAHFS):
                bench.record(READ, LIAHFS, read_table(mount))
                with bindfs(text.parent, bench.work / "bindfs") as point:
                    bench.record(READ, BINDFS, read_whole(point / text.name, text))
                bench.record(READ, DIRECT, read_whole(text, text))


def small_files(bench: Bench) -> None:
    """`cp -r` of many tables of 20 rows, then `cat` of them all, beside bindfs"""
    source, plain = bench.work / "small", bench.work / "plain"
    make_small_files(bench, source)

    def measure(label: str, directory: Path) -> None:
        target = directory / "small"
        os.sync()
        seconds = timed(run, "cp", "-r", source, target)
        seconds += timed(
            run, "find", target, "-type", "f", "-exec", "cat", "{}", "+", out=bench.out
        )
        run("diff", "-r", source, target)
        bench.record(SMALL_FILES, label, seconds, rows=bench.out.read_bytes().count(b"\n"))

    for _ in range(bench.options.trials):
        with bench.empty() as mount:
            measure(LIAHFS, mount.point)
        plain.mkdir()
        with bindfs(plain, bench.work / "bindfs") as point:
            measure(BINDFS, point)
        shutil.rmtree(plain / "small")
        measure(DIRECT, plain)
        shutil.rmtree(plain)
    shutil.rmtree(source)


def make_small_files(bench: Bench, directory: Path) -> None:
    directory.mkdir()
    with bench.dataset.path.open("rb") as file:
        header, rows = file.readline(), itertools.cycle(file)
        for number in range(bench.options.small_files):
            text = header + b"".join(itertools.islice(rows, SMALL_FILE_ROWS))
            (directory / f"part-{number:05}.csv").write_bytes(text)
