"""Runs liahfs beside its peers, checks that all return the same rows, and writes the results."""

import argparse
import shlex
import sys
import tempfile
import time
import traceback
from pathlib import Path

from liahbench import datasets, peers, plots, report
from liahbench.bench import Bench, Options
from liahbench.experiments import EXPERIMENTS
from liahbench.results import Results
from liahbench.system import CACHE, REPOSITORY, Failure, hardware

EXAMPLES = """\
examples:
  tools/bench/run filter                      one experiment, on 1 GB of UserVisits
  tools/bench/run --size 50MB --block-size 4MiB --trials 1 --repeats 2    all of them, briefly
  tools/bench/run load filter --size 1GB,10GB --without 'clickhouse, csv' --without polars
  tools/bench/run --data uservisits,synthetic,flights --plots docs/plots
  tools/bench/run --report-only --page docs/benchmarks.md

Data and peers are kept in LIAHFS_BENCH_CACHE (default: ~/.cache/liahfs-bench), which needs room
for about six times the size. Results add up in --out: a run replaces only its own experiments.
The experiments of one run share their volumes and the peers' copies.

In a --page, what stands between `<!-- bench: HEADING -->` and `<!-- end -->` is replaced by the
section of results.md with that heading, and the plots that the page shows are drawn anew."""

#: Flags that say where results go, and not how they were measured.
PLACES = ("--out", "--plots", "--page")


def positive(text: str) -> int:
    if not 1 <= (number := int(text)) <= 1_000_000:
        raise ValueError(text)
    return number


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:12} {work.__doc__}" for name, work in EXPERIMENTS.items())
    parser = argparse.ArgumentParser(
        prog="tools/bench/run",
        description=f"{__doc__}\n\nexperiments:\n{listing}",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("experiments", nargs="*", metavar="EXPERIMENT", help="default: all but growth")
    add("--data", default="uservisits", help=f"any of {','.join(datasets.NAMES)} (%(default)s)")
    add("--size", default="1GB", help="sizes of generated data, comma-separated (%(default)s)")
    add("--repeats", type=positive, default=5, help="runs of a filter (%(default)s)")
    add("--trials", type=positive, default=3, help="runs of anything slow (%(default)s)")
    add(
        "--without",
        action="append",
        default=[],
        metavar="WORD",
        help="leave out such peers, or HAIL",
    )
    add("--memory", default="1GiB", help="the mount's --memory (%(default)s)")
    add("--block-size", help="for small data; default: the volume's")
    add("--small-files", type=positive, default=10_000, metavar="N", help="(%(default)s)")
    add("--out", type=Path, default=REPOSITORY / "target/bench", help="(target/bench)")
    add("--plots", type=Path, metavar="DIR", help="where the plots go (the same as --out)")
    add("--page", type=Path, metavar="FILE", help="a Markdown page to put the results in")
    add("--report-only", action="store_true", help="write the table and plots again")
    arguments = parser.parse_args()
    arguments.data, arguments.size = arguments.data.split(","), arguments.size.split(",")
    unknown = {*arguments.experiments} - {*EXPERIMENTS} | {*arguments.data} - {*datasets.NAMES}
    if unknown:
        parser.error(f"unknown: {', '.join(unknown)}")
    return arguments


def command_line() -> str:
    words, kept = iter(sys.argv[1:]), ["tools/bench/run"]
    for word in words:
        if word in PLACES:
            next(words)
        elif word.partition("=")[0] not in PLACES:
            kept.append(word)
    return shlex.join(kept)


def measure(dataset: datasets.Dataset, arguments: argparse.Namespace, results: Results) -> bool:
    """Returns whether every experiment ran. One that fails does not stop the others."""
    options = Options(**{name: getattr(arguments, name) for name in Options.__annotations__})
    names = arguments.experiments or [n for n in EXPERIMENTS if options.wants(n) and n != "growth"]
    if dataset.name == "flights":
        names = [name for name in names if name != "growth"]
    setup, whole = f"{hardware()}.\n{peers.versions()}.", True
    with tempfile.TemporaryDirectory(prefix="work-", dir=CACHE) as work:
        bench = Bench(dataset, Path(work), options)
        for name in names:
            print(f"{dataset.title}: {name}", flush=True)
            bench.begin(name)
            start = time.monotonic()
            try:
                EXPERIMENTS[name](bench)
                results.replace(bench.end(), command_line(), setup)
            except Failure as failure:
                print(f"{name} failed: {failure}", file=sys.stderr)
                whole = False
            except Exception:
                print(f"{name} failed: {traceback.format_exc()}", file=sys.stderr)
                whole = False
            print(f"{dataset.title}: {name} took {time.monotonic() - start:.0f} s", flush=True)
        bench.close()
    return whole


def main() -> int:
    arguments = parse_arguments()
    arguments.out.mkdir(parents=True, exist_ok=True)
    results, whole = Results(arguments.out / "results.json"), True
    for name in [] if arguments.report_only else arguments.data:
        for size in arguments.size[: 1 if name == "flights" else None]:
            whole &= measure(datasets.load(name, size), arguments, results)
    cases = results.cases()
    for case in cases:
        plots.draw(case, arguments.plots or arguments.out)
        print(f"\n{case.title}\n{report.targets_table(case, cases)}")
    (arguments.out / "results.md").write_text(report.markdown(results))
    print(f"\nAll figures: {arguments.out / 'results.md'}")
    if arguments.page:
        report.fill_page(arguments.page, results, arguments.plots or arguments.out)
    return 0 if whole else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))
