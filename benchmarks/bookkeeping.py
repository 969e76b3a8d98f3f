"""What many inputs, many runs and many subreddits cost."""

import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import Bench, ratio, timed
from benchmarks.months import Archive
from cascade_udfs.trees.labels import base36_column

# Counts the files and folders of OUT that one run opens, with its tasks in this process.
_COUNT_OPENS = """
import sys
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.job import commands, run
from cascade_udfs.settings import Settings
from cascade_udfs.store.local import LocalFolder
opened, plain_open = [], LocalFolder.open
LocalFolder.open = lambda folder, path: opened.append(path) or plain_open(folder, path)
for file in sys.argv[2:]:
    opened.clear()
    commands.run(Settings(sys.argv[1], (file,), no_fit=True, no_report=True), run.Host(engine=LocalEngine(2)))
    print(len(set(opened)))
"""
_REPORT = """
import re, sys
from cascade_udfs.job import commands
from cascade_udfs.settings import Settings
commands.report(Settings(sys.argv[1]))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _as_json_lines(rows: pa.Table) -> list[bytes]:
    return rows.to_pandas().to_json(orient="records", lines=True).encode().splitlines(keepends=True)


def _split(bench: Bench, files: int, rows_each: int, months: int = 1) -> tuple[Path, Path]:
    """The same rows as a folder of small files and as one file. Each small file has rows of up to so many months."""
    folder, whole = bench.work / f"{files}-files-of-{rows_each}", bench.work / f"{files}-files-of-{rows_each}.jsonl"
    if not whole.exists():
        rows = pq.ParquetFile(bench.months.comments(1)[0]).iter_batches(files * rows_each)
        table = pa.Table.from_batches([next(rows)])
        times = table["created_utc"].to_numpy() - np.arange(len(table)) % months * 2_629_800
        lines = _as_json_lines(table.set_column(3, "created_utc", [times]))
        folder.mkdir(exist_ok=True)
        for number in range(files):
            (folder / f"{number:05}.jsonl").write_bytes(b"".join(lines[number * rows_each : (number + 1) * rows_each]))
        whole.write_bytes(b"".join(lines))
    return folder, whole


def small_files(bench: Bench) -> None:
    for rows_each in (100, 1000):
        folder, whole = _split(bench, 4000, rows_each)

        def measured(inputs: Path) -> float:
            out = bench.fresh("out")
            return bench.command("run", inputs, "--out", out, "--no-fit", "--no-report")

        sides = {"4,000 files": partial(measured, folder), "one file": partial(measured, whole)}
        many, one = bench.compare(f"`cascades run` with Spark's start and no fit, on {4000 * rows_each:,} rows", sides)
        ratio("4,000 files / one", many / one, at_most=2)
        sides = {
            name: lambda inputs=inputs: bench.cascades("ingest", inputs, "--out", bench.fresh("out"))
            for name, inputs in (("4,000 files", folder), ("one file", whole))
        }
        many, one = bench.compare("ingest alone", sides)
        ratio("milliseconds for each file", (many - one) / 4)


def many_inputs(bench: Bench) -> None:
    folder, _ = _split(bench, 40_000, 120, months=120)
    options = ("--out", out := bench.fresh("many"), "--no-fit", "--no-report")
    print(f"  40,000 inputs of 120 months each, first run: {bench.cascades('run', folder, *options):.1f} s")
    listing = "from cascade_udfs.job.inputs import *; import sys; find_inputs(sys.argv[1:], OUTPUTS)"
    sides = {
        "status": lambda: bench.command("status", "--out", out),
        "a run with nothing new": lambda: bench.command("run", folder, *options),
        "listing them": lambda: timed(lambda: subprocess.run([sys.executable, "-c", listing, folder], check=True)),
    }
    status, nothing, listed = bench.compare("as commands", sides)
    ratio("seconds for status", status, at_most=3)
    ratio("nothing new / listing", nothing / listed)

    written = []
    bench.cascades("ingest", folder / "000*", "--out", few := bench.fresh("few"))
    for out in (few, bench.work / "scratch/many"):
        before = set(out.glob("_cascades_store/*/*"))
        bench.cascades("ingest", bench.months.two_replies(1), "--out", out)
        written.append(sum(path.stat().st_size for path in set(out.glob("_cascades_store/*/*")) - before))
    print(f"  one more input writes {written[0]:,} bytes in a store of 100, and {written[1]:,} in one of 40,000")
    ratio("at 40,000 / at 100", written[1] / written[0])


def many_runs(bench: Bench) -> None:
    files = Archive(bench.work, 24_000).comments(120)
    said = subprocess.check_output([sys.executable, "-c", _COUNT_OPENS, bench.fresh("out"), *files], text=True)
    opened = list(map(int, re.findall(r"\d+", said)))
    print(f"  files opened by runs 7 to 18: {opened[6:18]}; by runs 109 to 120: {opened[-12:]}")
    ratio("after 120 runs / after 12", np.mean(opened[-12:]) / np.mean(opened[6:18]))


def report(bench: Bench) -> None:
    month = pq.ParquetFile(bench.months.comments(1)[0]).read_row_group(0).drop_columns("author")
    month = month.set_column(4, "subreddit", pa.repeat("large", len(month)))
    tiny = np.arange(2_000_000)
    links = base36_column(36**7 + tiny, "t3_")

    def summarized(subreddits: int) -> Path:
        columns = [links, base36_column(36**8 + tiny), links, np.full(len(tiny), month["created_utc"][0].as_py())]
        small = pa.table([*columns, base36_column(tiny * 7919 % subreddits, "Community_")], month.schema)
        pq.write_table(pa.concat_tables([month, small]), file := bench.fresh("subreddits.parquet"))
        bench.cascades(
            "run", file, "--out", out := bench.fresh(f"of-{subreddits}"), "--min-cascades", 2000, "--gamma=0:2:0.1"
        )
        return out

    def drawn(out: Path) -> dict[str, float]:
        said = []
        seconds = timed(lambda: said.append(subprocess.check_output([sys.executable, "-c", _REPORT, out])))
        return {"time": seconds, "memory": int(said[0]) * 1024 / 1e6}

    few, many = summarized(2000), summarized(2_000_000)
    usual, large = bench.compare("the report", {"2,000": partial(drawn, few), "2 million": partial(drawn, many)})
    for part in usual:
        ratio(f"{part}, 2 million / 2,000", large[part] / usual[part], at_most=2)
    ratio("MB in the page", (many / "report/index.html").stat().st_size / 1e6, at_most=3)
    shutil.rmtree(many)
