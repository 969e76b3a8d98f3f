"""OUT's tables as the report and the terminal take them."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.report.estimates import estimates_of
from cascade_udfs.report.overview import Overview, largest_subreddits, overview_of
from cascade_udfs.report.tables import Tables
from cascade_udfs.schemas import Table
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import Done, token
from cascade_udfs.store.tables import scan_table


def _why_no_fit(steps: dict[str, Done]) -> str | None:
    """Say why the fit's tables cannot stand beside the summaries, if they cannot."""
    if "fit" not in steps:
        return "No fit has been run. “cascades fit” makes one."
    if "summarize" not in steps:
        return "There are no summaries."
    fit, summarize = steps["fit"], steps["summarize"]
    has_same_selection = summarize.settings.items() <= fit.settings.items()
    if fit.basis != summarize.basis or not has_same_selection:
        return (
            "The fit was made on other cascades than the summaries, so it is left out. Run “cascades summarize” and "
            "“cascades fit” with the same --subreddits, --since, --until and --complete-only, then “cascades report”."
        )
    return None


def _tables_of_fit(steps: dict[str, Done]) -> list[Table]:
    """Give those tables of the growth models that were made from the same cascades as `fits`."""
    usable = [schemas.KS, schemas.FITS]
    if "likelihood" not in steps or steps["likelihood"].basis != steps["fit"].basis:
        return usable
    usable += schemas.ESTIMATES
    basis = token([steps["measure"].result, steps["likelihood"].result])
    if "calibration" in steps and steps["calibration"].basis == basis:
        usable.append(schemas.CALIBRATION)
    return usable


class StoredTables(Tables):
    """Those of OUT's tables that were made from the same cascades as its summaries, or else as its fit."""

    def __init__(self, store: Store, holdings: dict[str, Any], follows_fit: bool = False) -> None:
        steps = store.state.steps
        self.holdings = holdings
        self.why_no_fit = _why_no_fit(steps)
        self._store = store
        self._usable = [*schemas.SUMMARIES, schemas.SWEEP]
        if not self.why_no_fit:
            self._usable += _tables_of_fit(steps)
        elif follows_fit:
            self._usable = _tables_of_fit(steps)
        if not self.why_no_fit and "calibration" not in steps:
            self.why_no_fit = "This fit lacks the tables that this figure needs. Run “cascades fit” again."

    def scan(self, table: Table, columns: Sequence[str], subreddits: Sequence[str] = ()) -> Iterator[pa.Table]:
        if table not in self._usable:
            return iter(())
        if subreddits:
            return scan_table(self._store, table, columns, ("subreddit", subreddits))
        return scan_table(self._store, table, columns)


def closing_overview(store: Store, holdings: dict[str, Any], command: str) -> Overview:
    """Give what the terminal says after a command that made the summaries or the fit."""
    tables = StoredTables(store, holdings, follows_fit=command == "fit")
    estimates = estimates_of(tables)
    return overview_of(tables, estimates, largest_subreddits(tables, estimates))
