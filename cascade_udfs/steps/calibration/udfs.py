"""What runs on executors to calibrate the models."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.growth import calibration
from cascade_udfs.growth.bands import BANDS, Band, band_of
from cascade_udfs.growth.calibration import METRICS, Estimates
from cascade_udfs.growth.streams import stream
from cascade_udfs.schemas import CALIBRATION
from cascade_udfs.settings import ALL
from cascade_udfs.steps.ends import Scanned
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import draws_of, places_among
from cascade_udfs.summaries.plans import is_fitted
from cascade_udfs.summaries.profiles import Columns, joined, take
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.histories import unpack_histories


class Trial(NamedTuple):
    """One model of one subreddit."""

    plan: Plan
    model: str
    estimates: Estimates | None  # None if the model has no estimate.


class Sample(NamedTuple):
    """A subreddit's real threads with the lowest draws in each band, and how many threads each band has in all."""

    threads: Columns
    bands: dict[Band, int]


SCANNED = ("thread", "subreddit", "size", "orphans", *METRICS, "history")

CANDIDATES = Rows("candidates", ["draw", "size", "orphans", *METRICS])
BAND_COUNTS: Record[Ints] = Record("band_counts")
SAMPLES: Record[Sample] = Record("samples")
ROWS = Rows("calibration_rows", CALIBRATION.names)


def _first_of_each_band(threads: Columns) -> Columns:
    """Give them in order of `draw`. The first of all sizes together are among them."""
    threads = take(threads, np.argsort(threads["draw"], kind="stable"))
    bands = band_of(threads["size"])
    firsts = []
    for band in range(BANDS):
        firsts.append(np.flatnonzero(bands == band)[: calibration.MOST_IN_BAND])
    return take(threads, np.sort(np.concatenate(firsts)))


def _attached_orphans(rows: pa.Table) -> Ints:
    """Count the orphans in each tree as it was measured. The column `orphans` also counts those that it lost."""
    attached = np.zeros(len(rows), np.int64)
    has_orphans = rows["orphans"].to_numpy() > 0
    if has_orphans.any():
        histories = unpack_histories(rows["history"].filter(has_orphans).combine_chunks())
        attached[has_orphans] = np.add.reduceat(histories.is_orphan, histories.offsets[:-1], dtype=np.int64)
    return attached


def pick_threads(scanned: Scanned, plans: list[Plan]) -> Iterator[Block]:
    """SCANNED to CANDIDATES and BAND_COUNTS, with a part for each plan. Only threads that the likelihood used count."""
    rows = scanned.rows.filter(scanned.rows["history"].is_valid())
    plan_of_row = places_among(rows["subreddit"], [plan.subreddit for plan in plans])
    threads: Columns = {"draw": draws_of(rows["thread"]), "orphans": _attached_orphans(rows)}
    for name in ("size", *METRICS):
        threads[name] = rows[name].to_numpy()
    for place, plan in enumerate(plans):
        is_own = is_fitted(threads["size"], plan.max_size)
        if plan.subreddit != ALL:
            is_own &= plan_of_row == place
        own = take(threads, is_own)
        yield from CANDIDATES.blocks(_first_of_each_band(own), place)
        yield BAND_COUNTS.block(np.bincount(band_of(own["size"]), minlength=BANDS), place)


@takes(CANDIDATES, BAND_COUNTS)
def sample_threads(part: Part, plans: list[Plan], trials: list[Trial]) -> Iterator[Block]:
    """One plan's CANDIDATES and BAND_COUNTS to SAMPLES, with a part for each of its trials."""
    plan = plans[part.number]
    kept: list[Columns] = []
    for rows in part.take(CANDIDATES):
        more = {name: rows[name].to_numpy() for name in CANDIDATES.columns}
        kept = [_first_of_each_band(joined([*kept, more]))]
    bands = calibration.bands(np.sum(list(part.take(BAND_COUNTS)), axis=0), plan.max_size)
    if not bands:
        return
    for place, trial in enumerate(trials):
        if trial.plan == plan:
            yield SAMPLES.block(Sample(kept[0], bands), place)


@takes(SAMPLES)
def grow_and_compare(part: Part, trials: list[Trial], replicates: int, seed: int) -> Iterator[Block]:
    """One trial's block of SAMPLES to its ROWS."""
    plan, model, estimates = trials[part.number]
    (sample,) = part.take(SAMPLES)
    key = stream(seed, "calibration", plan.key, model)
    rows = []
    for row in calibration.calibration_rows(model, estimates, sample.threads, sample.bands, replicates, key):
        rows.append(row | {"subreddit": plan.subreddit})
    yield from ROWS.blocks(pa.Table.from_pylist(rows, CALIBRATION.arrow), part.number)
    advance(1)
