"""The paper's plots, and two more."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from liahbench.experiments import filters, indexing, sequences
from liahbench.results import Case, show

OURS, THEIRS = "#1f77b4", "#a0a0a0"
COLOURS = [*(f"C{number}" for number in range(10)), "black", "gold"]
MARKERS = "os^Dv<>ph*Xd"


def format_axis(unit: str) -> FuncFormatter:
    return FuncFormatter(lambda value, _: show(value, unit))


@dataclass(frozen=True)
class Bars:
    """A table of single figures, with whiskers from the least to the greatest."""

    table: str
    is_ours: Callable[[str], bool]
    log: bool = False

    def draw(self, axes: Axes, case: Case) -> None:
        figures = [points[0] for points in case.curves(self.table).values()]
        if self.log:
            figures.sort(key=lambda figure: figure.median)
            axes.set_xscale("log")
            axes.set_xlabel("median time, on a logarithmic scale")
        whiskers = [
            [figure.median - min(figure.values) for figure in figures],
            [max(figure.values) - figure.median for figure in figures],
        ]
        labels, medians = [f.label for f in figures], [f.median for f in figures]
        colours = [OURS if self.is_ours(label) else THEIRS for label in labels]
        bars = axes.barh(labels, medians, xerr=whiskers, color=colours, error_kw={"lw": 0.8})
        axes.bar_label(bars, [show(median, "s") for median in medians], padding=3, fontsize=9)
        axes.invert_yaxis()
        axes.margins(x=0.18)
        axes.xaxis.set_major_formatter(format_axis("s"))
        axes.xaxis.set_minor_formatter(NullFormatter())


@dataclass(frozen=True)
class Lines:
    """A table of curves."""

    table: str
    x_label: str
    log_y: bool = False
    log_x: bool = False
    only: Collection[str] = ()
    #: A table of single figures, drawn as level lines.
    levels: str = ""
    #: The table whose colours to use.
    like: str = ""

    def draw(self, axes: Axes, case: Case) -> None:
        unit = "s"
        for label, points in case.curves(self.table).items():
            number = list(case.curves(self.like or self.table)).index(label)
            if label in self.only or not self.only:
                xs, ys = [point.x or 0 for point in points], [point.median for point in points]
                width, marker = 2.6 if label == sequences.LIAHFS else 1.3, MARKERS[number]
                axes.plot(xs, ys, marker=marker, ms=4, lw=width, label=label, color=COLOURS[number])
                unit = points[0].unit
        for label, (level,) in case.curves(self.levels).items():
            axes.axhline(level.median, color=THEIRS, linestyle="--", label=label)
        if self.log_y:
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
        if self.log_x:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda x, _: f"{x:f}".rstrip("0").rstrip(".") + "%")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(12, integer=True))
        axes.yaxis.set_major_formatter(format_axis(unit))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_xlabel(self.x_label)
        axes.grid(alpha=0.25)
        axes.legend(
            fontsize=8, frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.16)
        )


def named(prefix: str) -> Callable[[str], bool]:
    return lambda label: label.startswith(prefix)


EAGER_AND_FIXED = (sequences.EAGER, indexing.rate(0.1), indexing.rate(1))

PLOTS: dict[str, list[Bars | Lines]] = {
    "filter": [Bars(filters.WARM, named("liahfs"), log=True)],
    "first-job": [
        Bars(indexing.FIRST_JOB, named("rate")),
        Bars(indexing.FIRST_HADOOP_JOB, named("rate")),
    ],
    "sequence": [
        Lines(sequences.PAUSED, "job", log_y=True, levels=sequences.HADOOP_JOB),
        Lines(sequences.BACK_TO_BACK, "job", like=sequences.PAUSED),
    ],
    "eager": [
        Lines(sequences.PAUSED, "job", only=EAGER_AND_FIXED),
        Lines(sequences.INDEXED, "job", only=EAGER_AND_FIXED),
    ],
    "total": [Lines(sequences.TOTAL, "jobs run")],
    "projection": [
        Lines(indexing.PROJECTION_JOB, "columns"),
        Lines(indexing.PROJECTION_DONE, "columns"),
    ],
    "selectivity": [Lines(filters.SELECTIVITY, "rows kept", log_x=True, log_y=True)],
}


def draw(case: Case, directory: Path) -> None:
    """Writes each plot whose figures have been measured."""
    directory.mkdir(parents=True, exist_ok=True)
    for name, wanted in PLOTS.items():
        panels = [panel for panel in wanted if case.curves(panel.table)]
        if not panels:
            continue
        size = (max(7.5, 6.0 * len(panels)), 4.6)
        page = matplotlib.figure.Figure(figsize=size, layout="constrained")
        for number, panel in enumerate(panels, 1):
            axes = page.add_subplot(1, len(panels), number)
            axes.set_title(f"{panel.table}\n{case.title}", fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
            panel.draw(axes, case)
        page.savefig(directory / f"{name}-{case.dataset}-{case.size}.png", dpi=110)
