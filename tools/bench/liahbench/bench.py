"""What an experiment works with: one dataset, its volumes and peers, and a place for figures."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from liahbench.answers import Answers
from liahbench.datasets import Dataset, Filter
from liahbench.mounts import Mount
from liahbench.peers import PEERS, Peer
from liahbench.results import Figure, show
from liahbench.system import timed

MEMORY = "Peak memory of the daemon"
BUDGET = "--memory"


@dataclass(frozen=True)
class Options:
    #: How often a filter is measured.
    repeats: int
    #: How often a load or a sequence of jobs is measured.
    trials: int
    memory: str
    block_size: str | None
    small_files: int
    #: Peers whose name holds one of these words are left out.
    without: list[str]

    def wants(self, peer: str) -> bool:
        return not any(word.lower() in peer.lower() for word in self.without)


class Bench:
    def __init__(self, dataset: Dataset, work: Path, options: Options) -> None:
        self.dataset = dataset
        self.work = work
        self.options = options
        self.out = work / "out.csv"
        self.answers = Answers(dataset)
        self.experiment = ""
        self.figures: dict[tuple[str, str, float | None], Figure] = {}
        #: The seconds that each preparation of a peer took.
        self.preparations: dict[str, list[float]] = {}
        self._peers: dict[str, Peer] = {}
        self._peak_bytes = self._budget_bytes = 0

    def begin(self, experiment: str) -> None:
        self.experiment, self.figures, self._peak_bytes = experiment, {}, 0

    def end(self) -> list[Figure]:
        self.record(MEMORY, BUDGET, self._budget_bytes / 2**20, "MiB")
        self.record(MEMORY, self.experiment, self._peak_bytes / 2**20, "MiB")
        return list(self.figures.values())

    def record(
        self,
        table: str,
        label: str,
        value: float,
        unit: str = "s",
        x: float | None = None,
        rows: int | None = None,
    ) -> None:
        new = Figure(self.dataset.name, self.dataset.size, self.experiment, table, label, x, unit)
        figure = self.figures.setdefault((table, label, x), new)
        figure.values.append(value)
        figure.rows += [] if rows is None else [rows]
        place = "" if x is None else f" at {x:g}"
        counted = "" if rows is None else f", {rows:,} rows"
        print(f"  {table}: {label}{place}: {show(value, unit)}{counted}", flush=True)

    def record_filter(
        self, table: str, label: str, seconds: float, rows: Filter, x: float | None = None
    ) -> None:
        """Records a filter's time once its output, in `self.out`, has proved right."""
        self.record(table, label, seconds, x=x, rows=self.answers.check(label, rows, self.out))

    def peer_names(self) -> list[str]:
        return [name for name in PEERS if self.options.wants(name)]

    def peer(self, name: str, preparations: int = 1) -> Peer:
        """A peer that has prepared its copy of the dataset at least so many times."""
        if name not in self._peers:
            self._peers[name] = PEERS[name](self.dataset, self.work / f"copy{len(self._peers)}")
        peer, times = self._peers[name], self.preparations.setdefault(name, [])
        if len(times) < preparations:
            while len(times) < preparations:
                peer.discard()
                os.sync()
                times.append(timed(peer.prepare) if peer.copies else 0)
            peer.settle()
            os.sync()
        return peer

    def select(self, peer: Peer, rows: Filter) -> float:
        self.out.unlink(missing_ok=True)
        return timed(peer.select, rows, self.out)

    def close(self) -> None:
        for peer in self._peers.values():
            peer.discard()

    @contextmanager
    def empty(self, **settings: object) -> Iterator[Mount]:
        """A mount of a new volume."""
        os.sync()
        with self._mounted() as mount:
            size = {"block_size": self.options.block_size} if self.options.block_size else {}
            mount.set(**size, **settings)
            yield mount

    @contextmanager
    def loaded(self, **settings: object) -> Iterator[Mount]:
        """A mount of a volume that holds the dataset, and has never run a filter."""
        pristine = self.work / "pristine"
        if not pristine.exists():
            with self.empty() as mount:
                mount.load(self.dataset.path)
                mount.stop()
                copy_store(mount.store, pristine)
                mount.start()
        copy_store(pristine, self.work / "store")
        os.sync()
        with self._mounted() as mount:
            mount.set(**settings)
            yield mount

    @contextmanager
    def _mounted(self) -> Iterator[Mount]:
        mount = Mount(self.work / "store", self.work / "liahfs", self.options.memory)
        mount.start()
        try:
            yield mount
        finally:
            mount.stop()
            shutil.rmtree(mount.store)
        self._peak_bytes = max(self._peak_bytes, mount.peak_bytes)
        self._budget_bytes = mount.budget_bytes


def copy_store(source: Path, target: Path) -> None:
    """Blobs never change, so the copies share them, in the page cache too."""

    def link_or_copy(file: str, to: str) -> None:
        (os.link if Path(file).is_relative_to(source / "blobs") else shutil.copy)(file, to)

    shutil.copytree(source, target, copy_function=link_or_copy)
