"""Measuring and growing, beside the usual ways."""

from functools import partial

import igraph
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import cloudpickle
from pyspark.sql import functions as F

import cascade_udfs as cu
from benchmarks import baselines, dumps
from benchmarks.harness import Bench, ratio, timed
from cascade_udfs.growth.simulate import grown_forest, grown_virality
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import read_file
from cascade_udfs.readers.sources.files import InputFile, Location
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.metrics import score_forest
from cascade_udfs.udfs import measure_cascades

_ONE_THREAD_IN = 40


def measure(bench: Bench) -> None:
    files, ingested = dumps.archive(bench, months=2), bench.fresh("ingested")
    bench.cascades("ingest", *files, "--out", ingested)
    batches = (
        batch for file in files for batch in read_file(InputFile.at(Location(str(file))), ReadOptions(), Tally())
    )
    narrow = pa.concat_tables(pa.table(batch).select(["link_id", "id", "parent_id"]) for batch in batches)
    pq.write_table(narrow, file := bench.fresh("narrow.parquet"), row_group_size=500_000)
    replies = bench.spark.read.parquet(str(file))
    bench.spark.conf.set("spark.sql.shuffle.partitions", str(bench.spark.sparkContext.defaultParallelism))
    cloudpickle.register_pickle_by_value(baselines)
    one_in = 1 if bench.full else _ONE_THREAD_IN

    def per_thread() -> float:
        some = replies.where(F.col("link_id") % one_in == 0).repartition(2, "link_id").groupBy("link_id")
        scored = some.applyInPandas(baselines.score_one_thread, "link_id long, virality double")
        return one_in * timed(lambda: scored.write.parquet(str(bench.fresh("scored"))))

    sides = {
        "cascades measure": lambda: bench.cascades("measure", "--out", bench.fresh("out", like=ingested)),
        "measure_cascades": lambda: timed(lambda: measure_cascades(replies).write.parquet(str(bench.fresh("scored")))),
        f"applyInPandas (1 thread in {one_in}, times {one_in})": per_thread,
    }
    with bench.as_a_users_session():
        ours, udf, theirs = bench.compare("stored replies to scored threads", sides)
    ratio("applyInPandas / measure", theirs / ours, at_least=100)
    ratio("applyInPandas / measure_cascades", theirs / udf)

    def both_stages() -> float:
        out = bench.fresh("out")
        return bench.cascades("ingest", *files, "--out", out) + bench.cascades("measure", "--out", out)

    sides = {
        "cascades ingest and measure": both_stages,
        "zstandard, json, dicts, networkx": lambda: timed(lambda: baselines.plain_python(files, bench.fresh("plain"))),
    }
    ours, theirs = bench.compare("dumps to cascades", sides, rounds=bench.rounds if bench.full else 1)
    ratio("plain Python / cascades", theirs / ours, at_least=10)


def growth(bench: Bench) -> None:
    def compiled(count: int) -> object:
        return grown_virality("degree", 1.2, np.full(count, 100), 0)

    def barabasi(size: int, count: int) -> object:
        return [igraph.Graph.Barabasi(size, 1, outpref=True, power=1.2, zero_appeal=0) for _ in range(count)]

    compiled(1), cu.grow("degree", 1, 2)
    sides = {
        "grow and score": lambda: timed(lambda: compiled(100_000)) / 10,
        "numpy and recursion": lambda: timed(lambda: baselines.grow_with_numpy(1.2, 100, 1000)) * 10,
        "igraph's Barabasi, growth alone": lambda: timed(lambda: barabasi(100, 10_000)),
    }
    ours, plain, theirs = bench.compare("a million nodes, in trees of 100 (degree, γ = 1.2)", sides)
    ratio("numpy / ours", plain / ours, at_least=100)
    ratio("igraph / ours", theirs / ours)
    values = {"degree": [1.2], "gomez": [0.05, 1.6, 0.85], "two-step": [0.5, 0, -0.8, 0.01, 0.6]}

    def scored(model: str, count: int) -> float:
        return timed(lambda: score_forest(*grown_forest(model, np.array(values[model]), np.full(count, 100), 0)))

    for model in values:
        scored(model, 1)
    sides = {model: partial(scored, model, 100_000) for model in values}
    degree, *others = bench.compare("100,000 trees of 100, grown and given every score", sides)
    for model, seconds in zip(list(values)[1:], others, strict=True):
        ratio(f"{model} / degree", seconds / degree, at_most=3)
    sides = {
        **{m: lambda m=m: timed(lambda: cu.grow(m, 1.2, 10**6)) for m in ("degree", "genealogy-max")},
        "igraph's Barabasi": lambda: timed(lambda: barabasi(10**6, 1)),
    }
    ours, _, theirs = bench.compare("one tree of a million nodes", sides)
    ratio("igraph / ours", theirs / ours)
