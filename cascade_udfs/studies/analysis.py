"""A study's steps, each done when one of its tables is first asked for, and only once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.engine.base import Blocks, Engine
from cascade_udfs.engine.local import LocalEngine
from cascade_udfs.job import advice
from cascade_udfs.job.plan import STEPS
from cascade_udfs.progress import Console
from cascade_udfs.schemas import Table
from cascade_udfs.settings import Settings
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.fit.laws import Recipe, Supply, grown_laws
from cascade_udfs.steps.measure.udfs import THREADS, as_cascades
from cascade_udfs.steps.plan.pipeline import Planned, plan_fits
from cascade_udfs.steps.plan.udfs import Rules
from cascade_udfs.steps.selection import Selection
from cascade_udfs.studies.ends import CachedTables, MeasuredThreads, kind_of, select_rows
from cascade_udfs.studies.law_cache import LawCache
from cascade_udfs.studies.measuring import Measured


def step_of(table: Table) -> str:
    """Give the name of the step that makes a table."""
    return next(step.name for step in STEPS if table.name in step.tables)


def _some_rows(columns: Sequence[str], subreddits: Sequence[str], rows: pa.Table) -> pa.Table:
    if subreddits:
        rows = rows.filter(pc.is_in(rows["subreddit"], pa.array(subreddits, pa.string())))
    return rows.select(columns)


class Analysis:
    """The tables of one set of comments. Each pipeline is imported when it is due, since most load scipy."""

    def __init__(
        self, engine: Engine, measure: Callable[[ExitStack], Measured], settings: Settings, console: Console
    ) -> None:
        self.settings = settings
        self._engine = engine
        self._measure = measure
        self._console = console
        self._cleanup = ExitStack()
        self._tables = CachedTables(engine, self._cleanup)
        self._done: set[str] = set()

    def close(self) -> None:
        """Free all that was cached."""
        self._cleanup.close()

    @cached_property
    def measured(self) -> Measured:
        """The threads, and what was read."""
        with ExitStack() as cleanup:
            measured = self._measure(cleanup)
            self._cleanup.push(cleanup.pop_all())
        return measured

    @cached_property
    def _ends(self) -> Ends:
        return Ends(self._engine, MeasuredThreads(self.measured), self._tables, self._console, self._cleanup)

    @cached_property
    def _planned(self) -> Planned:
        rules = Rules(self.settings.max_size, self.settings.min_cascades, self.settings.method == "direct")
        return plan_fits(self._ends, Selection.of(self.settings), rules)

    def _laws(self, recipe: Recipe) -> Supply:
        cells = self.settings.cells
        if not isinstance(self._engine, LocalEngine):  # On Spark, they are grown as the first stage of the fit.
            return grown_laws(self._engine, cells, recipe.grow)
        cache = LawCache()
        try:
            with self._ends.progress("fit: growing trees", len(cells), "cells"):
                return grown_laws(self._engine, cells, partial(cache.law, recipe))
        finally:
            cache.trim()

    def _summarize(self) -> None:
        from cascade_udfs.steps.summarize.pipeline import summarize

        summarize(self._ends, Selection.of(self.settings))

    def _fit(self) -> None:
        from cascade_udfs.steps.fit.pipeline import fit_by_ks

        fit_by_ks(self._ends, self.settings, self._planned, self._laws)

    def _likelihood(self) -> None:
        from cascade_udfs.steps.likelihood.pipeline import estimate

        estimate(self._ends, self.settings, self._planned.plans.fitted)

    def _calibration(self) -> None:
        from cascade_udfs.steps.calibration.pipeline import calibrate

        calibrate(self._ends, self.settings, self._planned.plans.fitted, self.read)

    def _sweep(self) -> None:
        from cascade_udfs.steps.sweep.pipeline import sweep_grid

        sweep_grid(self._ends, self.settings)

    def _do(self, step: str) -> None:
        if step in self._done:
            return
        steps = {
            "summarize": self._summarize,
            "fit": self._fit,
            "likelihood": self._likelihood,
            "calibration": self._calibration,
            "sweep": self._sweep,
        }
        if step == "calibration":
            self._do("likelihood")
        with self._tables.all_or_nothing():
            steps[step]()
        self._done.add(step)
        if step == "summarize":
            advice.warn_of_empty_summary(self.scan(schemas.SUMMARY, ["subreddit"]), self.settings, self._console)
        if step == "fit":
            advice.warn_of_fits_at_edges(self.read(schemas.FITS), self.settings, self._console)

    def _rejects(self) -> Blocks:
        rows = []
        for name, tally in self.measured.tallies.items():
            rows += [(name, line, reason) for line, reason in tally.rejects]
        return self._engine.frame_of(list(kind_of(schemas.REJECTS).blocks(schemas.REJECTS.of_rows(rows), 0)))

    def select(self, table: Table, transform: Callable[[pa.Table], pa.Table]) -> Blocks:
        """Give what a function makes of a table's rows, as blocks. `cascades` has the column `month`."""
        if table is schemas.CASCADES:
            return select_rows(self.measured.threads, THREADS, lambda threads: transform(as_cascades(threads)))
        if table is schemas.REJECTS:
            return select_rows(self._rejects(), kind_of(table), transform)
        self._do(step_of(table))
        return select_rows(self._tables.blocks_of(table), kind_of(table), transform)

    def scan(self, table: Table, columns: Sequence[str], subreddits: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Bring some columns of a table of results to the driver: of all rows, or of some subreddits."""
        return iter(self.select(table, partial(_some_rows, columns, subreddits)).values(kind_of(table)))

    def read(self, table: Table, subreddits: Sequence[str] = ()) -> pa.Table:
        """As `scan`, with all columns at once."""
        return pa.concat_tables([table.arrow.empty_table(), *self.scan(table, table.names, subreddits)])
