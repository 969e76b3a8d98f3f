"""Rows never leave the tables unseen.

Whatever the command, `holdings.settle` marks each input that it stops holding as unreported. The steps that act on
that call `report` first. The mark is saved with the change, so the next command reports what a killed one did not.
"""

import shlex
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cascade_udfs.engine.tasks import WIDTH, even_bundles
from cascade_udfs.errors import Spoilt, counted
from cascade_udfs.store import holdings, pieces
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.kept import Kept, kept_inputs
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import Counts, Piece
from cascade_udfs.trees.columns import as_batch
from cascade_udfs.trees.labels import hash_labels
from cascade_udfs.trees.runs import unpack
from cascade_udfs.trees.threads import POST
from cascade_udfs.upkeep.work import Work

_MOST_WARNINGS = 20
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class _Range(NamedTuple):
    """These pieces hold the threads from `low` up to but not including `high`."""

    low: int
    high: int
    pieces: list[Piece]


class _Rows(NamedTuple):
    """Each array has one value for each row."""

    keys: NDArray[np.uint64]  # A hash of its thread and its id.
    is_post: NDArray[np.bool_]
    inputs: NDArray[np.int64]

    def take(self, places: NDArray[np.int64]) -> "_Rows":
        return _Rows(self.keys[places], self.is_post[places], self.inputs[places])

    def distinct(self) -> Counts:
        comments = _distinct_count(self.keys[~self.is_post])
        return Counts(comments=comments, posts=_distinct_count(self.keys[self.is_post]))


@dataclass
class Losses:
    """These are the distinct comments and posts of the inputs that left, which no input that is held has."""

    by_input: defaultdict[int, Counts] = field(default_factory=partial(defaultdict, Counts))
    total: Counts = field(default_factory=Counts)
    rows_seen: int = 0  # Of the inputs that left, whether or not another has them.

    def add(self, other: "Losses") -> None:
        """Take in the losses of other threads."""
        for number, counts in other.by_input.items():
            self.by_input[number] += counts
        self.total += other.total
        self.rows_seen += other.rows_seen


def _distinct_count(keys: NDArray[np.uint64]) -> int:
    if not len(keys):
        return 0
    return 1 + int(np.count_nonzero(np.diff(np.sort(keys))))


def _rows_of(runs: pa.Table) -> _Rows:
    ids = unpack(as_batch(runs)).ids
    if isinstance(ids, np.ndarray):
        is_post = ids == POST
    else:
        is_post = ids.is_null().to_numpy(zero_copy_only=False)
        ids = hash_labels(ids.fill_null(""))
    lengths = runs["rows"].to_numpy()
    thread_hashes = runs["thread"].to_numpy().view(np.uint64) * _SPREAD
    keys = np.repeat(thread_hashes, lengths) ^ ids.view(np.uint64)
    return _Rows(keys, is_post, np.repeat(runs["input"].to_numpy(), lengths))


def _losses_within(folder: Folder, left: Numbers, held: Numbers, span: _Range) -> Losses:
    left_runs = pieces.read_runs(folder, span.pieces, left, span.low, span.high)
    if not len(left_runs):
        return Losses()
    rows = _rows_of(left_runs)
    losses = Losses(rows_seen=len(rows.keys))

    held_runs = pieces.read_runs(folder, span.pieces, held, threads=np.unique(left_runs["thread"].to_numpy()))
    if len(held_runs):
        held_keys = pa.array(_rows_of(held_runs).keys)
        is_held = pc.is_in(pa.array(rows.keys), held_keys).to_numpy(zero_copy_only=False)
        rows = rows.take(np.flatnonzero(~is_held))
    losses.total = rows.distinct()

    order = np.argsort(rows.inputs, kind="stable")
    starts = np.flatnonzero(np.diff(rows.inputs[order], prepend=-1))
    for start, end in pairwise([*starts, len(order)]):
        of_one_input = rows.take(order[start:end])
        losses.by_input[int(of_one_input.inputs[0])] = of_one_input.distinct()
    return losses


def count_losses(folder: Folder, left: Numbers, held: Numbers, ranges: list[_Range]) -> Losses | None:
    """This task takes ranges of threads. It gives their losses, or None if a piece cannot be read."""
    losses = Losses()
    for span in ranges:
        try:
            losses.add(_losses_within(folder, left, held, span))
        except (Spoilt, ValueError):  # `forget` is a remedy for a spoilt piece, so one must not stop it.
            return None
    return losses


def _ranges(stored: list[Piece], left: Numbers, held: Numbers) -> list[_Range]:
    """Give the ranges of threads in which the inputs that left may have rows."""
    relevant = pieces.overlapping(stored, 0, pieces.END, left | held)
    of_left = pieces.overlapping(relevant, 0, pieces.END, left)
    if not of_left:
        return []
    cuts = pieces.cuts_within(pieces.fence_posts(relevant), 0, pieces.END, pieces.PIECE_REPLIES // 2)
    ranges = []
    for low, high in pairwise([*cuts, pieces.END]):
        if pieces.overlapping(of_left, low, high, left):
            ranges.append(_Range(low, high, pieces.overlapping(relevant, low, high, left | held)))
    return ranges


def _exact_losses(work: Work, left: Numbers) -> Losses | None:
    """Count the losses, or give None if some of the rows cannot be read."""
    store = work.store
    held = store.state.held
    if left & holdings.lost_inputs(store):
        return None
    losses = Losses()
    tasks = even_bundles(_ranges(list(store.pieces.values()), left, held), lambda _: 1, 4 * WIDTH)
    if tasks:
        for of_task in work.engine.map(partial(count_losses, work.folder, left, held), tasks):
            if of_task is None:
                return None
            losses.add(of_task)
    if losses.rows_seen != sum(store.inputs[number].stored for number in left):
        return None
    return losses


def _greatest_losses(work: Work, left: Numbers) -> Losses:
    """Give the losses as if no row were repeated."""
    losses = Losses()
    for number in left:
        known = work.store.inputs[number]
        losses.by_input[number] = Counts(comments=known.comments, posts=known.posts)
        losses.total += losses.by_input[number]
    return losses


def _amount(counts: Counts, is_exact: bool) -> str:
    parts = []
    if counts.comments:
        parts.append(counted(counts.comments, "comment"))
    if counts.posts:
        parts.append(counted(counts.posts, "post"))
    if is_exact:
        return " and ".join(parts)
    return "up to " + " and ".join(parts)


def _has_new_version(work: Work, kept: Kept) -> bool:
    """Say whether the input left because a run found other bytes in its file."""
    if kept.point.command.startswith(("forget", "undo")):
        return False
    store = work.store
    old = store.inputs[kept.number]
    for path in kept.paths:
        entry = store.names.get(path)
        if entry and entry.input is not None:
            new = store.inputs[entry.input]
            return (new.digest, new.sha256) != (old.digest, old.sha256)
    return False


def _warning(work: Work, kept: Kept, amount: str) -> str:
    restore = shlex.join(["cascades", "restore", kept.label, "--out", work.folder.name])
    text = f"`{kept.point.command}` took out {amount} of {kept.paths[0]}. `{restore}` brings them back"
    if _has_new_version(work, kept):
        text += ". To keep the rows of a file's earlier versions, as a rolling export needs, give --on-change add"
    return text


def report(work: Work) -> None:
    """Warn of each unreported input that took rows with it: how many, and what brings them back."""
    state = work.store.state
    if not state.unreported:
        return
    departed = kept_inputs(work.store, among=state.unreported)
    left = Numbers(kept.number for kept in departed)
    exact = _exact_losses(work, left)
    is_exact = exact is not None
    losses = exact or _greatest_losses(work, left)

    with_losses = [kept for kept in departed if losses.by_input[kept.number].replies]
    for kept in with_losses[:_MOST_WARNINGS]:
        work.console.warn(_warning(work, kept, _amount(losses.by_input[kept.number], is_exact)))
    if len(with_losses) > _MOST_WARNINGS:
        restore = shlex.join(["cascades", "restore", "--out", work.folder.name])
        work.console.warn(
            f"in all, {_amount(losses.total, is_exact)} of {len(with_losses):,} inputs were taken out. "
            f"`{restore}` lists those inputs, and brings back any that you name"
        )
    state.unreported = Numbers()
