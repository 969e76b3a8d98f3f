"""What runs on executors to measure threads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs import schemas
from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.steps.measure.coverage import Coverage
from cascade_udfs.steps.measure.orphans import OrphanCount, by_input
from cascade_udfs.trees.batches import columns_of, forest_of, month_name, whole_threads
from cascade_udfs.trees.labels import base36_column
from cascade_udfs.trees.threads import NO_TIME
from cascade_udfs.trees.view import View
from cascade_udfs.trees.viewing import Viewed


class Totals(NamedTuple):
    """What some measured threads add up to."""

    cascades: int
    comments: int
    posts: int
    duplicates: int
    orphans: int
    posts_without_comments: int
    by_input: dict[int, OrphanCount]
    coverage: Coverage


class Scored(NamedTuple):
    """One row of THREADS for each thread, in order, and what those threads had of authors and times."""

    threads: pa.Table
    coverage: Coverage


RUNS = Rows("runs", schemas.REPLIES.names)
THREADS = Rows("threads", schemas.THREADS.names)
TOTALS: Record[Totals] = Record("totals")


def address_runs(runs: pa.Table, input_number: int, parts: int) -> Iterator[Block]:
    """One input's runs, as `trees.runs.pack` gives them, to RUNS. All runs of a thread go to one part."""
    numbered = runs.append_column("input", pa.repeat(input_number, len(runs)))
    # Some sites count ids in even steps, so the thread's bits are mixed first.
    mixed = runs["thread"].to_numpy().view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)
    return RUNS.scatter(numbered, mixed.astype(np.int64) % parts)


def _coverage_of(viewed: Viewed) -> Coverage:
    has_comments = viewed.whole.comments > 0
    is_untimed = has_comments & (viewed.whole.first_time == NO_TIME)
    return Coverage(
        rows=len(viewed.rows.ids),
        authored=viewed.authored,
        threads=int(has_comments.sum()),
        untimed=int(is_untimed.sum()),
        cascades=int(np.count_nonzero(np.diff(viewed.forest.offsets) > 1)),
        names_found=viewed.names_found,
    )


def score_with_coverage(runs: pa.Table, view: View) -> Scored:
    """Score some threads, from all their runs."""
    batches = []
    coverage = Coverage()
    for batch in whole_threads(runs):
        viewed = forest_of(batch, view)
        batches.append(pa.RecordBatch.from_pydict(columns_of(batch, viewed), schemas.THREADS.arrow))
        coverage += _coverage_of(viewed)
    return Scored(pa.Table.from_batches(batches, schemas.THREADS.arrow), coverage)


def score_runs(runs: pa.Table, view: View) -> pa.Table:
    """Give one row of THREADS for each thread, in order, from all the runs of those threads."""
    return score_with_coverage(runs, view).threads


def posts_without_comments(threads: pa.Table) -> int:
    """Count the posts that got no comment. One whose comments a view leaves out is not among them."""
    has_no_comment = threads["comments"].to_numpy() == 0
    return int(threads["posts"].to_numpy()[has_no_comment].sum())


@takes(RUNS)
def score_threads(part: Part, view: View) -> Iterator[Block]:
    """RUNS of whole threads to THREADS and TOTALS."""
    runs = pa.concat_tables(part.take(RUNS))
    threads, coverage = score_with_coverage(runs, view)
    yield from THREADS.blocks(threads, part.number)
    sums = {name: pc.sum(threads[name]).as_py() for name in ("comments", "posts", "duplicates", "orphans")}
    totals = Totals(
        cascades=coverage.cascades,
        posts_without_comments=posts_without_comments(threads),
        by_input=by_input(runs, threads),
        coverage=coverage,
        **sums,
    )
    yield TOTALS.block(totals, part.number)
    advance(pc.sum(runs["rows"]).as_py())


def with_link_ids(threads: pa.Table) -> pa.Table:
    """Give the threads with Reddit's ids written out as `link_id`. Opaque ids are there already."""
    if not threads["link_id"].null_count:
        return threads
    place = threads.schema.get_field_index("link_id")
    return threads.set_column(place, "link_id", base36_column(threads["thread"].to_numpy(), "t3_"))


def as_cascades(threads: pa.Table) -> pa.Table:
    """Give the rows of the table `cascades`, with the column `month`, for those threads that have a comment."""
    threads = threads.filter(threads["size"].to_numpy() > 1)
    months, places = np.unique(threads["month"].to_numpy(), return_inverse=True)
    month_names = pa.array(map(month_name, months), pa.string())
    return with_link_ids(threads).select(schemas.CASCADES.names).append_column("month", month_names.take(places))
