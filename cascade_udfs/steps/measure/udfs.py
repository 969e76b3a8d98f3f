"""What runs on executors to measure threads."""

import pyarrow as pa

from cascade_udfs.schemas import THREADS
from cascade_udfs.trees.batches import measure_batch, whole_threads
from cascade_udfs.trees.labels import base36_column


def score_runs(runs: pa.Table, drop_orphans: bool) -> pa.Table:
    """Give one row of THREADS for each thread, in order, from all the runs of those threads."""
    scored = []
    for batch in whole_threads(runs):
        scored.append(pa.RecordBatch.from_pydict(measure_batch(batch, drop_orphans), THREADS.arrow))
    return pa.Table.from_batches(scored, THREADS.arrow)


def with_link_ids(threads: pa.Table) -> pa.Table:
    """Give the threads with Reddit's ids written out as `link_id`. Opaque ids are there already."""
    if not threads["link_id"].null_count:
        return threads
    place = threads.schema.get_field_index("link_id")
    return threads.set_column(place, "link_id", base36_column(threads["thread"].to_numpy(), "t3_"))
