"""A month as a user's own Spark DataFrame, beside the least that any Python UDF on those rows must take."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame

import cascade_udfs as cu
from benchmarks.harness import Bench, ratio, timed
from cascade_udfs.udfs import measure_cascades


def _run_to_the_end(frame: DataFrame) -> None:
    frame.write.format("noop").mode("overwrite").save()


def _pass_into_python(comments: DataFrame) -> None:
    def count_rows(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch({"rows": [sum(map(len, batches))]})

    _run_to_the_end(comments.mapInArrow(count_rows, "rows long"))


def _study(comments: DataFrame) -> None:
    with cu.study(comments) as study:
        _run_to_the_end(study.table("cascades"))


def from_a_dataframe(bench: Bench) -> None:
    (file,) = bench.months.comments(1)
    with bench.as_a_users_session() as spark:
        comments = spark.read.parquet(str(file))
        ids = comments.select("link_id", "id", "parent_id")  # All that measure_cascades reads.
        sides = {
            "passing all six columns into a UDF": partial(timed, partial(_pass_into_python, comments)),
            "cu.study": partial(timed, partial(_study, comments)),
            "passing the three ids into a UDF": partial(timed, partial(_pass_into_python, ids)),
            "udfs.measure_cascades": lambda: timed(lambda: _run_to_the_end(measure_cascades(comments))),
        }
        passing, study, passing_ids, udf = bench.compare("a DataFrame of one month to `cascades`", sides)
    ratio("cu.study / passing the rows", study / passing, at_most=1.5)
    ratio("measure_cascades / passing the rows", udf / passing, at_most=1.5)
    ratio("measure_cascades / passing only the ids", udf / passing_ids)
