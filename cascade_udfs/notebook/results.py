"""`cu.run` and `cu.open_results`, and the object that both give."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from cascade_udfs.engine.sessions import is_connect
from cascade_udfs.errors import CascadesError, WrongCall, counted
from cascade_udfs.job import commands, reading, status
from cascade_udfs.job.run import Host, Run
from cascade_udfs.notebook.drawing import Drawing
from cascade_udfs.notebook.options import Notebook, explained, paths_of, settings_of, warn
from cascade_udfs.report import findings
from cascade_udfs.report.overview import Overview
from cascade_udfs.report.page import FIGURES
from cascade_udfs.report.rendering import rendered
from cascade_udfs.report.results import Results as Drawn
from cascade_udfs.report.writing import results_of
from cascade_udfs.settings import Settings
from cascade_udfs.upkeep.report_tables import StoredTables

_HINT = 'results.table("parameters") gives a table, and results.figure("monthly") a figure.'


def _headlines(overview: Overview) -> pd.DataFrame:
    """Give the report's first table."""
    rows = []
    for row in overview.headlines:
        rows.append((row.subreddit, row.cascades, str(row.rank), str(row.gamma), row.best_model or ""))
    gamma = f"γ of {overview.gamma_model} (95%)" if overview.gamma_model else "γ"
    return pd.DataFrame(rows, columns=["subreddit", "cascades", "rank (95%)", gamma, "best model"])


class Results(Drawing):
    """An OUT. It holds no rows: each call reads what OUT has at that moment."""

    def __init__(self, settings: Settings, spark: Any = None) -> None:
        self._settings, self._host = settings, Host(spark=spark)
        self.out: str = self.status["out"]
        self._settings = replace(settings, out=self.out, inputs=())  # The working folder may change.

    @contextmanager
    def _opened(self) -> Iterator[Run]:
        with explained(self._settings, self._host.spark), Run("status", self._settings, self._host) as job:
            yield job

    @property
    def status(self) -> dict[str, Any]:
        """What `cascades status --json` prints."""
        with explained(self._settings, self._host.spark):
            return status.status(self._settings, self._host)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return [name for name in self.status["tables"] if name != "report"]

    def table(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None, **equal_to: Any
    ) -> pd.DataFrame:
        """One table. Only the rows and columns that are asked for are loaded.

        `filters` is as in `pd.read_parquet`, such as `[("size", ">", 10)]`. A keyword keeps the rows in which that
        column has a value, or one of a list: `month="2017-01"`. A subreddit may be in any letter case.
        """
        with self._opened() as job:
            rows = status.of_one_commit(job, lambda: reading.rows_of(job.store, name, columns, filters, equal_to))
            if stale := job.describe()["out_of_date"]:
                warn(f"some tables are out of date. Run these again, with their earlier options: {', '.join(stale)}")
        return rows.to_pandas()

    def _drawn(self, subreddits: Sequence[str] | None, figure: str | None = None) -> Drawn:
        named = self._settings.subreddits if subreddits is None else subreddits
        with self._opened() as job:
            if "summarize" not in job.state.steps:
                raise CascadesError(f"{self.out} has no summaries. Run `cascades summarize` first")
            return status.of_one_commit(
                job, lambda: results_of(StoredTables(job.store, job.describe()), named, subreddits is not None)
            )

    def _title(self, held: dict[str, Any]) -> str:
        months = [*held["months"]]
        span = f", {months[0]} to {months[-1]}" if months else ""
        return (
            f"{self.out}: {counted(held['cascades'], 'cascade')} from "
            f"{counted(held['rows']['comments'], 'comment')}{span}"
        )

    def __repr__(self) -> str:
        return f"<Results of {self._title(self.status)}. Tables: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        held, sentences, tables = self.status, [], {}
        if "summarize" in held["stages"]:
            drawn = self._drawn(None)
            sentences = findings.opening(drawn)
            tables = {"the largest subreddits": _headlines(drawn.overview)}
        hint = f"{_HINT} Tables: {', '.join(self.tables)}. Figures: {', '.join(FIGURES)}."
        return rendered("cell.html", title=self._title(held), sentences=sentences, tables=tables, hint=hint)


def _check_session(spark: Any, settings: Settings) -> None:
    if spark is None:
        return
    if not type(spark).__module__.startswith(("pyspark", "databricks")) or not hasattr(spark, "sql"):
        raise WrongCall(f"spark must be a SparkSession, and is a {type(spark).__name__}")
    is_stopped = spark.is_stopped if is_connect(spark) else spark._sc._jsc is None
    if is_stopped:
        raise WrongCall("this Spark session has been stopped. Start a new one, or leave `spark` out")
    if settings.master or settings.remote or any(not key.startswith("spark.hadoop.") for key in settings.conf):
        raise WrongCall(
            "a running session keeps its own master and conf. Set them where it is built, or leave `spark` out"
        )


def run(inputs: Any = None, out: Any = None, spark: Any = None, **options: Any) -> Results:
    """Do what `cascades run` does. Its options are keywords, such as `subreddits=["science"]` or `no_fit=True`.

    A session that is given as `spark`, or is already running, is used and left as it was. Otherwise one is started
    for this call. Raises CascadesError with the cause of any failure.
    """
    if isinstance(inputs, pd.DataFrame | pa.Table):
        raise WrongCall("run takes paths. Give the table to cu.study, or save it with to_parquet first")
    if not (inputs and out) and "config" not in options:
        raise WrongCall(
            'run needs inputs and a folder, as in run("dumps/", out="out"). open_results opens an earlier run'
        )
    settings = settings_of("run", options | {"inputs": inputs and paths_of(inputs), "out": out})
    _check_session(spark, settings)
    with explained(settings, spark):
        commands.run(settings, Host(Notebook(), spark=spark))
    return Results(settings, spark)


def open_results(out: Any, spark: Any = None, **options: Any) -> Results:
    """The results of an earlier run. A local OUT needs no Spark. For a URI, give `spark`, or `master` and `conf`."""
    settings = settings_of("status", options | {"out": out})
    _check_session(spark, settings)
    return Results(settings, spark)
