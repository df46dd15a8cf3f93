"""The figures as Markdown."""

import re
import shutil
from pathlib import Path

from liahbench import targets
from liahbench.bench import MEMORY
from liahbench.results import Case, Figure, Results, show
from liahbench.system import Failure

METHOD = """\
Figures are medians, with the least and the greatest in brackets. liahfs is timed as the whole
command `cat VIEW > file`, as are mawk, ripgrep and Hadoop; the query engines are timed inside a
running process, without their start and after a warm-up. A first filter runs on a new mount.
The variants of a comparison take turns, each after a `sync`. mawk and ripgrep use one core on one
file. DuckDB and ClickHouse may return rows in any order.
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
    rows = [["ratio", "target", "reached", ""]]
    for outcome in targets.rows(case, cases):
        verdict = "**missed**" if outcome.missed else "met" if outcome.target else ""
        rows.append([outcome.work, outcome.target, outcome.reached, verdict])
    return table(rows)


def overview(cases: list[Case]) -> str:
    """Every target, with a column for each dataset and size. Misses are bold."""
    rows: dict[str, list[str]] = {}
    for column, case in enumerate(cases, 2):
        for outcome in targets.rows(case, cases):
            row = rows.setdefault(outcome.work, [outcome.work, outcome.target, *[""] * len(cases)])
            row[column] = f"**{outcome.reached}**" if outcome.missed else outcome.reached
    return table([["ratio", "target", *(case.title for case in cases)], *rows.values()])


def sections(results: Results) -> dict[str, str]:
    """Each part of the report, under the name by which a page asks for it."""
    cases, commands = results.cases(), "\n".join(dict.fromkeys(results.commands.values()))
    parts = {
        "Setup": "\n\n".join(dict.fromkeys(results.setups.values())),
        "Method": METHOD,
        "Commands": f"```sh\n{commands}\n```",
        "Targets": overview(cases),
    }
    for case in cases:
        parts[f"{case.title}: Targets"] = targets_table(case, cases)
        for name in sorted(case.tables(), key=lambda name: name == MEMORY):
            curves = case.curves(name)
            is_list = next(iter(curves.values()))[0].x is None
            text = list_table(name, curves) if is_list else curve_table(curves)
            parts[f"{case.title}: {name}"] = text
    return parts


def markdown(results: Results) -> str:
    parts = (f"## {name}\n\n{text}\n" for name, text in sections(results).items())
    return "\n".join(["# Benchmark results\n", *parts])


def fill_page(page: Path, results: Results, plots: Path) -> None:
    """Rewrites the marked sections of a Markdown page, and the plots that it shows."""
    parts = sections(results)

    def section(match: re.Match[str]) -> str:
        if match[1] not in parts:
            raise Failure(f"{page} asks for '{match[1]}', which is no heading of results.md")
        return f"<!-- bench: {match[1]} -->\n\n{parts[match[1]]}\n\n<!-- end -->"

    marked = r"<!-- bench: ([^\n]+?) -->(?:(?!<!-- bench: ).)*?<!-- end -->"
    text = re.sub(marked, section, page.read_text(), flags=re.DOTALL)
    page.write_text(text)
    for link in re.findall(r"\]\(([^)]+\.png)\)", text):
        drawn, shown = plots / Path(link).name, page.parent / link
        if not drawn.exists():
            raise Failure(f"{page} shows {link}, whose experiment has not run")
        if drawn.resolve() != shown.resolve():
            shown.parent.mkdir(exist_ok=True)
            shutil.copy(drawn, shown)
