"""What an experiment works with: one dataset, its volumes and peers, and a place for figures."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from liahbench.answers import Answers
from liahbench.datasets import Dataset, Filter
from liahbench.mounts import Mount
from liahbench.peers import CLICKHOUSE_CODED, PEERS, Peer
from liahbench.results import Figure, show
from liahbench.system import timed, warm

MEMORY = "Peak memory of the daemon"
BUDGET = "--memory"

#: A measurement that has had its trials is not repeated once it has taken this many seconds.
PATIENCE = 15

T = TypeVar("T")


def rotated(variants: Sequence[T], turn: int) -> list[T]:
    """The variants of a comparison take turns to go first, so that none always follows another."""
    start = turn % len(variants)
    return [*variants[start:], *variants[:start]]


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
        self._mount_numbers = itertools.count()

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

    def wants_more(self, table: str, label: str) -> bool:
        """Whether another repeat of a time is worth waiting for."""
        figure = self.figures.get((table, label, None))
        times = figure.values if figure else []
        return len(times) < self.options.trials or sum(times) < PATIENCE

    def peer_names(self) -> list[str]:
        names = filter(self.options.wants, PEERS)
        return [n for n in names if n != CLICKHOUSE_CODED or self.dataset.repetitive_columns]

    def prepared(self, name: str, preparations: int = 1) -> Peer:
        """A peer that has prepared its copy of the dataset at least so many times."""
        if name not in self._peers:
            self._peers[name] = PEERS[name](self.dataset, self.work / f"copy{len(self._peers)}")
        peer, times = self._peers[name], self.preparations.setdefault(name, [])
        while len(times) < preparations:
            if peer.copies:
                peer.discard()
                warm(self.dataset.path)
                os.sync()
            times.append(timed(peer.prepare) if peer.copies else 0)
            # At once, or its background work would run beside the next measurement.
            peer.settle()
        return peer

    def quiet(self) -> None:
        """Leaves nothing of the last measurement to be written during the next."""
        self.out.unlink(missing_ok=True)
        os.sync()

    def select(self, peer: Peer, rows: Filter) -> float:
        self.quiet()
        return timed(peer.select, rows, self.out)

    def cat(self, mount: Mount, rows: Filter, *clauses: str) -> float:
        self.quiet()
        return mount.cat(rows, self.out, *clauses)

    def load(self, mount: Mount) -> float:
        """Times copying the dataset in, until it is sealed."""
        warm(self.dataset.path)
        self.quiet()
        return timed(mount.load, self.dataset.path)

    def close(self) -> None:
        for peer in self._peers.values():
            peer.discard()

    @contextmanager
    def empty(self, **settings: object) -> Iterator[Mount]:
        """A mount of a new volume."""
        with self._mounted(None) as mount:
            size = {"block_size": self.options.block_size} if self.options.block_size else {}
            mount.set(**size, **settings)
            yield mount

    def keep(self, mount: Mount, name: str = "loaded") -> None:
        """Saves a volume for later experiments to start from, unless one has that name."""
        if not (self.work / name).exists():
            mount.stop()
            copy_store(mount.store, self.work / name)
            mount.start()

    @contextmanager
    def loaded(self, **settings: object) -> Iterator[Mount]:
        """A mount, on a warm disk cache, of a volume with the dataset that has run no filter."""
        if not (self.work / "loaded").exists():
            with self.empty() as mount:
                mount.load(self.dataset.path)
                self.keep(mount)
        with self._mounted(self.work / "loaded") as mount:
            mount.set(**settings)
            yield mount

    @contextmanager
    def indexed(self) -> Iterator[Mount]:
        """The same, with a whole index on the column of the dataset's filters."""
        if not (self.work / "indexed").exists():
            with self.loaded() as mount:
                mount.index(self.dataset.column)
                self.keep(mount, "indexed")
        with self._mounted(self.work / "indexed") as mount:
            yield mount

    @contextmanager
    def _mounted(self, original: Path | None) -> Iterator[Mount]:
        number = next(self._mount_numbers)
        store, point = self.work / f"store{number}", self.work / f"mount{number}"
        if original:
            copy_store(original, store)
            warm(store)
        os.sync()
        mount = Mount(store, point, self.options.memory)
        mount.start()
        try:
            yield mount
        finally:
            mount.stop()
            shutil.rmtree(store)
        self._peak_bytes = max(self._peak_bytes, mount.peak_bytes)
        self._budget_bytes = mount.budget_bytes


def copy_store(source: Path, target: Path) -> None:
    """Blobs never change, so the copies share them, in the page cache too."""

    def link_or_copy(file: str, to: str) -> None:
        (os.link if Path(file).is_relative_to(source / "blobs") else shutil.copy)(file, to)

    shutil.copytree(source, target, copy_function=link_or_copy)
