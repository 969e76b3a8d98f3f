"""Dividing work into tasks, by its size alone."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

# Work is spread over this many tasks before any grows past its least. It stands in for the cluster's cores, which
# under dynamic allocation come only once there are tasks to ask for them.
WIDTH = 16

_Item = TypeVar("_Item")


def bundles(items: Iterable[_Item], weight: Callable[[_Item], float], limit: float) -> list[list[_Item]]:
    """The items in their order, in lists that weigh no more than the limit unless they hold one item.

    >>> bundles([5, 1, 2, 2], float, 3)
    [[5], [1, 2], [2]]
    """
    result: list[list[_Item]] = []
    load = math.inf
    for item in items:
        if load + weight(item) > limit:
            result.append([])
            load = 0
        result[-1].append(item)
        load += weight(item)
    return result


def task_count(total: float, least: float, most: float, width: int = WIDTH) -> int:
    """Say how many even tasks to make, each with `least` to `most` of the work where that can be.

    >>> task_count(5, 10, 100), task_count(50, 10, 100), task_count(450, 10, 100), task_count(2000, 10, 100)
    (1, 4, 16, 32)
    """
    wanted = math.ceil(total / most / width) * width
    worthwhile = int(total // least)
    if worthwhile >= wanted:
        return max(wanted, 1)
    if worthwhile >= width:
        return worthwhile
    # Two, four or eight cores all end a power of two of tasks together.
    return 2 ** int(math.log2(max(worthwhile, 1)))


def even_bundles(items: list[_Item], weight: Callable[[_Item], float], count: int) -> list[list[_Item]]:
    """The items in their order, in at most `count` lists of about the same weight.

    >>> even_bundles([3, 1, 1, 1], float, 2)
    [[3], [1, 1, 1]]
    """
    share, load = max(sum(map(weight, items)), 1e-9) / count, 0.0
    result: list[list[_Item]] = [[] for _ in range(count)]
    for item in items:
        result[min(int((load + weight(item) / 2) / share), count - 1)].append(item)
        load += weight(item)
    return [each for each in result if each]
