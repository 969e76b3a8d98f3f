"""`cu.study`, and the object that it gives."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.engine.base import Engine
from cascade_udfs.errors import WrongCall
from cascade_udfs.job.plan import STEPS
from cascade_udfs.job.query import Query
from cascade_udfs.notebook.drawing import Drawing
from cascade_udfs.notebook.inputs import Inputs
from cascade_udfs.notebook.options import Notebook, explained, paths_of
from cascade_udfs.settings import Settings
from cascade_udfs.steps.measure.udfs import THREADS
from cascade_udfs.studies.analysis import Analysis
from cascade_udfs.studies.ends import kind_of
from cascade_udfs.studies.holdings import describe
from cascade_udfs.studies.measuring import in_order_of_thread, local_engine, measure_here

if TYPE_CHECKING:
    from cascade_udfs.report.results import Results as Drawn

# The figures of the growth models, and the steps that each needs. The others need only the summaries.
_STEPS_OF_FIGURE = {
    "ks": ["fit"],
    "likelihood": ["fit", "likelihood"],
    "parameters": ["likelihood"],
    "by_size": ["likelihood"],
    "calibration": ["likelihood", "calibration"],
    "sweep": ["sweep"],
}


def _tables_of_run() -> dict[str, schemas.Table]:
    names: set[str] = set()
    for step in STEPS:
        if step.is_in_run:
            names.update(step.tables)
    return {table.name: table for table in schemas.PUBLIC if table.name in names}


class Study(Drawing):
    """The tables, findings and figures of some comments. Each is computed when it is first asked for."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self._settings = settings
        self._spark = None
        console = Notebook()
        engine: Engine
        if inputs.spark_frames:
            self._spark = inputs.spark_frames[0].sparkSession
        with explained(settings, self._spark):
            readers = inputs.readers(settings, console)
            if self._spark is None:
                engine = local_engine()
                measure = partial(measure_here, engine, readers, settings, console)
            else:
                from cascade_udfs.engine.spark import SparkEngine
                from cascade_udfs.studies.dataframes.pipeline import measure_frames

                engine = SparkEngine(self._spark)
                measure = partial(measure_frames, engine, inputs.named_spark_frames(), readers, settings, console)
        self._analysis: Analysis | None = Analysis(engine, measure, settings, console)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free all that the study has cached. A Spark DataFrame that it gave is computed again if it is used later."""
        analysis, self._analysis = self._analysis, None
        if analysis is not None:
            analysis.close()

    @contextmanager
    def _working(self) -> Iterator[Analysis]:
        if self._analysis is None:
            raise WrongCall("this study has been closed. Ask for its tables within the `with` block")
        with explained(self._settings, self._spark):
            yield self._analysis

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return sorted(_tables_of_run())

    @property
    def status(self) -> dict[str, Any]:
        """Where every row went: the counts of rows, repairs, months and inputs that `run.json` has for an OUT."""
        with self._working() as analysis:
            return describe(analysis.measured, self._settings, ["measure"])

    def table(self, name: str, columns: Sequence[str] | None = None, filters: Any = None, **equal_to: Any) -> Any:
        """One table: a Spark DataFrame if the comments were one, and otherwise a pandas DataFrame.

        `filters` is as in `pd.read_parquet`, such as `[("size", ">", 10)]`. A keyword keeps the rows in which that
        column has a value, or one of a list: `month="2017-01"`. A subreddit may be in any letter case.
        """
        table = _tables_of_run().get(str(name).strip("/"))
        if table is None:
            raise WrongCall(f"there is no table {name!r}. There are {', '.join(self.tables)}")
        query = Query.of(table, columns, filters, equal_to)
        with self._working() as analysis:
            if self._spark is not None:
                from cascade_udfs.engine.frames import as_rows

                return as_rows(analysis.select(table, query.answer), query.answer_schema)
            kind = THREADS if table is schemas.CASCADES else kind_of(table)
            rows = pa.concat_tables([query.schema.empty_table(), *analysis.select(table, query.keep).values(kind)])
        if table is schemas.CASCADES:
            rows = in_order_of_thread(rows, analysis.measured.ids)
        return query.in_order(rows).to_pandas()

    def _drawn(self, subreddits: Sequence[str] | None, figure: str | None = None) -> "Drawn":
        from cascade_udfs.report.writing import results_of
        from cascade_udfs.studies.reporting import MODEL_STEPS, StudyTables

        steps = MODEL_STEPS if figure is None else _STEPS_OF_FIGURE.get(figure, ())
        with self._working() as analysis:
            return results_of(StudyTables(analysis, steps), subreddits or self._settings.subreddits, bool(subreddits))

    def report(self, folder: Any) -> Path:
        """Write the report in a local folder, and give the page's path. Only an earlier report there is replaced."""
        from cascade_udfs.studies.reporting import write_page

        (given,) = paths_of([folder])
        path = Path(given).expanduser().resolve()
        if "://" in given or not given or path.is_file():
            raise WrongCall(f"{given!r} is not a local folder. Give a new or empty one")
        with self._working() as analysis:
            return write_page(analysis, path)

    def __repr__(self) -> str:
        if self._analysis is None:
            return "<Study, closed>"
        where = "in pandas" if self._spark is None else "on Spark"
        return f"<Study {where}. Tables: {', '.join(self.tables)}>"


def study(comments: Any, **options: Any) -> Study:
    """Do what `cascades run` does, with no OUT. Its options are keywords, such as `subreddits=["science"]`.

    `comments` is whatever `measure_cascades` takes, or a Spark DataFrame, or a list of those, such as comments and
    posts. With a Spark DataFrame the work runs on its session. Otherwise it runs in this process, with no Java.
    Raises CascadesError with the cause of any failure.

    >>> rows = [{"link_id": "p", "id": "a", "parent_id": "p", "created_utc": 1700000000}]
    >>> with study(rows) as found:
    ...     found.table("summary", ["subreddit", "cascades"])
      subreddit  cascades
    0         *         1
    """
    inputs = Inputs.of(comments)
    return Study(inputs, inputs.settings("study", options))
