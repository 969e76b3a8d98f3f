"""Made-up authors for grown trees. A matrix of trees has a row for each, and a column for each node."""

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.trees.compiled import Ints

_BOT = "AutoModerator"
_BOT_NODE = 1
_USERS = 10_000
_DELETED_SHARE = 0.02


def with_bot(trees: Ints) -> Ints:
    """Give the trees with one more comment, which comes first, answers the post, and gets no reply.

    >>> with_bot(np.array([[-1, 0, 1, 0]]))
    array([[-1,  0,  0,  2,  0]])
    """
    renumbered = np.where(trees >= _BOT_NODE, trees + 1, trees)
    return np.insert(renumbered, _BOT_NODE, 0, axis=1)


def authors_of(trees: Ints, answers_back: float, has_bot: bool, generator: np.random.Generator) -> NDArray[np.object_]:
    """Give each node's author. With the chance `answers_back`, a reply to a comment has its grandparent's."""
    users = generator.integers(_USERS, size=trees.shape)
    is_answer_back = (generator.random(trees.shape) < answers_back) & (trees > 0)
    for node in range(trees.shape[1]):
        threads = np.flatnonzero(is_answer_back[:, node])
        grandparents = trees[threads, trees[threads, node]]
        users[threads, node] = users[threads, grandparents]

    names = np.char.add("user", users.astype(str)).astype(object)
    names[generator.random(trees.shape) < _DELETED_SHARE] = "[deleted]"
    if has_bot:
        names[:, _BOT_NODE] = _BOT
    return names
