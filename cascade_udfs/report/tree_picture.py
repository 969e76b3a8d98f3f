"""Drawing rooted trees, from three nodes to a million, with the root at the top."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cascade_udfs.report.style import GREY, PALETTE, panels, plain, styled
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.trees.single import Tree

INCHES_ALONE = (9.0, 5.5)
ROOT_COLOUR = PALETTE[4]
_NODE = PALETTE[0]
_INK_ALONE, _INK_AMONG_OTHERS = 3600, 540  # The area that all of a tree's nodes share.
_LARGEST_AS_VECTORS = 5000


def positions(parents: Ints) -> tuple[Floats, Floats]:
    """Each node's place across and its depth. Leaves are evenly spaced, and a node is centred over its own.

    >>> positions(np.array([-1, 0, 0, 1, 1]))
    (array([1.5, 1. , 2.5, 0.5, 1.5]), array([0., 1., 1., 2., 2.]))
    """
    above, size = parents.tolist(), len(parents)
    width, depth, left, used = ([0] * size for _ in range(4))
    for node in range(size - 1, -1, -1):
        width[node] = width[node] or 1
        if node:
            width[above[node]] += width[node]
    for node in range(1, size):
        parent = above[node]
        depth[node], left[node] = depth[parent] + 1, left[parent] + used[parent]
        used[parent] += width[node]
    return np.array(left) + np.array(width) / 2, np.array(depth, float)


class TreePanel:
    """One tree in one panel. Its nodes and edges are drawn in groups, each with its own look."""

    def __init__(self, axes: Axes, parents: Ints, is_alone: bool) -> None:
        self._axes = axes
        self._parents = parents
        self._is_heavy = len(parents) > _LARGEST_AS_VECTORS
        across, depth = positions(parents)
        self._points = np.column_stack([across, depth])
        ink = _INK_ALONE if is_alone else _INK_AMONG_OTHERS
        self.dot = float(np.clip(ink / len(parents), 0.6, 45))  # The area of a plain node, in square points.

        margin = max(depth.max() * 0.06, 0.3)
        axes.set(xlim=(-0.02 * across[0], 2.02 * across[0]), ylim=(depth.max() + margin, -margin), xticks=[])
        axes.spines["bottom"].set_visible(False)
        axes.set_ylabel("depth")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))

    def edges(self, nodes: Ints, **look: Any) -> None:
        """Draw the edges from some nodes up to their parents."""
        segments: Any = np.stack([self._points[self._parents[nodes]], self._points[nodes]], axis=1)
        width = float(np.clip(math.sqrt(self.dot) / 5, 0.15, 1.1))
        usual: dict[str, Any] = {"colors": GREY, "linewidths": width, "zorder": 1}
        self._axes.add_collection(LineCollection(segments, rasterized=self._is_heavy, **(usual | look)))

    def nodes(self, nodes: Ints, **look: Any) -> None:
        """Draw some nodes. `look` holds keywords of matplotlib's `scatter`."""
        usual: dict[str, Any] = {"s": self.dot, "color": _NODE, "linewidths": 0, "zorder": 2}
        across, depth = self._points[nodes].T
        self._axes.scatter(across, depth, rasterized=len(nodes) > _LARGEST_AS_VECTORS, **(usual | look))

    def root(self, label: str) -> None:
        """Draw the root, so that it stands out."""
        self.nodes(np.array([0]), s=max(self.dot * 1.5, 30), color=ROOT_COLOUR, zorder=4, label=label)


def set_title(axes: Axes, title: str, size: float) -> None:
    """Give a panel a title, whose lines may come from the data."""
    axes.set_title("\n".join(map(plain, title.split("\n"))), fontsize=size)


@styled()
def draw_trees(trees: Sequence[Tree], titles: Sequence[str]) -> Figure:
    """Draw one panel for each tree."""
    is_alone = len(trees) == 1
    largest = max(len(tree.parents) for tree in trees)
    is_tiny = largest <= 12 and not is_alone
    if is_alone:
        inches = INCHES_ALONE
    elif is_tiny:
        inches = (2.3, 1.9)
    else:
        inches = (3.8, 3.0)
    figure, all_axes = panels(len(trees), math.ceil(math.sqrt(len(trees))), inches)
    for axes, tree, title in zip(all_axes, trees, titles, strict=True):
        panel = TreePanel(axes, tree.parents, is_alone)
        replies = np.arange(1, len(tree.parents))
        panel.edges(replies)
        panel.nodes(replies)
        panel.root("root")
        set_title(axes, title, 11 if is_alone else 9)
        if is_tiny:  # On one scale and bare, so that the shapes can be compared.
            axes.set_ylim(largest - 0.6, -0.4)
            axes.set_axis_off()
    if is_alone:
        figure.legend(loc="outside lower center")
    return figure
