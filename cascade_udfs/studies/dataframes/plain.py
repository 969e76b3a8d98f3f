"""What runs on executors for `udfs.measure_cascades`, which takes ids as they are written and rejects no row."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.engine.blocks import Block, Part, Rows, takes
from cascade_udfs.readers.options import ROLES
from cascade_udfs.readers.partitions import gathered
from cascade_udfs.steps.measure.udfs import RUNS, score_runs
from cascade_udfs.studies.dataframes.udfs import Address, pack_rows
from cascade_udfs.trees.metrics import Scores

COLUMNS = pa.schema({name: schemas.CASCADES.arrow.field(name).type for name in ("link_id", *Scores._fields, "orphans")})
SCORES = Rows("scores", COLUMNS.names)

_BATCH_ROWS = 200_000
_NOTHING = pa.scalar(None, pa.string())
_NO_PARENT = pa.array([None, "", "-1"], pa.string())


def _without(prefix: str, ids: pa.Array) -> pa.Array:
    has_prefix = pc.starts_with(ids, prefix)
    if not pc.any(has_prefix).as_py():
        return ids
    cut = pc.binary_replace_slice(ids, 0, len(prefix), "")
    if pc.all(has_prefix).as_py():
        return cut
    return pc.if_else(has_prefix, cut, ids)


def _parents(written: pa.Array, thread: pa.Array, post: pa.Array) -> pa.Array:
    """Give each parent as its own row's id has it, or null for the post."""
    parents = _without("t1_", written)
    answers_post = pc.or_(pc.equal(written, post), pc.equal(written, thread))
    is_elsewhere = pc.and_not(pc.starts_with(written, "t3_"), answers_post)
    if pc.any(is_elsewhere).as_py():  # Another thread's post is no comment, whatever ids the comments have.
        parents = pc.if_else(is_elsewhere, pc.binary_join_element_wise("elsewhere", written, " "), parents)
    is_no_comment = pc.or_(pc.is_in(parents, _NO_PARENT), pc.starts_with(parents, "t3_"))
    return pc.if_else(pc.or_(answers_post, is_no_comment), _NOTHING, parents)


def _stored_rows(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Give rows with opaque ids. In place of a subreddit, each has the prefix that its link_id was written with."""
    link, own, parent = (column.cast(pa.string()) for column in batch.columns)
    for name, column in (("link_id", link), ("id", own)):
        if column.null_count:
            raise ValueError(f"a comment's {name} is null. Filter such rows out first")
    thread = _without("t3_", link)
    post = pc.binary_replace_slice(thread, 0, 0, "t3_")
    is_post = pc.or_(pc.equal(own, post), pc.and_(pc.equal(own, link), pc.is_in(parent, _NO_PARENT)))
    ids = _without("t1_", own)
    if pc.any(is_post).as_py():
        ids = pc.if_else(is_post, _NOTHING, ids)
    prefixes = pa.DictionaryArray.from_arrays(pc.starts_with(link, "t3_").cast(pa.int8()), ["", "t3_"])
    times = np.zeros(len(batch), np.int64)
    return pa.record_batch([thread, ids, _parents(parent, thread, post), times, prefixes], names=ROLES)


def pack_ids(parts: int, batches: Iterable[pa.RecordBatch], partition: int) -> Iterator[Block]:
    """link_id, id and parent_id, as text, to RUNS."""
    return pack_rows(map(_stored_rows, gathered(batches, _BATCH_ROWS)), Address(0, parts))


@takes(RUNS)
def score_threads(part: Part, drop_orphans: bool) -> Iterator[Block]:
    """RUNS of whole threads to SCORES. A link_id has its prefix if any of the thread's rows had it."""
    runs = pa.concat_tables(part.take(RUNS))
    threads = score_runs(runs, drop_orphans)
    threads = threads.select(COLUMNS.names).filter(pc.greater(threads["size"], 1))
    bare = threads["link_id"]
    has_prefix = pc.is_in(bare, runs["link_id"].filter(pc.equal(runs["subreddit"], "t3_")))
    written = pc.if_else(has_prefix, pc.binary_replace_slice(bare, 0, 0, "t3_"), bare)
    yield from SCORES.blocks(threads.set_column(0, "link_id", written), part.number)
