"""The threads that give standard errors: all of them, or past a limit, a sample that follows from their ids."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth.bands import BANDS, band_of
from cascade_udfs.growth.choices import Threads
from cascade_udfs.growth.inference import Sample
from cascade_udfs.steps.likelihood.flaws import Facts
from cascade_udfs.steps.likelihood.tallies import distinct_threads
from cascade_udfs.trees.compiled import Flags, Floats, Ints
from cascade_udfs.trees.histories import HISTORY_TYPE

SAMPLED_PAST = 100_000  # Cascades.
SAMPLE_SIZE = 50_000  # At most, on average.
_LEAST_SHARE_OF_A_BAND = 0.05  # Of SAMPLE_SIZE.


def _sizes_of(rows: pa.Table) -> Ints:
    """Give the nodes in each row's `history`, or 0."""
    return pc.binary_length(rows["history"]).fill_null(0).to_numpy() // HISTORY_TYPE.itemsize


def _rate_of(cascades: int, replies: int) -> float:
    """Give a thread's chance of being in the sample, for each of its choices. Long threads vary most."""
    if cascades <= SAMPLED_PAST:
        return 1.0
    return SAMPLE_SIZE / (replies - cascades)


def _rate_in_band(of_all_sizes: float, choices: int) -> float:
    """Give the rate for one band. It takes its part of the sample of all sizes, and more only if that part is small."""
    return max(of_all_sizes, _LEAST_SHARE_OF_A_BAND * SAMPLE_SIZE / max(choices, 1))


def _is_sampled(rows: pa.Table, rates: float | Floats) -> Flags:
    choices = _sizes_of(rows) - 2  # The post and the first reply choose nothing.
    return rows["draw"].to_numpy() < rates * choices


def _sample_of(rows: pa.Table, facts: Facts, rate: float) -> Sample:
    if rate < 1:
        rows = rows.filter(_is_sampled(rows, rate))
    threads = distinct_threads(rows).threads
    weights = threads.copies / np.minimum(rate * (threads.sizes - 2), 1)
    return Sample(threads, weights, facts.cascades, facts.choices)


def _in_full(threads: Threads, facts: Facts) -> Sample:
    return Sample(threads, threads.copies.astype(np.float64), facts.cascades, facts.choices)


class _AllThreads:
    """The samples of a subreddit that is small enough for each to hold all its threads. They are unpacked once."""

    def __init__(self, rows: pa.Table, whole: Facts) -> None:
        distinct = distinct_threads(rows)
        self._threads = distinct.threads
        self._months = distinct.months
        self._whole = whole

    def of_all(self) -> Sample:
        return _in_full(self._threads, self._whole)

    def of_month(self, month: int, facts: Facts) -> Sample:
        return _in_full(self._threads.take(self._months == month), facts)

    def of_band(self, band: int, facts: Facts) -> Sample:
        return _in_full(self._threads.take(band_of(self._threads.sizes) == band), facts)


class _DrawnThreads:
    """The samples of a larger subreddit. Each has its own rate, and only one is unpacked at a time."""

    def __init__(self, rows: pa.Table, whole: Facts) -> None:
        self._rows = rows.sort_by("month")
        self._months = self._rows["month"].to_numpy()
        self._whole = whole
        self._rate = _rate_of(whole.cascades, whole.replies)

    def of_all(self) -> Sample:
        return _sample_of(self._rows, self._whole, self._rate)

    def of_month(self, month: int, facts: Facts) -> Sample:
        start, end = np.searchsorted(self._months, [month, month + 1])
        return _sample_of(self._rows.slice(start, end - start), facts, _rate_of(facts.cascades, facts.replies))

    def of_band(self, band: int, facts: Facts) -> Sample:
        rows = self._rows.filter(band_of(_sizes_of(self._rows)) == band)
        return _sample_of(rows, facts, _rate_in_band(self._rate, facts.replies - facts.cascades))


Samples = _AllThreads | _DrawnThreads


def samples_of(rows: pa.Table, whole: Facts) -> Samples:
    """Give the samples of the threads that `whole` counts. `rows` has at least the threads in any of them."""
    if whole.cascades <= SAMPLED_PAST:
        return _AllThreads(rows, whole)
    return _DrawnThreads(rows, whole)


class Census(NamedTuple):
    """A subreddit's threads that have a history. The rates of its samples follow from these counts."""

    months: Ints  # Ascending.
    cascades: Ints  # By month.
    replies: Ints  # By month.
    choices_by_band: Ints  # Those of orphans too.

    @classmethod
    def of(cls, months: Ints, sizes: Ints) -> "Census":
        """Count threads."""
        choices_by_band = np.bincount(band_of(sizes), sizes - 2, BANDS).astype(np.int64)
        return cls.merged([cls(months, np.ones_like(sizes), sizes - 1, choices_by_band)])

    @classmethod
    def merged(cls, parts: Sequence["Census"]) -> "Census":
        """Count the threads of all the parts."""
        months, slots = np.unique(np.concatenate([part.months for part in parts]), return_inverse=True)
        cascades = np.bincount(slots, np.concatenate([part.cascades for part in parts]))
        replies = np.bincount(slots, np.concatenate([part.replies for part in parts]))
        choices_by_band = np.sum([part.choices_by_band for part in parts], axis=0)
        return cls(months, cascades.astype(np.int64), replies.astype(np.int64), choices_by_band)

    def in_any_sample(self, rows: pa.Table) -> pa.Table:
        """Give those of some counted threads that are in the sample of their month, of their band or of all."""
        of_all = _rate_of(int(self.cascades.sum()), int(self.replies.sum()))
        by_month = np.array(list(map(_rate_of, self.cascades.tolist(), self.replies.tolist())))
        by_band = np.array([_rate_in_band(of_all, choices) for choices in self.choices_by_band.tolist()])
        slots = np.searchsorted(self.months, rows["month"].to_numpy())
        rates = np.maximum(by_month[slots], by_band[band_of(_sizes_of(rows))])
        return rows.filter(_is_sampled(rows, rates))
