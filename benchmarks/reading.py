"""Ingest beside decompression and beside DuckDB, and the other forms beside JSON lines."""

import io
import json
import subprocess
import sys
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd
import zstandard

from benchmarks import baselines, dumps
from benchmarks.harness import Bench, peak_memory, ratio, stage_seconds, timed
from cascade_udfs.readers.options import MAX_WINDOW_BYTES

# In a process of its own, so that its peak is that of one reader.
_READ_ALONE = """
import json, re, sys, time
from cascade_udfs.readers.sources.discover import Outputs, find_inputs
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.tally import Tally
(file,) = find_inputs(sys.argv[1:], Outputs("", ())).files
next(read_file(file, ReadOptions(), Tally()))
start, tally = time.perf_counter(), Tally()
for batch in read_file(file, ReadOptions(), tally):
    pass
assert not tally.damage and not tally.rejected
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps({"per million": (time.perf_counter() - start) * 1e6 / tally.rows, "memory": peak / 1e6}))
"""
_USUAL_ROWS = 100_000


def ingest(bench: Bench) -> None:
    files = dumps.archive(bench, months=2)

    def ours(these: list[Path]) -> float:
        return bench.cascades("ingest", *these, "--out", bench.fresh("out"))

    with peak_memory() as peaks:
        ours(files)
    rows = sum(each["rows"] for each in json.loads((bench.work / "scratch/out/run.json").read_text())["inputs"])
    stored = _stored_bytes(bench.work / "scratch/out")
    dumped = sum(file.stat().st_size for file in files)
    print(f"  {rows:,} comments: {dumped / rows:.0f} bytes each in the dumps, {stored / rows:.1f} in OUT")
    ratio("a reader's MB beyond the zstd window", peaks["worker"] - MAX_WINDOW_BYTES / 1e6, at_most=700)
    for these, title, mark in ((files, "one file per core", 2.5), (files[:1], "one file on two cores", 1.8)):
        sides = {
            "cascades ingest": partial(ours, these),
            "zstd -t": partial(timed, partial(baselines.zstd_test, these)),
            "zstd -dc | DuckDB": lambda these=these: timed(
                partial(baselines.zstd_into_duckdb, these, bench.fresh("duck"))
            ),
        }
        time, floor, duckdb = bench.compare(title, sides)
        ratio("ingest / zstd -t", time / floor, at_most=mark)
        ratio("DuckDB / ingest", duckdb / time, at_least=1.5)


def to_cascades(bench: Bench) -> None:
    """Time the way from dumps to cascades beside decompression, and ingest beside the release."""
    files = dumps.archive(bench, months=2)

    def ingest_and_measure() -> dict[str, float]:
        out = bench.fresh("out")
        ingest_time = bench.cascades("ingest", *files, "--out", out)
        measure_time = bench.cascades("measure", "--out", out)
        return {"ingest": ingest_time, "measure": measure_time, "in all": ingest_time + measure_time}

    ingest_and_measure()  # The workers load the reader of JSON, and the files come into the page cache.
    sides = {"cascades": ingest_and_measure, "zstd -t": partial(timed, partial(baselines.zstd_test, files))}
    times, floor = bench.compare("dumps to cascades, one file per core", sides)
    ratio("ingest and measure / zstd -t", times["in all"] / floor, at_most=2.5)
    _beside_the_release(bench, files)


def _ingest_as_a_command(bench: Bench, files: list[Path], released: bool = False) -> float:
    """Give the seconds of the stage, which include the start of its workers but not that of Spark."""
    out = bench.fresh("out")
    bench.command("ingest", *files, "--out", out, released=released)
    return stage_seconds(out)["ingest"]


def _stored_bytes(out: Path) -> int:
    return sum(path.stat().st_size for path in out.glob("*/replies/*.parquet"))


def _beside_the_release(bench: Bench, files: list[Path]) -> None:
    """Show what authors cost, beside the last release that did not read them."""
    stored = {}

    def side(released: bool) -> float:
        seconds = _ingest_as_a_command(bench, files, released)
        stored[released] = _stored_bytes(bench.work / "scratch/out")
        return seconds

    bench.compile_both()
    sides = {"with authors": partial(side, False), "1.1.0, without": partial(side, True)}
    time, released_time = bench.compare("ingest as a new command, one file per core", sides)
    ratio("ingest / 1.1.0's", time / released_time, at_most=1.15)
    ratio("bytes of replies / 1.1.0's", stored[False] / stored[True])  # The part `released` has the whole store's.


def cold(bench: Bench) -> None:
    """Two things that raise the ratio to `zstd -t`: workers that are not yet started, and text that compresses well."""
    for title, files in (("made-up text", dumps.archive(bench, months=2)), ("masked text", dumps.masked(bench))):
        sides = {
            "zstd -t": partial(timed, partial(baselines.zstd_test, files)),
            "warm workers": lambda files=files: bench.cascades("ingest", *files, "--out", bench.fresh("out")),
            "cold workers": partial(_ingest_as_a_command, bench, files),
            "cold workers, 1.1.0": partial(_ingest_as_a_command, bench, files, released=True),
        }
        floor, *times = bench.compare(f"{title}, {sum(file.stat().st_size for file in files) / 1e6:.0f} MB", sides)
        for name, time in zip(list(sides)[1:], times, strict=True):
            ratio(f"{name} / zstd -t", time / floor)


def _write_forms(bench: Bench) -> Path:
    """The same rows in each form, once and ten times over."""
    folder = bench.work / "forms"
    if not (folder / "_SUCCESS").exists():
        folder.mkdir(exist_ok=True)
        with dumps.archive(bench, months=2)[0].open("rb") as raw:
            reader = zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES).stream_reader(raw)
            lines = list(islice(io.BufferedReader(reader), _USUAL_ROWS))
        table = pd.DataFrame(map(json.loads, lines)).drop(columns="gildings")
        header, _, body = table.to_csv(index=False).encode().partition(b"\n")
        for times in (1, 10):
            with (folder / f"{times}.jsonl").open("wb") as one, (folder / f"{times}.json").open("wb") as other:
                for time in range(times):
                    one.writelines(lines)
                    other.write((b"," if time else b"[") + b",".join(lines) + b"]" * (time == times - 1))
            (folder / f"{times}.csv").write_bytes(header + b"\n" + body * times)
            pd.concat([table] * times).to_parquet(folder / f"{times}.parquet", index=False)
        (folder / "_SUCCESS").touch()
    return folder


def forms(bench: Bench) -> None:
    folder = _write_forms(bench)

    def read(name: str) -> dict[str, float]:
        return json.loads(subprocess.check_output([sys.executable, "-c", _READ_ALONE, folder / name]))

    names = [f"{times}.{form}" for form in ("jsonl", "csv", "parquet", "json") for times in (1, 10)]
    title = f"one reader, on {_USUAL_ROWS:,} comments (1.*) and ten times as many (10.*), uncompressed"
    found = dict(zip(names, bench.compare(title, {name: partial(read, name) for name in names}), strict=True))
    for form in ("csv", "parquet", "json"):
        share = found[f"10.{form}"]["per million"] / found["10.jsonl"]["per million"]
        ratio(f"time, {form} / jsonl", share, at_most=None if form == "json" else 1)
    for form in ("jsonl", "csv", "parquet", "json"):
        ratio(
            f"memory, ten times / usual, {form}",
            found[f"10.{form}"]["memory"] / found[f"1.{form}"]["memory"],
            at_most=1.2,
        )
