"""Stored replies. A *piece* is one file of runs sorted by thread, so a reader of some threads skips the rest."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cascade_udfs.errors import Spoilt
from cascade_udfs.schemas import REPLIES
from cascade_udfs.store import layout, tables
from cascade_udfs.store.files import fault_of
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import Piece

END = 2**63  # Past every thread.
PIECE_REPLIES = 8_000_000
PIECE_BYTES = 256 << 20
GROUP_REPLIES = 128_000
FENCES = 33
_TAIL_SHARE = 16


def _write_sorted(folder: Folder, runs: pa.Table) -> Piece:
    ends = np.cumsum(runs["rows"].to_numpy())
    replies = int(ends[-1])
    cuts = np.unique([*np.searchsorted(ends, np.arange(0, replies, GROUP_REPLIES), "right"), len(runs)])
    groups = (runs.slice(start, end - start) for start, end in pairwise(cuts))
    file = tables.write_groups(folder, layout.new_path(layout.REPLIES, ".parquet"), REPLIES, groups)
    at_fences = np.searchsorted(ends, np.arange(FENCES) * (replies - 1) // (FENCES - 1), "right")
    inputs = Numbers(np.flatnonzero(np.bincount(runs["input"].to_numpy())))
    return Piece(file, inputs, replies, runs["thread"].take(at_fences).to_pylist())


def write_pieces(folder: Folder, runs: pa.Table, set_tail_apart: bool = False) -> list[Piece]:
    """Sort and store runs.

    A month's file has a few late replies to threads of every earlier year. Set apart, as a *tail*, they can be
    merged with other tails, and the rest of the piece then overlaps only its neighbours in time.
    """
    if not len(runs):
        return []
    runs = runs.take(np.argsort(runs["thread"].to_numpy(), kind="stable"))
    cut = len(runs) // _TAIL_SHARE
    first, middle, last = (runs["thread"][place].as_py() for place in (0, cut, -1))
    is_large = runs["rows"].to_numpy().sum() >= PIECE_REPLIES // 4
    if set_tail_apart and is_large and middle - first > last - middle:
        return [_write_sorted(folder, runs.slice(0, cut)), _write_sorted(folder, runs.slice(cut))]
    return [_write_sorted(folder, runs)]


def overlapping(pieces: Iterable[Piece], low: int, high: int, inputs: Numbers) -> list[Piece]:
    """The pieces that may hold rows of these inputs, of threads from `low` up to but not including `high`."""
    return [piece for piece in pieces if piece.low < high and piece.high >= low and piece.inputs & inputs]


def is_among(values: NDArray[np.int64], sorted_values: NDArray[np.int64]) -> NDArray[np.bool_]:
    """As `numpy.isin`, for two sorted arrays. Fast when the second is much the shorter, or not."""
    flags = np.zeros(len(values) + 1, np.int8)
    starts, ends = np.searchsorted(values, sorted_values), np.searchsorted(values, sorted_values, "right")
    found = ends > starts
    flags[starts[found]] = 1
    flags[ends[found]] -= 1
    return np.cumsum(flags[:-1], dtype=np.int8).view(np.bool_)


def read_runs(
    folder: Folder,
    pieces: Iterable[Piece],
    inputs: Numbers,
    low: int = 0,
    high: int = END,
    threads: NDArray[np.int64] | None = None,
) -> pa.Table:
    """The runs of these inputs within a range of threads, or of just some sorted `threads`."""
    if threads is not None:
        low, high = (int(threads[0]), int(threads[-1]) + 1) if len(threads) else (0, 0)

    def is_wanted(first: int, last: int) -> bool:
        if last < low or first >= high:
            return False
        return threads is None or bool(threads[np.searchsorted(threads, first)] <= last)

    found = [REPLIES.arrow.empty_table()]
    for piece in overlapping(pieces, low, high, inputs):
        with tables.opened(folder, piece.file) as file:
            for group, ends in enumerate(tables.group_bounds(file, "thread")):
                if ends and not is_wanted(*ends):
                    continue
                runs = tables.with_columns(file.read_row_group(group, use_threads=False), REPLIES, REPLIES.names)
                keys = runs["thread"].to_numpy()
                start, end = np.searchsorted(keys, low), np.searchsorted(keys, high - 1, "right")
                runs, keys = runs.slice(start, end - start), keys[start:end]
                kept = inputs.holds_each(runs["input"].to_numpy())
                if threads is not None and len(keys):
                    nearby = threads[np.searchsorted(threads, keys[0]) : np.searchsorted(threads, keys[-1], "right")]
                    kept &= is_among(keys, nearby)
                found.append(runs if kept.all() else runs.take(np.flatnonzero(kept)))
    return pa.concat_tables(found)


def rows_by_input(runs: pa.Table) -> Counter[int]:
    """Give the number of replies that each input has in these runs."""
    sums = runs.select(["input", "rows"]).group_by("input", use_threads=False).aggregate([("rows", "sum")])
    return Counter(dict(zip(sums["input"].to_pylist(), sums["rows_sum"].to_pylist(), strict=True)))


def count_rows(folder: Folder, piece: Piece) -> Counter[int]:
    """Give the number of replies that each input has in a piece's file."""
    with tables.opened(folder, piece.file) as file:
        return rows_by_input(file.read(["input", "rows"], use_threads=False))


def read_back(folder: Folder, written: Iterable[Piece]) -> Counter[int]:
    """Check every byte of pieces that are to replace other files, and give the replies of each input in them."""
    rows: Counter[int] = Counter()
    for piece in written:
        if fault_of(folder, piece.file):
            raise Spoilt(
                f"{folder.name}/{piece.file.path} does not read back as it was written, so the files that it was to "
                "replace stay. Check the disk, and run again"
            )
        rows.update(count_rows(folder, piece))
    return rows


def fence_posts(pieces: Iterable[Piece]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """All fences in order, and an estimate of the replies below each, and then of all replies."""
    listed = list(pieces)
    threads = np.array([piece.fences for piece in listed], np.int64).ravel()
    weights = np.repeat([piece.replies / FENCES for piece in listed], FENCES)
    order = np.argsort(threads, kind="stable")
    return threads[order], np.append(0.0, np.cumsum(weights[order]))


def cuts_within(posts: tuple[NDArray[np.int64], NDArray[np.float64]], low: int, high: int, replies: int) -> list[int]:
    """The threads, `low` first, at which to cut a range into parts of about so many replies."""
    threads, below = posts
    start, end = np.searchsorted(threads, low), np.searchsorted(threads, high - 1, "right")
    parts = round((below[end] - below[start]) / replies)
    levels = np.linspace(below[start], below[end], max(parts, 1) + 1)[1:-1]
    return sorted({low, *threads[np.clip(np.searchsorted(below, levels), start, end - 1)].tolist()})
