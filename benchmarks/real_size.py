"""Two months of the real size, with the default settings: each step's time, memory and disk."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import duckdb
import psutil

from benchmarks.harness import Bench, memory_of, stage_seconds
from benchmarks.months import Archive

COMMENTS = 354_000_000


def _bytes_in(*folders: Path) -> int:
    sizes = {}
    for folder, _, names in (each for top in folders for each in os.walk(top)):
        for name in names:
            with suppress(OSError):
                facts = os.stat(f"{folder}/{name}")
                sizes[facts.st_ino] = facts.st_size
    return sum(sizes.values())


def _watched_run(files: list[Path], out: Path, scratch: Path) -> dict[str, list[int]]:
    """For each step, the peaks of memory in all processes, of OUT, of its staging, and of Spark's scratch space."""
    scratch.mkdir()
    peaks: dict[str, list[int]] = {}
    steps = ["ingest", "measure", "summarize", "fit", "likelihood", "calibration", "report"]
    words = [sys.executable, "-m", "cascade_udfs", "run", *files, "--out", out]
    with (log := scratch / "log").open("w") as said:
        process = psutil.Popen(words, stdout=said, stderr=said, env={**os.environ, "SPARK_LOCAL_DIRS": str(scratch)})
        while process.poll() is None:
            step = steps[min(log.read_text().count(": done in"), len(steps) - 1)]
            with suppress(psutil.Error):
                now = [memory_of(process), *map(_bytes_in, (out, out / "_cascades_store/staging", scratch))]
                peaks[step] = list(map(max, peaks.get(step, now), now))
            time.sleep(0.5)
    if process.returncode:
        raise subprocess.SubprocessError(log.read_text())
    return peaks


def real_size(bench: Bench) -> None:
    archive, out = Archive(bench.work, COMMENTS), bench.fresh("real-size")
    archive.comments(2)
    for months in (1, 2):
        peaks, made = _watched_run(archive.comments(months), out, bench.fresh("spark")), archive.made(months)
        held = json.loads((out / "run.json").read_text())
        [totals] = duckdb.sql(f"select sum(size - 1), count(*) from '{out}/cascades/*/*.parquet'").fetchall()
        assert totals == (held["rows"]["comments"], held["cascades"]) == (made["comments"], made["cascades"])
        [(fitted,)] = duckdb.sql(f"select count(distinct subreddit) from '{out}/fits/*.parquet'").fetchall()
        print(
            f"month {months}: {totals[0]:,} comments in {totals[1]:,} cascades, as made; {fitted:,} subreddits fitted"
        )
        for step, seconds in stage_seconds(out).items():
            memory, disk, staging, scratch = (f"{each / 1e9:.2f} GB" for each in peaks.get(step, [0] * 4))
            print(f"  {step:<12}{seconds:7.1f} s, memory {memory}, OUT {disk} ({staging} staged), scratch {scratch}")
        print(f"  OUT at the end: {_bytes_in(out) / 1e9:.2f} GB", flush=True)
