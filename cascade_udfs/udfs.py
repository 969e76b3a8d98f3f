"""pandas UDFs for your own DataFrames. Each call scores a whole batch of threads in compiled code.

    measure_cascades(comments)                          # link_id, id, parent_id: one row per thread
    threads.select(virality_udf("ids", "parent_ids"))   # two arrays per row, of text or integers

`ids` are a thread's comments. A parent that is null, -1 or `t3_…` is the post. Any other parent that is not
among the ids makes an orphan, which hangs on the post. The prefix `t1_` is optional, and repeats count once.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.functions import PandasUDFType, pandas_udf

from cascade_udfs.engine.actions import Actions
from cascade_udfs.engine.frames import as_rows, from_rows
from cascade_udfs.studies.dataframes import plain
from cascade_udfs.trees.labels import rank_labels
from cascade_udfs.trees.metrics import Scores, score_forest
from cascade_udfs.trees.threads import POST, Rows, build_forest
from cascade_udfs.trees.view import View

__all__ = ["depth_udf", "measure_cascades", "metrics_udf", "virality_udf", "wiener_udf"]

_USUAL_PARTS = 200
_METRICS = T.StructType(
    [
        T.StructField(name, T.DoubleType() if name in ("virality", "wiener") else T.LongType())
        for name in (*Scores._fields, "orphans")
    ]
)


def _as_text(lists: pa.Array) -> pa.Array:
    values = lists.flatten()
    if pa.types.is_floating(values.type):  # What pandas makes of integers with a null among them.
        if (pc.max(pc.abs(values)).as_py() or 0) >= 2**53:
            raise ValueError("ids this large lose digits on their way to pandas: cast them to array<string>")
        values = values.cast(pa.int64())
    return pc.replace_substring_regex(values.cast(pa.string()), "^t1_", "")


def _score(ids: pd.Series, parent_ids: pd.Series) -> pd.DataFrame:
    """The metrics of each row's thread, or nulls where either array is null."""
    given = (ids.notna() & parent_ids.notna()).to_numpy()
    if not given.any():
        return pd.DataFrame({name: pd.Series([None] * len(given), dtype="Int64") for name in _METRICS.names})
    id_lists, parent_lists = (pa.array(column[given], from_pandas=True) for column in (ids, parent_ids))
    offsets = id_lists.offsets.to_numpy()
    if not np.array_equal(offsets, parent_lists.offsets.to_numpy()):
        raise ValueError(
            "ids and parent_ids differ in length. collect_list skips nulls, so collect one struct of both "
            "columns and take its fields"
        )
    own, parents = _as_text(id_lists), _as_text(parent_lists)
    if own.null_count:
        raise ValueError("a comment's id is null. Filter such rows out first")
    own_ranks, parent_ranks = rank_labels(own, parents)
    is_post = pc.match_substring_regex(parents, "^(t3_|-1$|$)").fill_null(True).to_numpy(zero_copy_only=False)
    rows = Rows(offsets, own_ranks, np.where(is_post, POST, parent_ranks), np.zeros_like(own_ranks))
    forest = build_forest(rows)
    scores = {**score_forest(forest.parents, forest.offsets)._asdict(), "orphans": forest.orphans}
    return pd.DataFrame(scores, np.flatnonzero(given)).reindex(range(len(given)))


def _udf(name: str, metric: str | None = None) -> Callable[..., Column]:
    """A UDF of one metric, or of all. It can be called on columns, or given to `spark.udf.register`."""

    def all_metrics(ids: pd.Series, parent_ids: pd.Series) -> pd.DataFrame:
        return _score(ids, parent_ids)

    def one_metric(ids: pd.Series, parent_ids: pd.Series) -> pd.Series:
        return _score(ids, parent_ids)[metric]

    function: Any = one_metric if metric else all_metrics
    function.__name__ = name
    function.__doc__ = f"The {metric or 'struct of all metrics'} of each row's thread, from two array columns."
    return_type = _METRICS[metric].dataType if metric else _METRICS

    def in_this_session() -> Any:
        # A UDF belongs to classic Spark or to Connect, and which of them is in use is not known at import.
        return pandas_udf(function, return_type)  # type: ignore[call-overload]

    @wraps(function)
    def on_text(ids: Column | str, parent_ids: Column | str) -> Column:
        # As text, because pandas turns integers into doubles if a null is among them, and 19 digits do not fit.
        columns = (F.col(column) if isinstance(column, str) else column for column in (ids, parent_ids))
        return in_this_session()(*(column.cast("array<string>") for column in columns))

    # What `spark.udf.register` reads of a UDF.
    vars(on_text).update(
        func=function,
        returnType=return_type,
        evalType=PandasUDFType.SCALAR,
        deterministic=True,
        asNondeterministic=lambda: in_this_session().asNondeterministic(),
    )
    return on_text


metrics_udf = _udf("metrics")
virality_udf = _udf("virality", "virality")
wiener_udf = _udf("wiener", "wiener")
depth_udf = _udf("depth", "depth")


def _id_type(comments: DataFrame, name: str) -> T.DataType:
    kind = next((field.dataType for field in comments.schema if field.name.lower() == name), None)
    if kind is None:
        raise ValueError(f"the DataFrame has no column {name!r}: it needs link_id, id and parent_id")
    if isinstance(kind, T.FloatType | T.DoubleType):
        raise ValueError(f"the column {name!r} holds floats, which lose digits: cast it to long or string")
    return kind


def _shuffle_partitions(comments: DataFrame) -> int:
    setting = comments.sparkSession.conf.get("spark.sql.shuffle.partitions") or ""
    if setting.isdigit():
        return int(setting)
    return _USUAL_PARTS  # Databricks allows "auto".


def measure_cascades(comments: DataFrame, orphans: str = "attach") -> DataFrame:
    """One row per thread: link_id, size, depth, max_breadth, leaves, virality, wiener and orphans.

    `comments` has the columns link_id, id and parent_id, as text or integers, with or without `t1_` and `t3_`.
    A parent that is null or equals link_id is the post. A row for the post itself is recognised and passed
    over. `orphans` is "attach" or "drop". A null link_id or id is an error. Costs one shuffle.
    """
    if orphans not in ("attach", "drop"):
        raise ValueError(f"orphans must be 'attach' or 'drop', not {orphans!r}")
    types = {name: _id_type(comments, name) for name in ("link_id", "id", "parent_id")}
    if comments.isStreaming:
        raise ValueError("the DataFrame is a stream, and a score needs its whole thread. Read it with spark.read")
    parts = _shuffle_partitions(comments)
    texts = comments.selectExpr(*(f"CAST({name} AS string) AS {name}" for name in types))
    runs = from_rows(Actions(comments.sparkSession), texts, partial(plain.pack_ids, parts), "pack_ids")
    scores = as_rows(runs.shuffle(parts).map_parts(plain.score_threads, View(orphans == "drop")), plain.COLUMNS)
    return scores.withColumn("link_id", scores["link_id"].cast(types["link_id"]))
