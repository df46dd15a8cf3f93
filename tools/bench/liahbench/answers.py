"""Checking that every system returns the same rows."""

import json
import zlib
from pathlib import Path

from liahbench.datasets import Dataset, Filter
from liahbench.peers import Mawk, Ripgrep
from liahbench.system import Failure


def digest(path: Path, header: bytes) -> list[int]:
    """The number of rows and a sum over them, whatever their order and quoting."""
    rows = total = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 24) + file.readline():
            lines = [line for line in chunk.replace(b'"', b"").splitlines() if line != header]
            rows += len(lines)
            total += sum(map(zlib.crc32, lines))
    return [rows, total]


class Answers:
    """The right answers, from ripgrep or mawk on the text, kept beside the dataset."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.file = dataset.path.with_suffix(".answers.json")
        self.scratch = self.file.with_suffix(".rows")
        fresh = self.file.exists() and self.file.stat().st_mtime >= dataset.path.stat().st_mtime
        self.known: dict[str, list[int]] = json.loads(self.file.read_text()) if fresh else {}

    def learn(self, rows: Filter) -> list[int]:
        if rows.clause not in self.known:
            self._select(rows)
            self.known[rows.clause] = digest(self.scratch, self.dataset.header)
            self.scratch.unlink()
            self.file.write_text(json.dumps(self.known))
        return self.known[rows.clause]

    def lines(self, rows: Filter) -> list[bytes]:
        """The rows themselves, in their order, for a filter that keeps few."""
        self._select(rows)
        lines = self.scratch.read_bytes().splitlines()
        self.scratch.unlink()
        return [line for line in lines if line != self.dataset.header]

    def _select(self, rows: Filter) -> None:
        (Ripgrep if rows.pattern else Mawk)(self.dataset, self.scratch).select(rows, self.scratch)

    def check(self, who: str, rows: Filter, out: Path) -> int:
        """Returns the number of rows in `out`, which must be the right ones."""
        got, expected = digest(out, self.dataset.header), self.learn(rows)
        if got != expected:
            raise Failure(f"{who} gave wrong rows for {rows.clause}: {got[0]}, not {expected[0]}")
        return got[0]
