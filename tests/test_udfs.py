import random
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.studies.dataframes import plain
from cascade_udfs.trees.view import View
from cascade_udfs.udfs import depth_udf, measure_cascades, metrics_udf, virality_udf, wiener_udf
from tests import oracle
from tests.archives import assert_same, untidy_rows

ROWS = [row for row in untidy_rows(seed=4, threads=150) if "link_id" in row]
COLUMNS = ["link_id", *oracle.METRICS, "orphans"]


@pytest.mark.parametrize(("partitions", "orphans"), [(1, "attach"), (7, "drop")])
def test_a_users_dataframe(spark, partitions, orphans):
    rows = pd.DataFrame(random.Random(partitions).sample(ROWS, len(ROWS)))
    found = measure_cascades(spark.createDataFrame(rows).repartition(partitions), orphans)
    assert found.columns == COLUMNS
    assert_same(
        found.toPandas().sort_values("link_id", ignore_index=True), oracle.cascades(ROWS, orphans == "drop")[COLUMNS]
    )
    plan = found._jdf.queryExecution().optimizedPlan().toString()
    assert plan.count("pack_ids") == plan.count("score_threads") == plan.count("RepartitionByExpression") == 1


def test_long_integers_with_nulls_keep_their_digits(spark):
    big = 1234567890123456789
    rows = [(big, big, None), (big, big + 1, None), (big, big + 2, big + 1), (big, big + 3, big)]
    (found,) = measure_cascades(spark.createDataFrame(rows, "link_id long, id long, parent_id long")).collect()
    assert (found.link_id, found.size, found.virality, found.orphans) == (big, 4, 7 / 3, 0)


def test_arrays_of_text_or_integers(spark):
    text = [(["a", "b", "c"], ["t3_p", "t1_a", "gone"]), ([], []), (None, None), (["t1_a", "a"], [None, None])]
    threads = spark.createDataFrame(text, "ids array<string>, parent_ids array<string>").coalesce(1)
    columns = [udf("ids", F.col("parent_ids")) for udf in (virality_udf, wiener_udf, depth_udf)]
    found = threads.select(*columns, metrics_udf("ids", "parent_ids").orphans).collect()
    assert list(map(tuple, found)) == [(7 / 3, 5 / 3, 2, 1), (0, 0, 0, 0), (None,) * 4, (1, 1, 1, 0)]
    spark.udf.register("virality", virality_udf)
    assert spark.sql("select virality(array(1, 2, 3, 4, 5), array(null, -1, 1, 1, 2))").first()[0] == 3.6


def test_rows_that_would_be_misread_are_errors(spark):
    with pytest.raises(Exception, match="collect_list skips nulls"):
        spark.sql("select array(1, 2) a, array(1) b").select(virality_udf("a", "b")).collect()
    with pytest.raises(Exception, match="link_id is null"):
        measure_cascades(spark.sql("select string(null) link_id, 'a' id, 'b' parent_id")).collect()
    with pytest.raises(ValueError, match="no column 'parent_id'"):
        measure_cascades(spark.sql("select 1 link_id, 2 id"))


def scored(*partitions):
    """The size, orphans and virality of each thread, from the UDFs alone."""
    blocks = []
    for number, rows in enumerate(partitions):
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        blocks += plain.pack_ids(3, [pa.record_batch(columns, names=["link_id", "id", "parent_id"])], number)
    scores = LocalEngine(cores=1).frame_of(blocks).repartition(1).map_parts(plain.score_threads, View())
    rows = pa.concat_tables(scores.values(plain.SCORES)).to_pylist()
    return {row["link_id"]: (row["size"], row["orphans"], row["virality"]) for row in rows}


def test_ids_are_taken_as_written():
    first = [("p", "a", "t3_p"), ("p", "p", None), ("Q é", "A", ""), ("Q é", "b", "a"), ("t3_lone", "t3_lone", None)]
    second = [("t3_p", "t1_b", "a"), ("p", "t1_a", "p"), ("p", "c", "-1"), ("p", "d", "t3_a"), ("Q é", "c", "t1_A")]
    assert scored(first, second) == {"t3_p": (5, 1, 9 / 4), "Q é": (4, 1, 7 / 3)}
    with pytest.raises(ValueError, match="comment's id is null"):
        scored([("p", None, "p")])


def test_numerals_are_scored_as_any_other_text():
    """The oracle is the same rows with a mark after each id, which keeps their order and leaves no numeral."""
    rng = random.Random(0)
    rows = []
    for thread in [*map(str, range(400)), "007", "z" * 12, "z" * 13]:
        ids = [thread, "0", "a", "b", "10", "z" * 12]
        if rng.random() < 0.5:
            ids += ["0a", "A", "z" * 13]
        for _ in range(rng.randrange(1, 9)):
            own = rng.choice(["", "t1_"] * 9 + ["t3_"]) + rng.choice(ids)
            parent = rng.choice(["", "t1_"] * 4 + ["t3_"]) + rng.choice(ids)
            rows.append((rng.choice(["", "", "t3_"]) + thread, own, rng.choice([parent] * 9 + [None, "", "-1"])))
    rng.shuffle(rows)
    marked = []
    for link, own, parent in rows:
        marked.append((link + "!", own + "!", parent if parent in (None, "", "-1") else parent + "!"))
    found = scored(rows[:3], rows[3:500], rows[500:])
    assert {link + "!": scores for link, scores in found.items()} == scored(marked)


def test_a_stream_is_refused(spark):
    stream = spark.readStream.format("rate").load().selectExpr("value link_id", "value id", "value parent_id")
    with pytest.raises(ValueError, match="is a stream"):
        measure_cascades(stream)


def test_importing_makes_no_udf():
    """One that was made before the session would be classic Spark's, and fail on Connect."""
    code = "import pyspark.sql.udf as u; u.UserDefinedFunction.__init__ = None; import cascade_udfs.udfs"
    subprocess.run([sys.executable, "-c", code], check=True)
