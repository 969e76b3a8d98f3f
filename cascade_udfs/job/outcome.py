"""What a command gives back."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from cascade_udfs.job.run import Run
from cascade_udfs.report.overview import Overview
from cascade_udfs.schemas import Table
from cascade_udfs.store.tables import read_table
from cascade_udfs.upkeep.report_tables import closing_overview

_WITH_FINDINGS = ("run", "demo", "summarize", "fit")


@dataclass
class Outcome:
    """OUT as a command left it."""

    out: str
    did_work: bool
    held: dict[str, Any]  # As in `run.json`.
    tables: list[str]
    warnings: list[str]
    rows: dict[str, pa.Table]  # Those small tables that the command is about, by name.
    overview: Overview | None = None  # Only from a command that makes the summaries or the fit.
    removed: list[str] = field(default_factory=list)  # Names of inputs.
    restored: list[str] = field(default_factory=list)
    can_undo: bool = False  # Whether it removed an input, and not only a name of one that stays.
    deleted: list[dict[str, Any]] = field(default_factory=list)  # The inputs that went for good, as in `status`.
    freed_bytes: int = 0


def outcome_of(run: Run, *small_tables: Table) -> Outcome:
    """Of a run that has ended."""
    rows = {table.name: read_table(run.store, table) for table in small_tables}
    held = run.describe()
    overview = None
    if run.command in _WITH_FINDINGS:
        overview = closing_overview(run.store, held, run.command)
    return Outcome(run.folder.name, run.did_work, held, run.state.tables, [*run.console.warnings], rows, overview)
