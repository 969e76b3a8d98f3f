"""All that the likelihoods need of some threads. Tallies add up exactly, so threads may be divided in any way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth.choices import Counts, Threads, count_choices
from cascade_udfs.growth.likelihood import log_likelihood_sums
from cascade_udfs.growth.models import model_named
from cascade_udfs.summaries.grouping import grouped
from cascade_udfs.trees.batches import UNKNOWN_MONTH
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.trees.histories import unpack_histories

FACTS = ("replies", "cascades", "left_out_orphans", "left_out_order")


def distinct_threads(rows: pa.Table) -> tuple[Threads, Ints]:
    """Give the rows that have a `history`, in an order that theirs does not change, with the `month` of each.

    Small threads often grew in just the same way, and each way is then worked out once.
    """
    rows = rows.select(["history", "month"]).drop_null()
    encoded, months = pc.dictionary_encode(rows["history"].combine_chunks()), rows["month"].to_numpy()
    order = pc.sort_indices(encoded.dictionary).to_numpy().astype(np.int64)
    ways = np.argsort(order)[encoded.indices.to_numpy()]
    alike = grouped(ways, months - UNKNOWN_MONTH)
    parents, offsets = unpack_histories(encoded.dictionary.take(order))
    ways = ways[alike.firsts]
    return Threads(parents, offsets[ways], offsets[ways + 1], np.bincount(alike.of_row)), months[alike.firsts]


class Tally(NamedTuple):
    """The sums over some threads."""

    months: Ints  # Ascending.
    facts: Ints  # By month, the FACTS.
    sums: Ints  # By month and model, what `log_likelihood_sums` gives.
    counts: Counts

    @classmethod
    def of(cls, rows: pa.Table, models: Sequence[str], powers: Floats) -> "Tally":
        """Tally threads from the columns `history`, `month` and `has_orphans`."""
        months, slot_of_row = np.unique(rows["month"].to_numpy(), return_inverse=True)
        threads, their_months = distinct_threads(rows)
        slots = np.searchsorted(months, their_months)
        count = len(months)
        used = np.bincount(slots, threads.copies, count)
        replies = np.bincount(slots, (threads.sizes - 1) * threads.copies, count)
        with_orphans = np.bincount(slot_of_row, rows["has_orphans"].to_numpy(), count)
        out_of_order = np.bincount(slot_of_row) - used - with_orphans
        facts = np.column_stack([replies, used, with_orphans, out_of_order])
        sums = [log_likelihood_sums(model_named(name), powers, threads, slots, count) for name in models]
        return cls(months, facts.astype(np.int64), np.stack(sums, axis=1), count_choices(threads))

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        """Add tallies up."""
        if len(parts) == 1:
            return parts[0]
        months = np.unique(np.concatenate([part.months for part in parts]))
        facts = np.zeros((len(months), len(FACTS)), np.int64)
        sums = np.zeros((len(months), *parts[0].sums.shape[1:]), np.int64)
        for part in parts:
            slots = np.searchsorted(months, part.months)
            facts[slots] += part.facts
            sums[slots] += part.sums
        return cls(months, facts, sums, Counts.merged([part.counts for part in parts]))


class Gathering:
    """A sum of many tallies, of which only a few are held at once."""

    def __init__(self) -> None:
        self._parts: list[Tally] = []

    def add(self, tally: Tally) -> None:
        """Add one more tally."""
        self._parts.append(tally)
        if len(self._parts) > 32:
            self._parts = [self.total()]

    def total(self) -> Tally:
        """Give the sum of all so far."""
        return Tally.merged(self._parts)
