"""The experiments by name. Each one's docstring is its description in `--help`."""

from collections.abc import Callable

from liahbench.bench import Bench
from liahbench.experiments import files, filters, growth, indexing, sequences

EXPERIMENTS: dict[str, Callable[[Bench], None]] = {
    "load": files.load,
    "filter": filters.on_warm_cache,
    "cold": filters.on_cold_cache,
    "total": sequences.total,
    "first-job": indexing.first_job,
    "sequence": sequences.sequence,
    "projection": indexing.projection,
    "selectivity": filters.selectivity,
    "hadoop": filters.hadoop_job,
    "read": files.read,
    "small-files": files.small_files,
    "growth": growth.growth,
}
