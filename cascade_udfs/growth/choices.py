"""Threads in order of arrival, and the tables of counts that the likelihoods of `gomez` and `two-step` rest on.

Node t ≥ 2 makes a *choice* of parent. Just before it arrives, node i has the age t − i, and `top` comments answer
the post. An orphan hangs on the post and can be answered, but its own choice is not known, and no model scores it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.compiled import Flags, Floats, Ints, compiled, compiled_loop


class Threads(NamedTuple):
    """Thread i is `parents[starts[i]:ends[i]]`, has three nodes or more, and occurs `copies[i]` times."""

    parents: Ints
    starts: Ints
    ends: Ints
    copies: Ints
    is_orphan: Flags  # Beside `parents`.

    @classmethod
    def of_rows(cls, trees: Ints) -> "Threads":
        """From trees of one size, as `grow` gives them."""
        count, size = trees.shape
        starts = np.arange(count) * size
        return cls(trees.ravel(), starts, starts + size, np.ones(count, np.int64), np.zeros(trees.size, np.bool_))

    @property
    def sizes(self) -> Ints:
        """The nodes of each."""
        return self.ends - self.starts

    def take(self, rows: Flags | Ints) -> "Threads":
        """Some of them."""
        return Threads(self.parents, self.starts[rows], self.ends[rows], self.copies[rows], self.is_orphan)


class Slopes(NamedTuple):
    """What one model, at one value of its parameters, makes of some threads."""

    log_likelihoods: Floats  # By thread.
    gradients: Floats  # By thread and parameter.
    information: Floats  # Over all choices, the covariance of ∇ ln weight among the candidates.

    @classmethod
    def zeros(cls, threads: Threads, parameters: int) -> "Slopes":
        """To be added to."""
        count = len(threads.starts)
        return cls(np.zeros(count), np.zeros((count, parameters)), np.zeros((parameters, parameters)))


@compiled_loop
def add_log_weight(
    gradient: Floats,
    hessian: Floats,
    count: int,
    weight: float,
    first: tuple[float, ...],
    second: tuple[tuple[float, ...], ...],
) -> float:
    """Give count × ln weight, and add its derivatives, from the weight's own `first` and `second` derivatives."""
    inverse = 1 / weight
    share = count * inverse
    for row in range(len(first)):
        gradient[row] += share * first[row]
        for column in range(len(first)):
            hessian[row, column] += share * (second[row][column] - first[row] * first[column] * inverse)
    return count * np.log(weight)


class Counts(NamedTuple):
    """Each table's rows are sorted by their first two columns. Tables add up across any sets of threads."""

    states: Ints  # t, top, the choices made in that state, and those of them that took the post.
    comments: Ints  # children, age, and the choices of such a comment.

    @property
    def choices(self) -> int:
        """How many were made."""
        return int(self.states[:, 2].sum())

    @classmethod
    def merged(cls, parts: Sequence["Counts"]) -> "Counts":
        """Of all the parts' threads."""
        return cls(*(_summed(np.concatenate(tables)) for tables in zip(*parts, strict=True)))


def _summed(rows: Ints) -> Ints:
    keys = (rows[:, 0] << 32) | rows[:, 1]
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return np.hstack([rows[order[firsts], :2], np.add.reduceat(rows[order, 2:], firsts)])


@compiled
def _count(threads: Threads, choices: Ints, of_post: Ints, of_comment: Ints) -> None:
    children = np.empty(len(choices), np.int64)
    for thread, copies in enumerate(threads.copies):
        parent = threads.parents[threads.starts[thread] : threads.ends[thread]]
        is_orphan = threads.is_orphan[threads.starts[thread] : threads.ends[thread]]
        children[0], children[1] = 1, 0
        for node in range(2, len(parent)):
            chosen, top = parent[node], children[0]
            if not is_orphan[node]:
                choices[node, top] += copies
                if chosen == 0:
                    of_post[node, top] += copies
                else:
                    of_comment[children[chosen], node - chosen] += copies
            children[chosen] += 1
            children[node] = 0


def count_choices(threads: Threads) -> Counts:
    """The tables of some threads.

    >>> count_choices(Threads.of_rows(np.array([[-1, 0, 0, 1]]))).comments
    array([[0, 2, 1]])
    """
    largest = int(threads.sizes.max(initial=2))
    choices, of_post, of_comment = np.zeros((3, largest, largest), np.int64)
    _count(threads, choices, of_post, of_comment)
    states, comments = np.nonzero(choices), np.nonzero(of_comment)
    return Counts(
        np.column_stack([*states, choices[states], of_post[states]]), np.column_stack([*comments, of_comment[comments]])
    )
