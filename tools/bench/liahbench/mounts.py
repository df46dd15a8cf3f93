"""Mounts of liahfs and of bindfs."""

import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from liahbench.datasets import Filter
from liahbench.system import liahfs, run, timed


class Mount:
    """A liahfs mount whose volume holds one table, `table/rows.csv`."""

    def __init__(self, store: Path, point: Path, memory: str) -> None:
        self.store = store
        self.point = point
        self.memory = memory
        self.directory = point / "table"
        self.file = self.directory / "rows.csv"
        #: The largest resident size of the daemons that have served it, and their budget.
        self.peak_bytes = 0
        self.budget_bytes = 0

    def start(self) -> None:
        self.point.mkdir(exist_ok=True)
        flags = ["--background", "--memory", self.memory, "--log", self.point.parent / "liahfs.log"]
        liahfs("mount", self.store, self.point, *flags)

    def stop(self) -> None:
        try:
            status = Path(f"/proc/{self.stat('pid')}/status").read_text()
            peak = max(int(kib) << 10 for kib in re.findall(r"VmHWM:\s*(\d+) kB", status))
            self.peak_bytes = max(self.peak_bytes, peak)
            self.budget_bytes = self.stat("memory_limit")
        finally:
            liahfs("umount", self.point)

    def remount(self) -> None:
        """Empties the daemon's caches, and the kernel's of this mount."""
        self.stop()
        self.start()

    def stat(self, key: str) -> int:
        return int(json.loads((self.point / ".liah/stats").read_text())[key])

    def set(self, **settings: object) -> None:
        self.directory.mkdir(exist_ok=True)
        if settings:
            liahfs("set", self.directory, *(f"{key}={value}" for key, value in settings.items()))

    def wait(self) -> None:
        liahfs("wait", self.point)

    def load(self, source: Path) -> None:
        """Copies the table in, and returns once it is sealed."""
        run("cp", source, self.file)
        self.wait()

    def index(self, column: str) -> None:
        liahfs("index", self.directory, column)
        self.wait()

    def indexed_share(self) -> float:
        (dataset,) = json.loads(liahfs("status", self.directory, "--json"))["datasets"]
        indexed = max((column["blocks_indexed"] for column in dataset["columns"]), default=0)
        return float(indexed / dataset["blocks"])

    def view(self, rows: Filter, *clauses: str) -> Path:
        return self.directory.joinpath(rows.clause, *clauses, self.file.name)

    def cat(self, rows: Filter, out: Path, *clauses: str) -> float:
        """Times `cat VIEW > out`."""
        out.unlink(missing_ok=True)
        return timed(run, "cat", self.view(rows, *clauses), out=out)


@contextmanager
def bindfs(source: Path, point: Path) -> Iterator[Path]:
    """`source` through a FUSE filesystem that only passes calls on."""
    point.mkdir(exist_ok=True)
    command = ["bindfs", "--no-allow-other", "--multithreaded", str(source), str(point)]
    subprocess.run(command, check=True)
    try:
        yield point
    finally:
        run("fusermount3", "-uz", point)
