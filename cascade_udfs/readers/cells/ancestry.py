"""The thread of each comment, in a table that names none: it is the post at the top of the comment's parents."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ids import bare
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally

MAX_ROWS = 10_000_000


class Ancestry:
    """For one file, whose ids are all held in memory once they are needed."""

    def __init__(self, read_again: Callable[[], Iterable[RawBatch]], tally: Tally) -> None:
        self._read_again, self._tally = read_again, tally

    @cached_property
    def _threads(self) -> tuple[pa.Array, pa.Array]:
        """Every comment's id, and its thread or null."""
        ids, parents = [pa.array([], pa.binary())], [pa.array([], pa.binary())]
        for batch in (batch for batch in self._read_again() if batch.lacks_links):
            has_parent = pc.greater(pc.binary_length(bare(batch.columns["parent_id"])), 0)
            ids.append(bare(batch.columns["id"]).filter(has_parent))
            parents.append(batch.columns["parent_id"].cast(pa.binary()).filter(has_parent))
            if sum(map(len, ids)) > MAX_ROWS:
                raise Damage(f"has no thread column, and over {MAX_ROWS:,} rows. Export it again with link_id")
        own, parent = pa.concat_arrays(ids), pa.concat_arrays(parents)
        is_top = pc.starts_with(parent, "t3_")
        above = pc.index_in(bare(parent), own).fill_null(-1).to_numpy()
        above = np.where(is_top.to_numpy(zero_copy_only=False) | (above < 0), np.arange(len(own)), above)
        for _ in range(len(own).bit_length()):  # Each round doubles the steps.
            above = above[above]
        posts = parent.filter(is_top).unique()
        only_post = posts[0] if len(posts) == 1 else pa.scalar(None, pa.binary())
        return own, pc.if_else(is_top, parent, only_post).take(above)

    def linked(self, batch: RawBatch) -> RawBatch:
        """The batch, with a `link_id`. A comment below a missing one has none, unless the file has one thread."""
        if not batch.lacks_links:
            return batch
        self._tally.note("has no thread column, so each comment's thread was found by following its parents up")
        ids, threads = self._threads
        links = threads.take(pc.index_in(bare(batch.columns["id"]), ids))
        has_parent = pc.greater(pc.binary_length(bare(batch.columns["parent_id"])), 0)
        return batch._replace(
            columns=batch.columns | {"link_id": pc.if_else(has_parent, links, pa.scalar(None, pa.binary()))}
        )
