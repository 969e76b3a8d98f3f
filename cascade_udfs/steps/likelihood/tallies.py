"""All that the likelihoods need of some threads. Tallies add up exactly, so threads may be divided in any way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth.bands import BANDS, band_of
from cascade_udfs.growth.choices import Counts, Threads, count_choices
from cascade_udfs.growth.likelihood import log_likelihood_sums
from cascade_udfs.growth.models import model_named
from cascade_udfs.steps.likelihood.flaws import Facts
from cascade_udfs.summaries.grouping import grouped
from cascade_udfs.trees import arrival
from cascade_udfs.trees.batches import UNKNOWN_MONTH
from cascade_udfs.trees.compiled import Flags, Floats, Ints
from cascade_udfs.trees.histories import unpack_histories

_NO_COUNTS = Counts(np.zeros((0, 4), np.int64), np.zeros((0, 3), np.int64))


class Distinct(NamedTuple):
    """Threads, with some more values for each."""

    threads: Threads
    months: Ints
    tied: Ints
    ids_tell: Ints


def distinct_threads(rows: pa.Table) -> Distinct:
    """Give the rows that have a `history`, in an order that theirs does not change.

    Small threads often grew in just the same way, and each way is then worked out once.
    """
    rows = rows.select(["history", "month"]).drop_null()
    encoded, months = pc.dictionary_encode(rows["history"].combine_chunks()), rows["month"].to_numpy()
    order = pc.sort_indices(encoded.dictionary).to_numpy().astype(np.int64)
    ways = np.argsort(order)[encoded.indices.to_numpy()]
    alike = grouped(ways, months - UNKNOWN_MONTH)
    histories = unpack_histories(encoded.dictionary.take(order))
    ways = ways[alike.firsts]
    starts, ends = histories.offsets[ways], histories.offsets[ways + 1]
    threads = Threads(histories.parents, starts, ends, np.bincount(alike.of_row), histories.is_orphan)
    return Distinct(threads, months[alike.firsts], histories.tied[ways], histories.ids_tell[ways])


def _scored_choices(threads: Threads) -> Ints:
    orphans = np.flatnonzero(threads.is_orphan)
    first_choices = threads.starts + 2
    unscored = np.searchsorted(orphans, threads.ends) - np.searchsorted(orphans, first_choices)
    return threads.ends - first_choices - unscored


def _facts_by_slot(rows: pa.Table, slot_of_row: Ints, distinct: Distinct, slots: Ints, count: int) -> Ints:
    threads = distinct.threads

    def total(of_each_thread: Ints | int) -> Ints:
        return np.bincount(slots, of_each_thread * threads.copies, count).astype(np.int64)

    def rows_where(is_counted: Flags) -> Ints:
        return np.bincount(slot_of_row[is_counted], minlength=count)

    is_used = rows["history"].is_valid().to_numpy()
    is_incomplete = rows["is_incomplete"].to_numpy()
    columns = {
        "cascades": total(1),
        "replies": total(threads.sizes - 1),
        "choices": total(_scored_choices(threads)),
        "with_orphans": rows_where(is_used & rows["has_orphans"].to_numpy()),
        "tied_ids_rise": total(distinct.tied * (distinct.ids_tell == arrival.IDS_RISE)),
        "tied_ids_may_rise": total(distinct.tied * (distinct.ids_tell == arrival.IDS_MAY_RISE)),
        "tied_ids_tell_nothing": total(distinct.tied * (distinct.ids_tell == arrival.IDS_TELL_NOTHING)),
        "left_out_order": rows_where(~is_used & ~is_incomplete),
        "incomplete": rows_where(is_incomplete),
    }
    return np.column_stack([columns[name] for name in Facts._fields])


class Totals(NamedTuple):
    """Sums over the threads of each slot, such as a month."""

    facts: Ints  # By slot, the fields of Facts.
    sums: Ints  # By slot and model, what `log_likelihood_sums` gives.

    def facts_at(self, slot: int) -> Facts:
        """Give one slot's facts."""
        return Facts(*self.facts[slot].tolist())


def _counts_by_band(threads: Threads, bands: Ints) -> list[Counts]:
    counts = [_NO_COUNTS] * BANDS
    for band in np.unique(bands):
        counts[band] = count_choices(threads.take(bands == band))
    return counts


class Tally(NamedTuple):
    """The sums over some threads."""

    months: Ints  # Ascending.
    by_month: Totals
    by_band: Totals
    counts_by_band: list[Counts]

    @classmethod
    def of(cls, rows: pa.Table, models: Sequence[str], powers: Floats) -> "Tally":
        """Tally threads from the columns `history`, `month`, `band`, `has_orphans` and `is_incomplete`.

        Each thread is replayed once, into the slot of its month and band.
        """
        months, month_of_row = np.unique(rows["month"].to_numpy(), return_inverse=True)
        slot_of_row = month_of_row * BANDS + rows["band"].to_numpy()
        distinct = distinct_threads(rows)
        threads = distinct.threads
        bands = band_of(threads.sizes)
        slots = np.searchsorted(months, distinct.months) * BANDS + bands
        count = len(months) * BANDS

        facts = _facts_by_slot(rows, slot_of_row, distinct, slots, count).reshape(len(months), BANDS, -1)
        of_models = [log_likelihood_sums(model_named(name), powers, threads, slots, count) for name in models]
        sums = np.stack(of_models, axis=1)
        sums = sums.reshape(len(months), BANDS, *sums.shape[1:])
        by_month = Totals(facts.sum(axis=1), sums.sum(axis=1))
        by_band = Totals(facts.sum(axis=0), sums.sum(axis=0))
        return cls(months, by_month, by_band, _counts_by_band(threads, bands))

    @property
    def of_all_months(self) -> Facts:
        """The facts of all its threads."""
        return Facts(*self.by_month.facts.sum(axis=0).tolist())

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        """Add tallies up."""
        if len(parts) == 1:
            return parts[0]
        months = np.unique(np.concatenate([part.months for part in parts]))
        by_month = Totals(*(np.zeros((len(months), *each.shape[1:]), np.int64) for each in parts[0].by_month))
        by_band = Totals(*map(np.zeros_like, parts[0].by_band))
        for part in parts:
            slots = np.searchsorted(months, part.months)
            by_month.facts[slots] += part.by_month.facts
            by_month.sums[slots] += part.by_month.sums
            by_band.facts[:] += part.by_band.facts
            by_band.sums[:] += part.by_band.sums
        counts_by_band = []
        for band in range(BANDS):
            counts_by_band.append(Counts.merged([part.counts_by_band[band] for part in parts]))
        return cls(months, by_month, by_band, counts_by_band)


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
