"""Every subreddit's row of `summary`, largest first, in bounded memory: they are sorted through temporary files."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.stream import read_ahead
from cascade_udfs.report.overview import LARGEST_FIRST
from cascade_udfs.report.tables import Tables
from cascade_udfs.schemas import SUMMARY
from cascade_udfs.trees.compiled import Ints

PART_ROWS = 100_000
_SAMPLES_PER_PART = 50


def _first_rows(tables: Tables) -> list[dict[str, Any]]:
    """Give, from a sample, the row at which each part after the first starts."""
    step = max(PART_ROWS // _SAMPLES_PER_PART, 1)
    sample = [SUMMARY.arrow.empty_table().select(["subreddit", "cascades"])]
    for rows in tables.scan(SUMMARY, ["subreddit", "cascades"]):
        sample.append(rows.take(np.arange(0, len(rows), step)))
    in_order = pa.concat_tables(sample).sort_by(LARGEST_FIRST)
    return in_order.to_pylist()[_SAMPLES_PER_PART::_SAMPLES_PER_PART]


def _part_of(rows: pa.Table, first_rows: list[dict[str, Any]]) -> Ints:
    cascades = rows["cascades"].to_numpy()
    part_of = np.zeros(len(rows), np.int64)
    for first in first_rows:
        is_later_name = pc.greater_equal(rows["subreddit"], first["subreddit"]).to_numpy()
        part_of += (cascades < first["cascades"]) | ((cascades == first["cascades"]) & is_later_name)
    return part_of


def largest_first(tables: Tables, columns: Sequence[str]) -> Iterator[pa.Table]:
    """Give some columns of `summary`, in one or more parts. Subreddits of the same size are in order of name."""
    empty = SUMMARY.arrow.empty_table().select(columns)
    first_rows = _first_rows(tables)
    if not first_rows:
        yield pa.concat_tables([empty, *tables.scan(SUMMARY, columns)]).sort_by(LARGEST_FIRST)
        return
    with tempfile.TemporaryDirectory(prefix="cascades-") as folder:
        paths = [f"{folder}/{part}" for part in range(len(first_rows) + 1)]
        with ExitStack() as open_files:
            writers = [open_files.enter_context(pa.ipc.new_stream(path, empty.schema)) for path in paths]
            for rows in read_ahead(tables.scan(SUMMARY, columns)):
                part_of = _part_of(rows, first_rows)
                for part, writer in enumerate(writers):
                    writer.write_table(rows.take(np.flatnonzero(part_of == part)))
        for path in paths:
            with pa.OSFile(path) as file:
                rows = pa.ipc.open_stream(file).read_all()
            yield rows.combine_chunks().sort_by(LARGEST_FIRST)
