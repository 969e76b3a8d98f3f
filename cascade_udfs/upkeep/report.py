"""The report step, from OUT to OUT. It needs no Spark."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.writing import write_report
from cascade_udfs.schemas import Table
from cascade_udfs.store.files import write_file
from cascade_udfs.store.layout import REPORT, STAGING, new_path
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Done, token
from cascade_udfs.store.tables import scan_table
from cascade_udfs.upkeep.work import Files, Made, Work


def _why_no_fit(steps: dict[str, Done]) -> str | None:
    """Say why the fit's tables cannot stand beside the summaries, if they cannot."""
    if "fit" not in steps:
        return "No fit has been run. “cascades fit” makes one."
    fit, summarize = steps["fit"], steps["summarize"]
    has_same_selection = summarize.settings.items() <= fit.settings.items()
    if fit.basis != summarize.basis or not has_same_selection:
        return (
            "The fit was made on other cascades than the summaries, so it is left out. Run “cascades summarize” and "
            "“cascades fit” with the same --subreddits, --since, --until and --complete-only, then “cascades report”."
        )
    return None


def _usable_tables(steps: dict[str, Done]) -> list[Table]:
    usable = [*schemas.SUMMARIES, schemas.SWEEP]
    if _why_no_fit(steps):
        return usable
    usable += [schemas.KS, schemas.FITS]
    if "likelihood" not in steps or steps["likelihood"].basis != steps["fit"].basis:
        return usable
    usable += [schemas.LIKELIHOOD, schemas.PARAMETERS, schemas.MODELS]
    basis = token([steps["measure"].result, steps["likelihood"].result])
    if "calibration" in steps and steps["calibration"].basis == basis:
        usable.append(schemas.CALIBRATION)
    return usable


class StoredTables(Tables):
    """Those of OUT's tables that were made from the same cascades as its summaries."""

    def __init__(self, store: Store, holdings: dict[str, Any]) -> None:
        steps = store.state.steps
        self.holdings = holdings
        self.why_no_fit = _why_no_fit(steps)
        if not self.why_no_fit and "calibration" not in steps:
            self.why_no_fit = "This fit lacks the tables that this figure needs. Run “cascades fit” again."
        self._store = store
        self._usable = _usable_tables(steps)

    def scan(self, table: Table, columns: Sequence[str], subreddits: Sequence[str] = ()) -> Iterator[pa.Table]:
        if table not in self._usable:
            return iter(())
        if subreddits:
            return scan_table(self._store, table, columns, ("subreddit", subreddits))
        return scan_table(self._store, table, columns)


def run(work: Work, strict: bool = False) -> Made:
    """Write the page and its files. A subreddit that the summaries lack is refused if `strict`."""
    files: Files = {}

    def write(name: str, content: Iterable[bytes]) -> None:
        files[f"{REPORT}/{name}"] = write_file(work.folder, new_path(STAGING), content)

    tables = StoredTables(work.store, work.describe())
    engine = work.spare_cores()
    write_report(tables, work.settings.subreddits, strict, write, engine.map if engine else map)
    return Made(files)
