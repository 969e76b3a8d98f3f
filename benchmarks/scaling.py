"""Ten times the data, uneven data, and the command's own start."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks import dumps
from benchmarks.harness import Bench, peak_memory, ratio, stage_seconds, timed
from cascade_udfs.demo.made_up import Planted, made_up_rows

_LARGEST_THREAD = 500_000


def tenfold(bench: Bench) -> None:
    files = dumps.archive(bench, months=11)

    def whole_run(these: list[Path]) -> dict[str, float]:
        with peak_memory() as peaks:
            bench.cascades("run", *these, "--out", out := bench.fresh("out"))
        return {**stage_seconds(out), **{f"{name} memory": peak for name, peak in peaks.items()}}

    sides = {"one month": partial(whole_run, files[:1]), "ten months": partial(whole_run, files[:10])}
    usual, large = bench.compare("every stage", sides)
    for part in usual:
        ratio(f"{part}, ten / one", large[part] / usual[part], at_most=1.2 if part.endswith("memory") else 11)


def skew(bench: Bench) -> None:
    def ingested(name: str, subreddits: list[Planted], largest_thread: int = 0) -> Path:
        rows = made_up_rows(subreddits, months=1, seed=0).query("not is_post")
        rows = rows.assign(parent_id=rows.parent_id.where(rows.parent_id >= 0).astype("Int64"))
        if largest_thread:  # The last comments become one thread, in which each answers the one half as far in.
            ids = pd.Series(range(1, largest_thread + 1))
            huge = pd.DataFrame({"link_id": 0, "id": ids, "parent_id": ids // 2, "subreddit": "community0"})
            rows = pd.concat(
                [rows.sort_values("link_id")[:-largest_thread], huge.assign(created_utc=rows.created_utc.max())]
            )
        rows.to_parquet(file := bench.fresh(f"{name}.parquet"), index=False)
        bench.cascades("ingest", file, "--out", out := bench.fresh(name))
        return out

    def stages(base: Path) -> dict[str, float]:
        out = bench.fresh("out", like=base)
        return {stage: bench.cascades(stage, "--out", out) for stage in ("measure", "summarize")} | {
            "fit": bench.cascades("fit", "--out", out, "--gamma=0:2:0.1")
        }

    threads = bench.comments // 20
    even = ingested("even", dumps.subreddits(threads))
    uneven = ingested("uneven", dumps.subreddits(threads, largest_share=0.5), _LARGEST_THREAD)
    title = f"as many comments, with a thread of {_LARGEST_THREAD:,} and one subreddit that has half of the rest"
    usual, skewed = bench.compare(title, {"even": partial(stages, even), "uneven": partial(stages, uneven)})
    for stage in usual:
        ratio(f"{stage}, uneven / even", skewed[stage] / usual[stage], at_most=1.25)


def command(bench: Bench) -> None:
    def run(*words: object) -> float:
        return timed(lambda: subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True))

    sides = {
        "cascades --help": lambda: run("-m", "cascade_udfs", "--help"),
        "python -c pass": lambda: run("-c", "pass"),
    }
    ratio("seconds for --help", bench.compare("the command's start", sides)[0], at_most=0.5)
    sides = {"cascades demo": lambda: run("-m", "cascade_udfs", "demo", "--out", bench.fresh("demo"))}
    bench.compare("the demo, with Spark's start", sides, rounds=1)
