"""The figures, kept in a file so that experiments can be run one at a time."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass
class Figure:
    """The repeats of one measurement."""

    dataset: str
    size: str
    experiment: str
    #: The table of the experiment that the figure is in.
    table: str
    label: str
    #: The place on the x axis, if the table is a set of curves.
    x: float | None
    unit: str
    values: list[float] = field(default_factory=list)
    #: How many rows came back in each repeat.
    rows: list[int] = field(default_factory=list)

    @property
    def median(self) -> float:
        return statistics.median(self.values)


@dataclass
class Case:
    """All the figures of one dataset at one size."""

    dataset: str
    size: str
    figures: list[Figure]

    @property
    def title(self) -> str:
        return f"{self.dataset} {self.size}"

    def tables(self) -> list[str]:
        return list(dict.fromkeys(figure.table for figure in self.figures))

    def curves(self, table: str) -> dict[str, list[Figure]]:
        """A table's figures by label."""
        curves: dict[str, list[Figure]] = {}
        for figure in self.figures:
            if figure.table == table:
                curves.setdefault(figure.label, []).append(figure)
        return curves

    def median(self, table: str, label: str, x: float | None = None) -> float | None:
        found = [figure for figure in self.curves(table).get(label, []) if figure.x == x]
        return found[0].median if found else None


class Results:
    def __init__(self, path: Path) -> None:
        self.path = path
        saved = json.loads(path.read_text()) if path.exists() else {"figures": [], "commands": {}}
        self.figures = [Figure(**figure) for figure in saved["figures"]]
        #: The command that each experiment's figures came from.
        self.commands: dict[str, str] = saved["commands"]
        #: The hardware and versions that they were measured with.
        self.setups: dict[str, str] = saved.get("setups", {})

    def replace(self, figures: list[Figure], command: str, setup: str) -> None:
        """Stores an experiment's figures in place of those of its last run."""
        keys = {(figure.dataset, figure.size, figure.experiment) for figure in figures}
        kept = [old for old in self.figures if (old.dataset, old.size, old.experiment) not in keys]
        self.figures = kept + figures
        self.commands |= {" ".join(key): command for key in keys}
        self.setups |= {" ".join(key): setup for key in keys}
        saved = {"commands": self.commands, "setups": self.setups}
        draft = self.path.with_suffix(".part")
        draft.write_text(json.dumps(saved | {"figures": list(map(asdict, self.figures))}))
        draft.rename(self.path)

    def cases(self) -> list[Case]:
        cases: dict[tuple[str, str], list[Figure]] = {}
        for figure in self.figures:
            cases.setdefault((figure.dataset, figure.size), []).append(figure)
        return [Case(*key, figures) for key, figures in cases.items()]


def show(value: float, unit: str) -> str:
    """Three significant digits, or all that are in front of the point."""
    if unit == "s" and value < 1:
        value, unit = value * 1000, "ms"
    number = f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"
    return f"{number}{unit}" if unit in ("", "%") else f"{number} {unit}"
