"""Who took part in a set of cascades. Only cascades with a known author count, and their sums add up exactly."""

import numpy as np
import pyarrow as pa

from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Floats, Ints

MEASURED = ("participants", "reciprocal", "nested")  # Null together, in a thread with no known author.
SUMS = ("authored", "participants sum", "reciprocal sum", "nested sum")  # The first counts cascades.


def as_counts(threads: pa.Table) -> pa.Table:
    """Give threads with SUMS in place of MEASURED. They hold zero where no author is known."""
    is_authored = threads["participants"].is_valid()
    counts = threads.drop_columns(list(MEASURED)).append_column("authored", is_authored.cast(pa.int64()))
    for name in MEASURED:
        counts = counts.append_column(f"{name} sum", threads[name].fill_null(0))
    return counts


def _ratio(numerator: Ints, denominator: Ints) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def columns_of(sums: Columns) -> Columns:
    """Give the columns that `summary` and `monthly` have about people. They are NaN where nothing was counted."""
    return {
        "participants_mean": _ratio(sums["participants sum"], sums["authored"]),
        "reciprocal_share": _ratio(sums["reciprocal sum"], sums["nested sum"]),
    }
