"""A task cuts, splices, counts and writes tables of measured threads, each sorted by the key in `thread`."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.schemas import CASCADES, THREADS
from cascade_udfs.steps.measure.udfs import posts_without_comments, with_link_ids
from cascade_udfs.store import layout, pieces, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Counts, File
from cascade_udfs.trees.batches import month_name
from cascade_udfs.trees.compiled import Flags, Ints


class CascadesFile(NamedTuple):
    """One month's cascades are in a staged file, which is to be published at this path."""

    month: int
    path: str
    staged: File


def keys_of(table: pa.Table) -> Ints:
    """Give the key of each row's thread."""
    return table["thread"].to_numpy()


def distinct(keys: Ints) -> Ints:
    """Give each key once, in order."""
    keys = np.sort(keys)
    is_first = np.ones(len(keys), np.bool_)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys[is_first]


def is_among(threads: pa.Table, keys: Ints) -> Flags:
    """Say of each thread whether it has one of these sorted keys."""
    return pieces.is_among(keys_of(threads), keys)


def _is_cascade(threads: pa.Table) -> Flags:
    return threads["size"].to_numpy() > 1


def filtered(table: pa.Table, is_kept: Flags) -> pa.Table:
    """Give the rows that are kept, with no copy if all are."""
    if is_kept.all():
        return table
    return table.filter(is_kept)


def between(threads: pa.Table, first: int, last: int) -> pa.Table:
    """Give the threads whose keys are from `first` to `last`, both included."""
    keys = keys_of(threads)
    start = np.searchsorted(keys, first)
    end = np.searchsorted(keys, last, "right")
    return threads.slice(start, end - start)


def replaced(threads: pa.Table, keys: Ints, replacements: pa.Table) -> pa.Table:
    """Give the threads in order, with the replacements in place of those that have these keys."""
    both = pa.concat_tables([threads, replacements.select(threads.column_names)])
    is_kept = np.append(~is_among(threads, keys), np.ones(len(replacements), np.bool_))
    kept_rows = np.flatnonzero(is_kept)
    if len(kept_rows) == len(replacements):  # No old thread is left, so nothing needs sorting.
        return both.slice(len(threads))
    order = np.argsort(keys_of(both)[kept_rows], kind="stable")
    return both.take(kept_rows[order])


def months_of_cascades(threads: pa.Table) -> set[int]:
    """Give the months in which the threads have a cascade."""
    months = threads["month"].to_numpy()[_is_cascade(threads)]
    return set(np.unique(months).tolist())


def counts_of(threads: pa.Table) -> Counts:
    """Give the sums that a shard keeps of its threads."""
    return Counts(
        cascades=int(np.count_nonzero(_is_cascade(threads))),
        comments=pc.sum(threads["comments"]).as_py(),
        posts=pc.sum(threads["posts"]).as_py(),
        duplicates=pc.sum(threads["duplicates"]).as_py(),
        orphans=pc.sum(threads["orphans"]).as_py(),
        posts_without_comments=posts_without_comments(threads),
    )


def write_cascades(folder: Folder, threads: pa.Table, months: set[int]) -> list[CascadesFile]:
    """Stage a file of `cascades/` for each of these months."""
    month_of_thread = threads["month"].to_numpy()
    is_cascade = _is_cascade(threads)
    columns = threads.select(["thread", *CASCADES.names])
    files = []
    for month in sorted(months):
        rows = with_link_ids(filtered(columns, is_cascade & (month_of_thread == month)))
        staged = tables.write_rows(folder, layout.new_path(layout.STAGING), CASCADES, rows, 4 * tables.GROUP_ROWS)
        files.append(CascadesFile(month, layout.new_cascades_path(month_name(month)), staged))
    return files


def write_threads(folder: Folder, threads: pa.Table) -> File:
    """Write a shard's base or patch, as one row group."""
    path = layout.new_path(layout.THREADS, ".parquet")
    return tables.write_rows(folder, path, THREADS, threads, len(threads))
