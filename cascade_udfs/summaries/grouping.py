"""Grouping rows by whole numbers, and sums by group that do not depend on the order of the rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.trees.compiled import Floats, Ints, compiled

_LIMB = 2.0**26
_CACHED_ROWS = 4096  # So many rows stay in the processor's cache while each of their columns is filled in.


def _own(values: NDArray[Any], kind: type = np.int64) -> NDArray[Any]:
    """Read-only and writable arrays are different types to numba, and each mix would be compiled again."""
    return np.require(values, kind, ["C", "W"])


@compiled
def _add_up(of_row: Ints, groups: int, values: Ints) -> Ints:
    sums = np.zeros(groups, np.int64)
    for row, group in enumerate(of_row):
        sums[group] += values[row]
    return sums


@compiled
def _add_up_limbs(of_row: Ints, groups: int, values: Floats, times: Ints) -> Ints:
    sums = np.zeros((groups, 3), np.int64)
    for row, group in enumerate(of_row):
        whole = np.floor(values[row])
        scaled = (values[row] - whole) * _LIMB
        high = np.floor(scaled)
        sums[group, 0] += np.int64(whole) * times[row]
        sums[group, 1] += np.int64(high) * times[row]
        sums[group, 2] += np.int64((scaled - high) * _LIMB) * times[row]
    return sums


class Groups(NamedTuple):
    """Rows in groups, which are numbered from 0."""

    of_row: Ints
    firsts: Ints  # For each group, one of its rows.

    def sums(self, values: NDArray[Any]) -> Ints:
        """Each group's sum of whole numbers."""
        return _add_up(self.of_row, len(self.firsts), _own(values))

    def limbs(self, values: NDArray[Any], times: Ints) -> Ints:
        """Each group's Σ value × times, in units of 1, 2**-26 and 2**-52, since a float sum varies with its order.

        The limbs of several parts add up. `from_limbs` gives the sum, which for values of 1 or more is exact.
        """
        return _add_up_limbs(self.of_row, len(self.firsts), _own(values, np.float64), _own(times))


def from_limbs(limbs: Ints) -> Floats:
    """The sums that `Groups.limbs` stands for."""
    return limbs[..., 0] + (limbs[..., 1] + limbs[..., 2] / _LIMB) / _LIMB


@compiled
def _groups_of_sorted(keyed_rows: Ints, row_bits: int) -> tuple[Ints, Ints]:
    of_row, firsts, count = np.empty(len(keyed_rows), np.int64), np.empty(len(keyed_rows), np.int64), 0
    last = -1
    for keyed in keyed_rows:
        row = keyed & ((1 << row_bits) - 1)
        firsts[count] = row
        count += keyed >> row_bits != last
        of_row[row], last = count - 1, keyed >> row_bits
    return of_row, firsts[:count]


def grouped(*keys: Ints) -> Groups:
    """Groups of rows that agree in some whole numbers from 0, in the order of those numbers.

    >>> grouped(np.array([1, 0, 1, 1]), np.array([5, 9, 2, 5])).of_row
    array([2, 0, 1, 2])
    """
    widths, row_bits = [int(key.max(initial=0)).bit_length() for key in keys], len(keys[0]).bit_length()
    if sum(widths) + row_bits > 63:
        _, firsts, of_row = np.unique(np.column_stack(keys), return_index=True, return_inverse=True, axis=0)
        return Groups(of_row.ravel(), firsts)
    keyed_rows = np.zeros(len(keys[0]), np.int64)  # Sorting numbers is several times faster than sorting by them.
    for key, width in zip((*keys, np.arange(len(keyed_rows))), (*widths, row_bits), strict=True):
        keyed_rows <<= width
        keyed_rows |= key
    keyed_rows.sort()
    return Groups(*_groups_of_sorted(keyed_rows, row_bits))


@compiled
def _hash_groups(rows: Ints) -> tuple[Ints, Ints]:
    mask = (2 << int(np.log2(len(rows) + 1) + 0.5)) - 1
    slots, distinct_rows = np.full(mask + 1, -1, np.int32), np.empty_like(rows)
    of_row, firsts, count = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), 0
    for row in range(len(rows)):
        bits = np.uint64(0)
        for column in range(rows.shape[1]):
            bits = (bits ^ np.uint64(rows[row, column])) * np.uint64(0x9E3779B97F4A7C15)
            bits ^= bits >> np.uint64(32)
        slot = np.int64((bits * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(32)) & mask
        while slots[slot] >= 0:
            differences = 0
            for column in range(rows.shape[1]):
                differences |= distinct_rows[slots[slot], column] ^ rows[row, column]
            if differences == 0:
                break
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot], firsts[count] = count, row
            for column in range(rows.shape[1]):
                distinct_rows[count, column] = rows[row, column]
            count += 1
        of_row[row] = slots[slot]
    return of_row, firsts[:count]


def distinct(columns: Sequence[NDArray[Any]]) -> Groups:
    """Groups of rows that agree in some columns of integers or positive floats, in order of their first rows."""
    rows = np.empty((len(columns[0]), len(columns)), np.int64)
    for start in range(0, len(rows), _CACHED_ROWS):
        for place, column in enumerate(columns):
            values = column[start : start + _CACHED_ROWS]
            if values.dtype == np.float64:
                values = values.view(np.int64)
            rows[start : start + _CACHED_ROWS, place] = values
    return Groups(*_hash_groups(rows))


def ranks_of(values: NDArray[Any]) -> Ints:
    """Small whole numbers from 0 that are in the order of the values, and equal just where those are.

    >>> ranks_of(np.array([2.5, 1.0, 2.5]))
    array([1, 0, 1])
    """
    if values.dtype != np.float64:
        return values
    groups = distinct([values])
    ranks = np.empty(len(groups.firsts), np.int64)
    ranks[np.argsort(values[groups.firsts])] = np.arange(len(ranks))
    return ranks[groups.of_row]
