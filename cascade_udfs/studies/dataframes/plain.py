"""What runs on executors for `udfs.measure_cascades`, which takes ids as they are written and rejects no row.

Text is several times dearer than numbers. So a row whose ids are all numerals in base 36 travels as numbers, which sort
as their texts do. Any other row travels as text, and its whole thread is then scored as text. In place of a subreddit,
each run has the prefix that its link_id was written with.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.engine.blocks import Block, Part, Rows, takes
from cascade_udfs.readers.cells.ids import BARE, COMMENT, MISSING, POST, RedditIds, _parsed
from cascade_udfs.readers.partitions import gathered
from cascade_udfs.steps.measure.udfs import RUNS, score_runs
from cascade_udfs.studies.dataframes.udfs import Address, addressed
from cascade_udfs.trees.columns import as_batch
from cascade_udfs.trees.compiled import Flags, Ints
from cascade_udfs.trees.labels import base36_column, hash_labels
from cascade_udfs.trees.metrics import Scores
from cascade_udfs.trees.runs import pack, unpack
from cascade_udfs.trees.threads import POST as NO_ID
from cascade_udfs.trees.view import View

COLUMNS = pa.schema({name: schemas.CASCADES.arrow.field(name).type for name in ("link_id", *Scores._fields, "orphans")})
SCORES = Rows("scores", COLUMNS.names)

_PACKED_COLUMNS = ["link_id", "id", "parent_id", "created_utc", "subreddit"]
_BATCH_ROWS = 100_000
# By length, the least numeral with no leading zero. One of more than 12 digits may not fit in 63 bits.
_LEAST_NUMERAL = np.array([0, 0, *(36**power for power in range(1, 12)), 2**63 - 1])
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


def _packed(ids: list[pa.Array | Ints], has_prefix: Flags) -> pa.Table:
    """Give the runs of the columns link_id, id and parent_id."""
    prefixes = pa.DictionaryArray.from_arrays(has_prefix.view(np.int8), ["", "t3_"])
    times = np.zeros(len(has_prefix), np.int64)
    return pack(pa.record_batch([*ids, times, prefixes], names=_PACKED_COLUMNS)).runs


def _has_no_other_spelling(ids: RedditIds) -> Flags:
    return ids.value >= _LEAST_NUMERAL.take(ids.length, mode="clip")


def _runs_of_text(link: pa.Array, own: pa.Array, parent: pa.Array) -> pa.Table:
    thread = _without("t3_", link)
    post = pc.binary_replace_slice(thread, 0, 0, "t3_")
    is_post = pc.or_(pc.equal(own, post), pc.and_(pc.equal(own, link), pc.is_in(parent, _NO_PARENT)))
    ids = pc.if_else(is_post, _NOTHING, _without("t1_", own))
    has_prefix = pc.starts_with(link, "t3_").to_numpy(zero_copy_only=False)
    runs = _packed([thread, ids, _parents(parent, thread, post)], has_prefix)

    # They must go to the same part as the thread's runs of numbers.
    threads = _parsed(runs["link_id"].combine_chunks())
    is_numeral = (threads.kind == BARE) & _has_no_other_spelling(threads)
    return runs.set_column(0, "thread", [np.where(is_numeral, threads.value, runs["thread"].to_numpy())])


def _runs_of(batch: pa.RecordBatch) -> Iterator[pa.Table]:
    texts = [column.cast(pa.string()) for column in batch.columns]
    for name, column in (("link_id", texts[0]), ("id", texts[1])):
        if column.null_count:
            raise ValueError(f"a comment's {name} is null. Filter such rows out first")
    link, own, parent = map(_parsed, texts)

    no_parent = (parent.kind == MISSING) | pc.equal(texts[2], "-1").fill_null(False).to_numpy(zero_copy_only=False)
    names_post = (parent.value == link.value) & ((parent.kind == BARE) | (parent.kind == POST))
    is_bare_post = (own.kind == BARE) & (link.kind == BARE) & no_parent
    is_post = (own.value == link.value) & ((own.kind == POST) | is_bare_post)

    are_numerals = ((link.kind == BARE) | (link.kind == POST)) & _has_no_other_spelling(link)
    are_numerals &= ((own.kind <= COMMENT) | is_post) & _has_no_other_spelling(own)
    are_numerals &= no_parent | (((parent.kind <= COMMENT) | names_post) & _has_no_other_spelling(parent))

    numbers = [link.value, np.where(is_post, NO_ID, own.value), np.where(no_parent | names_post, NO_ID, parent.value)]
    has_prefix = link.kind == POST
    if are_numerals.all():
        yield _packed(numbers, has_prefix)
        return
    if are_numerals.any():
        yield _packed([column[are_numerals] for column in numbers], has_prefix[are_numerals])
    yield _runs_of_text(*(column.filter(~are_numerals) for column in texts))


def pack_ids(parts: int, batches: Iterable[pa.RecordBatch], partition: int) -> Iterator[Block]:
    """link_id, id and parent_id, as text, to RUNS."""
    runs = chain.from_iterable(map(_runs_of, gathered(batches, _BATCH_ROWS)))
    return addressed(runs, Address(0, parts))


def _numerals(numbers: Ints) -> pa.Array:
    return pc.if_else(numbers == NO_ID, _NOTHING, base36_column(np.maximum(numbers, 0)))


def _as_text(runs: pa.Table) -> pa.Table:
    """Give runs of numbers as runs of text."""
    rows = unpack(as_batch(runs))
    threads = np.repeat(runs["thread"].to_numpy(), runs["rows"].to_numpy())
    has_prefix = np.repeat(pc.equal(runs["subreddit"], "t3_").to_numpy(), runs["rows"].to_numpy())
    return _packed([_numerals(threads), _numerals(rows.ids), _numerals(rows.parents)], has_prefix)


def _scores(runs: pa.Table, view: View) -> pa.Table:
    """Score runs that are all of numbers or all of text. A link_id has its prefix if any of its rows had it."""
    threads = score_runs(runs, view).select(["thread", *COLUMNS.names])
    threads = threads.filter(pc.greater(threads["size"], 1))
    key = "link_id"
    bare = threads["link_id"]
    if bare.null_count:
        key = "thread"
        bare = base36_column(threads["thread"].to_numpy())
    is_prefixed = pc.equal(runs["subreddit"], "t3_")
    written = pc.binary_replace_slice(bare, 0, 0, "t3_")
    if not pc.all(is_prefixed).as_py():
        written = pc.if_else(pc.is_in(threads[key], runs[key].filter(is_prefixed)), written, bare)
    return threads.drop_columns("link_id").append_column("link_id", written)


@takes(RUNS)
def score_threads(part: Part, view: View) -> Iterator[Block]:
    """RUNS of whole threads to SCORES."""
    runs = pa.concat_tables(part.take(RUNS)).drop_columns("input")
    is_text = pc.is_valid(runs["link_id"])
    if pc.any(is_text).as_py():
        texts = runs.filter(is_text)
        texts = texts.set_column(0, "thread", [hash_labels(texts["link_id"].combine_chunks())])
        has_text = pc.is_in(runs["thread"], runs["thread"].filter(is_text))
        mixed = runs.filter(pc.and_not(has_text, is_text))
        if len(mixed):
            texts = pa.concat_tables([texts, _as_text(mixed)])
        yield from SCORES.blocks(_scores(texts, view), part.number)
        runs = runs.filter(pc.invert(has_text))
    if len(runs):
        yield from SCORES.blocks(_scores(runs, view), part.number)
