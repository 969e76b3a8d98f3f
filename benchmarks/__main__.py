"""Speed and memory, as ratios measured side by side. Spark's start is left out and given on its own line."""

import argparse
import platform
import shutil
import tempfile
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import archive, bookkeeping, dataframes, fitting, reading, real_size, scaling, scoring, small_data
from benchmarks.harness import Bench
from benchmarks.months import Archive

PARTS = {
    "small-run": small_data.small_run,
    "threads": small_data.threads,
    "study": small_data.study,
    "coverage": small_data.coverage,
    "ingest": reading.ingest,
    "dumps": reading.to_cascades,
    "cold": reading.cold,
    "forms": reading.forms,
    "measure": scoring.measure,
    "dataframe": dataframes.from_a_dataframe,
    "growth": scoring.growth,
    "fit": fitting.fit,
    "fitting-steps": fitting.fitting_steps,
    "months": archive.months,
    "people": archive.people,
    "summarize": archive.summarize,
    "released": archive.released,
    "small-files": bookkeeping.small_files,
    "many-inputs": bookkeeping.many_inputs,
    "many-runs": bookkeeping.many_runs,
    "report": bookkeeping.report,
    "scale": scaling.tenfold,
    "skew": scaling.skew,
    "command": scaling.command,
}
LONG_PARTS = {"monthly": archive.eleventh, "real-size": real_size.real_size}  # Only if they are named.


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"by default {', '.join(PARTS)}; also {', '.join(LONG_PARTS)}"
    )
    parser.add_argument("--rounds", type=int, default=3, help="times that each side runs (3)")
    parser.add_argument("--comments", type=int, default=4_000_000, help="in the wide dumps (4,000,000)")
    parser.add_argument("--month", type=int, default=30_000_000, help="comments in a narrow month (30,000,000)")
    parser.add_argument(
        "--full", action="store_true", help="run applyInPandas on every thread, and plain Python in every round"
    )
    parser.add_argument("--work", type=Path, help="keep the made-up data here, for the next run")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*PARTS, *LONG_PARTS}:
        parser.error(f"no such part: {', '.join(unknown)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyspark", "numba", "msgspec", "zstandard", "duckdb"))
    memory = psutil.virtual_memory().total / 2**30
    print(f"{psutil.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}, {libraries}")
    with ExitStack() as cleanup:
        work = options.work or Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cascades-benchmark-")))
        shutil.rmtree(work / "scratch", ignore_errors=True)
        bench = Bench(
            work.resolve(),
            options.comments,
            Archive(work.resolve(), options.month),
            options.rounds,
            options.full,
            cleanup,
        )
        for name in options.parts or PARTS:
            print(f"\n== {name}", flush=True)
            (PARTS | LONG_PARTS)[name](bench)


main()
