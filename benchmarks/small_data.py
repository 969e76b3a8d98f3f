"""Small inputs, where fixed costs are nearly all of the wait; and how often the intervals hold on real threads."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import Bench, ratio, timed
from cascade_udfs.demo.archive import PLANTED, write_demo_archive
from cascade_udfs.demo.made_up import made_up_rows
from cascade_udfs.job.inputs import OUTPUTS
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.discover import find_inputs
from cascade_udfs.readers.tally import Tally

_REAL = Path(os.environ.get("CASCADES_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
_GROUPS, _DEALS = 40, 20


def _archive(bench: Bench) -> Path:
    """Reddit's first six months if they are at hand, and otherwise the demo's archive."""
    if (_REAL / "archive").is_dir():
        return _REAL / "archive"
    print("  CASCADES_DATA names no real data, so made-up data is used")
    write_demo_archive(folder := bench.fresh("demo-archive"))
    return folder


def small_run(bench: Bench) -> None:
    archive = _archive(bench)

    def run(released: bool, *options: str) -> float:
        return bench.command("run", archive, "--out", bench.fresh("out"), *options, released=released)

    for released in (True, False):  # This compiles the code.
        run(released, "--gamma=1")
    sides = {"1.1.0": partial(run, True), "today": partial(run, False)}
    before, after = bench.compare("`cascades run` on a small archive, with Spark's start", sides)
    ratio("today / 1.1.0", after / before, at_most=1.3)


def threads(bench: Bench) -> None:
    file = _REAL / "forms/scraper.csv"
    if not file.exists():
        rows = made_up_rows(PLANTED[:1], months=1, seed=0).query("not is_post")[:5000]
        rows.to_csv(file := bench.fresh("made-up.csv"), index=False)
    importing = partial(subprocess.run, [sys.executable, "-c", "import pandas, numba, pyarrow"], check=True)
    sides = {"cascades threads": partial(bench.command, "threads", file), "the imports": partial(timed, importing)}
    sides["cascades threads"]()
    ours, imports = bench.compare(f"{file.name}, beside importing pandas, numba and pyarrow", sides, rounds=7)
    ratio("threads / the imports", ours / imports, at_most=4)


def study(bench: Bench) -> None:
    folder = _REAL / "modern"
    if not folder.is_dir():
        folder = _archive(bench)

    def in_a_new_process(call: str) -> float:
        code = f"import sys, cascade_udfs as cu; {call}"
        return timed(partial(subprocess.run, [sys.executable, "-c", code, folder], check=True, capture_output=True))

    sides = {
        "cu.study, to `parameters`": partial(in_a_new_process, "cu.study(sys.argv[1]).table('parameters')"),
        "cu.measure_cascades": partial(in_a_new_process, "cu.measure_cascades(sys.argv[1])"),
    }
    sides["cu.study, to `parameters`"]()  # This compiles the code.
    estimated, measured = bench.compare(f"{folder.name}, in pandas and in a new process", sides, rounds=5)
    ratio("parameters / measure_cascades", estimated / measured, at_most=3)


def _dealt(archive: Path) -> pa.Table:
    """Copies of every thread. Each copy is dealt at random into groups, which stand as subreddits."""
    files = find_inputs([str(archive)], OUTPUTS).files
    rows = pa.Table.from_batches([batch for file in files for batch in read_file(file, ReadOptions(), Tally())])
    rows = rows.to_pandas(types_mapper=pd.ArrowDtype)
    thread, links = pd.factorize(rows.link_id)
    own = "t1_" + rows.id.astype("string")
    copies = []
    for deal in range(_DEALS):
        link = pd.Series(deal * len(links) + thread).map("t3_{}".format)
        group = deal * _GROUPS + np.random.default_rng(deal).integers(_GROUPS, size=len(links))[thread]
        parent = ("t1_" + rows.parent_id.astype("string")).fillna(link).replace("t1_-2", "t1_lost")
        columns = {"link_id": link, "id": own.fillna(link), "parent_id": parent, "created_utc": rows.created_utc}
        copies.append(pd.DataFrame(columns | {"subreddit": pd.Series(group).map("group{}".format)}))
    return pa.Table.from_pandas(pd.concat(copies), preserve_index=False)


def coverage(bench: Bench) -> None:
    pq.write_table(_dealt(_archive(bench)), file := bench.fresh("dealt.parquet"))
    out = bench.fresh("out")
    bench.cascades("run", file, "--out", out, "--gamma=1", "--replicates", 1, "--min-cascades", 50, "--no-report")
    print(f"the share of 95% intervals that hold the value of all threads, in {_DEALS} deals into {_GROUPS} groups")
    parameters = pd.read_parquet(out / "parameters").query("month == '*'")
    likelihood = pd.read_parquet(out / "likelihood").assign(parameter="gamma")
    likelihood = likelihood.rename(columns={"gamma": "value", "gamma_low": "low", "gamma_high": "high"})
    for name, table in {"parameters": parameters, "likelihood": likelihood}.items():
        for (model, parameter), rows in table.groupby(["model", "parameter"]):
            [whole] = rows.value[rows.subreddit == "*"]
            groups = rows[rows.subreddit != "*"].dropna(subset=["low", "high"])
            share = ((groups.low <= whole) & (whole <= groups.high)).mean()
            print(f"  {f'{name}: {model} {parameter}':<52}{share:9.3f} of {len(groups)} intervals")
