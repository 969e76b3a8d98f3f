"""Runs of replies to one row of scores for each thread."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import CascadesError
from cascade_udfs.trees.columns import as_batch, bytes_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop
from cascade_udfs.trees.histories import history_columns
from cascade_udfs.trees.labels import base36, rank_labels
from cascade_udfs.trees.metrics import score_forest
from cascade_udfs.trees.people import AuthorCounts
from cascade_udfs.trees.runs import unpack
from cascade_udfs.trees.threads import NO_TIME, POST, Forest, Rows
from cascade_udfs.trees.view import View
from cascade_udfs.trees.viewing import Viewed, view_threads

MAX_THREAD_ROWS = 10_000_000  # Twenty times Reddit's largest thread, and about 2 GB of memory.
UNKNOWN_MONTH = -1  # Other months are counted from January 1970.
_BATCH_ROWS = 100_000  # Few enough that a batch's arrays stay in the processor's cache.


def month_name(month: int) -> str:
    """A month as the folders of `cascades/` name it.

    >>> month_name(564), month_name(UNKNOWN_MONTH)
    ('2017-01', 'unknown')
    """
    return "unknown" if month == UNKNOWN_MONTH else str(np.datetime64(int(month), "M"))


def month_number(name: str) -> int:
    """The month that `month_name` gives this name."""
    return UNKNOWN_MONTH if name == "unknown" else int(np.datetime64(name, "M").astype(np.int64))


def too_many_rows(thread: int | str) -> CascadesError:
    """The refusal of a thread that would not fit in memory."""
    name = thread if isinstance(thread, str) else f"t3_{base36([thread])[0]}"
    return CascadesError(
        f"the thread {name} has more rows than the limit of {MAX_THREAD_ROWS:,}. If its file's link_id "
        "column is the wrong one, read it again with --columns; `cascades forget` takes it out"
    )


def _links(runs: pa.RecordBatch) -> pa.Array:
    """What tells threads apart. Two opaque ids may have the same hash."""
    return runs["thread"] if runs["link_id"].null_count else runs["link_id"]


def _offsets(runs: pa.RecordBatch) -> tuple[Ints, Ints]:
    """The run at which each thread starts, and the row at which each run does."""
    links = _links(runs)
    changes = pc.not_equal(links[1:], links[:-1]).to_numpy(zero_copy_only=False)
    first_runs = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(links)]])
    return first_runs, np.append(0, np.cumsum(runs["rows"].to_numpy()))


def whole_threads(runs: pa.Table) -> Iterator[pa.RecordBatch]:
    """The runs in order of thread, in batches, with no thread in two of them."""
    if not len(runs):
        return
    batch = as_batch(runs)
    if batch["link_id"].null_count:
        batch = batch.take(np.argsort(batch["thread"].to_numpy(), kind="stable"))
    else:
        batch = batch.sort_by([("thread", "ascending"), ("link_id", "ascending")])
    first_runs, first_rows = _offsets(batch)
    starts = first_rows[first_runs]
    largest = np.diff(starts).argmax()
    if starts[largest + 1] - starts[largest] > MAX_THREAD_ROWS:
        raise too_many_rows(_links(batch)[first_runs[largest]].as_py())
    cuts = np.searchsorted(starts, [*range(0, starts[-1], _BATCH_ROWS), starts[-1]])
    for start, end in pairwise(first_runs[np.unique(cuts)]):
        yield batch.slice(start, end - start)


def forest_of(runs: pa.RecordBatch, view: View) -> Viewed:
    """Give the trees of a batch from `whole_threads`. `forest.rows` are places among the rows of `unpack(runs)`."""
    ids, parents, times, authors = unpack(runs)
    if not isinstance(ids, np.ndarray):
        ids, parents = rank_labels(ids, parents)
    first_runs, first_rows = _offsets(runs)
    rows = Rows(first_rows[first_runs], ids, parents, times)
    threads = runs["thread"].to_numpy()[first_runs[:-1]]
    return view_threads(rows, authors, threads, view)


@compiled_loop
def _better_name(data: Bytes, offsets: Ints, best: int, run: int) -> int:
    """Of two runs, the one whose name sorts first. -1 stands for none, and so does an empty name."""
    length = offsets[run + 1] - offsets[run]
    if length == 0 or best < 0:
        return run if length else best
    best_length = offsets[best + 1] - offsets[best]
    for place in range(min(length, best_length)):
        byte, best_byte = data[offsets[run] + place], data[offsets[best] + place]
        if byte != best_byte:
            return run if byte < best_byte else best
    return run if length < best_length else best


@compiled
def _naming_runs(rows: Rows, first_time: Ints, first_runs: Ints, first_rows: Ints, data: Bytes, offsets: Ints) -> Ints:
    """For each thread, the run with its post's subreddit, else with its first comment's, else -1."""
    chosen = first_runs[:-1].copy()
    for thread in range(len(chosen)):
        if first_runs[thread + 1] - first_runs[thread] == 1:
            continue
        first_id = 2**63 - 1
        for row in range(rows.offsets[thread], rows.offsets[thread + 1]):
            if rows.ids[row] != POST and rows.times[row] == first_time[thread]:
                first_id = min(first_id, rows.ids[row])
        of_post = of_first = -1
        for run in range(first_runs[thread], first_runs[thread + 1]):
            for row in range(first_rows[run], first_rows[run + 1]):
                if rows.ids[row] == POST:
                    of_post = _better_name(data, offsets, of_post, run)
                elif rows.ids[row] == first_id:
                    of_first = _better_name(data, offsets, of_first, run)
        chosen[thread] = of_post if of_post >= 0 else of_first
    return chosen


def _months(forest: Forest) -> Ints:
    times = np.where(forest.post_time != NO_TIME, forest.post_time, forest.first_time)
    months = times.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    return np.where(times == NO_TIME, UNKNOWN_MONTH, months)


def _times(seconds: Ints) -> pa.Array:
    return pa.array(seconds, mask=seconds == NO_TIME)


def _author_columns(counts: AuthorCounts) -> dict[str, pa.Array]:
    has_no_author = counts.participants == 0
    return {name: pa.array(values, mask=has_no_author) for name, values in counts._asdict().items()}


def columns_of(runs: pa.RecordBatch, viewed: Viewed) -> dict[str, pa.Array | Ints]:
    """Give the columns of one row per thread, from a batch of runs and its `forest_of`."""
    rows, forest, whole = viewed.rows, viewed.forest, viewed.whole
    first_runs, first_rows = _offsets(runs)
    naming = _naming_runs(rows, whole.first_time, first_runs, first_rows, *bytes_of(runs["subreddit"]))
    posts = np.minimum(whole.posts, 1)
    return {
        "thread": runs["thread"].take(first_runs[:-1]),
        "link_id": runs["link_id"].take(first_runs[:-1]),
        "subreddit": runs["subreddit"].take(pa.array(naming, mask=naming < 0)),
        **score_forest(forest.parents, forest.offsets)._asdict(),
        "orphans": forest.orphans,
        "post_utc": _times(forest.post_time),
        "first_comment_utc": _times(forest.first_time),
        "last_comment_utc": _times(forest.last_time),
        **_author_columns(viewed.counts),
        "month": _months(whole),
        "comments": whole.comments,
        "posts": posts,
        "duplicates": np.diff(rows.offsets) - whole.comments - posts,
        **history_columns(rows, forest, ids_rise=runs["link_id"].null_count > 0),
    }


def measure_batch(runs: pa.RecordBatch, view: View) -> dict[str, pa.Array | Ints]:
    """The columns of one row per thread, from a batch of `whole_threads`. A post with no comments has size 1."""
    return columns_of(runs, forest_of(runs, view))
