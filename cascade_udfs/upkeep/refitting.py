"""Fitting only the subreddits that have changed, and carrying the others' rows over from the tables in OUT.

A subreddit's *basis* is a token for all that its rows are made from. The store's ledger `fitted` has the bases of
the rows in OUT, and is committed together with the tables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.schemas import Table
from cascade_udfs.steps.fit.pipeline import SUBREDDITS_PER_TASK
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.store import tables
from cascade_udfs.store.files import fault_of
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.state import File, token
from cascade_udfs.upkeep.work import Files, Made, Work

_MERGED_ON_THE_DRIVER = 200_000  # So many rows take less time than starting a job does.


def recorded_basis(store: Store, step: str, subreddit: str) -> str | None:
    """Give the basis of the rows that a step made of a subreddit."""
    return store.fitted.get(f"{step}/{subreddit}")


def _is_whole(store: Store, table: Table) -> bool:
    files = files_of(store, table.name)
    return bool(files) and not any(fault_of(store.folder, file) for file in files)


class _Versions(NamedTuple):
    """One table's files: those in OUT, and those with the rows that were just made."""

    table: Table
    earlier: list[File]
    new: list[File]

    @property
    def rows(self) -> int:
        return sum(file.rows for file in (*self.earlier, *self.new))


class _Batch(NamedTuple):
    """The subreddits whose rows one task writes."""

    number: int
    subreddits: list[str]  # In order.
    kept: list[str]
    changed: list[str]


@dataclass
class _Merge:
    folder: Folder
    versions: list[_Versions]

    def merge_rows(self, batch: _Batch) -> Files:
        """Write one batch's file of each table."""
        files: Files = {}
        for table, earlier, new in self.versions:
            kept = tables.scan(self.folder, earlier, table.names, ("subreddit", batch.kept))
            changed = tables.scan(self.folder, new, table.names, ("subreddit", batch.changed))
            rows = pa.concat_tables([table.arrow.empty_table(), *kept, *changed])
            places = pc.index_in(rows["subreddit"], pa.array(batch.subreddits, pa.string()))
            rows = rows.take(np.argsort(places.to_numpy(), kind="stable"))  # Each subreddit's rows are in order.
            if len(rows) or batch.number == 0:
                files |= tables.stage(self.folder, table, rows, batch.number)
        return files


class Refit:
    """One fitting step's tables, brought up to date. Its pipeline is given only the plans in `changed`."""

    def __init__(self, work: Work, step: str, made: Sequence[Table], inputs: Mapping[Plan, object]) -> None:
        """`inputs` has what each plan's rows are made from, besides the plan and the step's settings."""
        self._work = work
        self._step = step
        self._tables = made
        settings = token(vars(work.settings))
        self._bases = {plan.subreddit: token(settings, plan, own) for plan, own in inputs.items()}
        self._kept = self._unchanged()
        self.changed = [plan for plan in inputs if plan.subreddit not in self._kept]

    def _unchanged(self) -> set[str]:
        store = self._work.store
        if self._work.is_new_version:
            return set()
        unchanged = set()
        for subreddit, basis in self._bases.items():
            if recorded_basis(store, self._step, subreddit) == basis:
                unchanged.add(subreddit)
        if unchanged and all(_is_whole(store, table) for table in self._tables):
            return unchanged
        return set()

    def _batches(self) -> list[_Batch]:
        subreddits = sorted(self._bases)
        batches = []
        for number, start in enumerate(range(0, len(subreddits), SUBREDDITS_PER_TASK)):
            own = subreddits[start : start + SUBREDDITS_PER_TASK]
            kept = [name for name in own if name in self._kept]
            changed = [name for name in own if name not in self._kept]
            batches.append(_Batch(number, own, kept, changed))
        return batches

    def _with_kept_rows(self, new_files: Files) -> Files:
        work = self._work
        versions = []
        for table in self._tables:
            new = [file for path, file in new_files.items() if path.startswith(f"{table.name}/")]
            versions.append(_Versions(table, files_of(work.store, table.name), new))
        merge_rows = _Merge(work.folder, versions).merge_rows
        if sum(each.rows for each in versions) <= _MERGED_ON_THE_DRIVER:
            of_batches = list(map(merge_rows, self._batches()))
        else:
            of_batches = work.engine.map(merge_rows, self._batches())
        files: Files = {}
        for of_batch in of_batches:
            files |= of_batch
        return files

    def _record_bases(self) -> None:
        ledger = self._work.store.fitted
        for key in list(ledger):
            step, _, subreddit = key.partition("/")
            if step == self._step and subreddit not in self._bases:
                del ledger[key]
        for plan in self.changed:
            ledger[f"{self._step}/{plan.subreddit}"] = self._bases[plan.subreddit]

    def finish(self, new_files: Files, **facts: int) -> Made:
        """Give the whole tables, from the files of the changed subreddits. The next commit must publish them."""
        files = new_files
        if self._kept:
            files = self._with_kept_rows(new_files)
        self._record_bases()
        return Made(files, {"subreddits_fitted": len(self.changed), "subreddits_kept": len(self._kept), **facts})
