"""The figures as Markdown."""

from liahbench import peers, targets
from liahbench.bench import MEMORY
from liahbench.results import Case, Figure, Results, show
from liahbench.system import hardware

METHOD = """\
Figures are medians, with the least and the greatest in brackets. liahfs is timed as the whole
command `cat VIEW > file`, as are mawk, ripgrep and Hadoop; the query engines are timed inside a
running process, without their start and after a warm-up. A first filter runs on a new mount.
Every answer was checked against ripgrep's or mawk's."""


def table(rows: list[list[str]]) -> str:
    rows = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def with_spread(figure: Figure) -> str:
    median, least, greatest = (
        show(value, figure.unit)
        for value in (figure.median, min(figure.values), max(figure.values))
    )
    return median if least == greatest else f"{median} ({least} to {greatest})"


def row_counts(figures: list[Figure]) -> str:
    counts = [count for figure in figures for count in figure.rows]
    ends = sorted({min(counts), max(counts)}) if counts else []
    return " to ".join(f"{count:,}" for count in ends)


def list_table(name: str, curves: dict[str, list[Figure]]) -> str:
    figures = [points[-1] for points in curves.values()]
    if name == MEMORY:
        return table([["experiment", "peak"], *([f.label, with_spread(f)] for f in figures)])
    rows = [["", "median", "ratio to the first", "rows", "runs"]]
    for figure in figures:
        ratio = show(figure.median / figures[0].median, "")
        runs = str(len(figure.values))
        rows.append([figure.label, with_spread(figure), ratio, row_counts([figure]), runs])
    return table(rows)


def curve_table(curves: dict[str, list[Figure]]) -> str:
    rows = [["", *curves, "rows"]]
    for points in zip(*curves.values(), strict=True):
        rows.append([f"{points[0].x:.3g}", *map(with_spread, points), row_counts(list(points))])
    return table(rows)


def targets_table(case: Case, cases: list[Case]) -> str:
    return table([["ratio", "target", "reached", ""], *targets.rows(case, cases)])


def markdown(results: Results) -> str:
    commands = "\n".join(dict.fromkeys(results.commands.values()))
    parts = ["# Benchmark results", f"{hardware()}.\n{peers.versions()}.", METHOD]
    parts.append(f"```sh\n{commands}\n```")
    cases = results.cases()
    for case in cases:
        parts += [f"## {case.title}", targets_table(case, cases)]
        for name in sorted(case.tables(), key=lambda name: name == MEMORY):
            curves = case.curves(name)
            is_list = next(iter(curves.values()))[0].x is None
            parts += [f"### {name}", list_table(name, curves) if is_list else curve_table(curves)]
    return "\n\n".join(parts) + "\n"
