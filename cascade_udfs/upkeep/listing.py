"""Every subreddit's row of `summary`, largest first, in bounded memory: the rows are sorted through spills."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.schemas import SUMMARY
from cascade_udfs.steps import exchange
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.tables import read_table, scan_table

PART_ROWS = 100_000
_SAMPLES_PER_PART = 50
LARGEST_FIRST = [("cascades", "descending"), ("subreddit", "ascending")]


def _first_rows(store: Store) -> list[dict[str, object]]:
    """From a sample, the row at which each part after the first starts."""
    step = max(PART_ROWS // _SAMPLES_PER_PART, 1)
    keys = scan_table(store, SUMMARY, ["subreddit", "cascades"])
    sample = pa.concat_tables([rows.take(np.arange(0, len(rows), step)) for rows in keys]).sort_by(LARGEST_FIRST)
    return sample.to_pylist()[_SAMPLES_PER_PART::_SAMPLES_PER_PART]


def _spill(store: Store, rows: pa.Table, first_rows: list[dict[str, object]]) -> exchange.Spill:
    cascades, part_of = rows["cascades"].to_numpy(), np.zeros(len(rows), np.int64)
    for first in first_rows:
        is_later_name = pc.greater_equal(rows["subreddit"], first["subreddit"]).to_numpy()
        part_of += (cascades < first["cascades"]) | ((cascades == first["cascades"]) & is_later_name)
    return exchange.spill(store.folder, rows, part_of, len(first_rows) + 1)


def largest_first(store: Store, columns: Sequence[str]) -> Iterator[pa.Table]:
    """Some columns of `summary`, in one or more parts. Subreddits of the same size are in order of name."""
    if sum(file.rows for file in files_of(store, SUMMARY.name)) <= PART_ROWS:
        yield read_table(store, SUMMARY, columns).sort_by(LARGEST_FIRST)
        return
    first_rows = _first_rows(store)
    spills = [_spill(store, rows, first_rows) for rows in read_ahead(scan_table(store, SUMMARY, columns))]
    for part in range(len(first_rows) + 1):
        if wanted := exchange.slices(spills, part):
            yield pa.concat_tables(exchange.read_slices(store.folder, wanted)).combine_chunks().sort_by(LARGEST_FIRST)
