"""The picture of one thread, which `cascades show` and `cu.draw` both give. It shows no user's name or hash."""

from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from cascade_udfs.errors import counted
from cascade_udfs.report.style import GREY, PALETTE, panels, styled
from cascade_udfs.report.thread import Thread
from cascade_udfs.report.tree_picture import INCHES_ALONE, ROOT_COLOUR, TreePanel, set_title
from cascade_udfs.trees.numbering import NOBODY
from cascade_udfs.trees.view import age_text


class _Mark(NamedTuple):
    """How one person's nodes look. The shape alone tells people apart, for readers who cannot tell the colours."""

    colour: str
    shape: str


_OF_POSTER = _Mark(ROOT_COLOUR, "D")
_OF_OTHERS = (
    _Mark(PALETTE[0], "s"),
    _Mark(PALETTE[2], "^"),
    _Mark(PALETTE[3], "v"),
    _Mark(PALETTE[5], "P"),
    _Mark(PALETTE[1], "X"),
)
_ORPHAN = PALETTE[1]
_PALE_EDGE = "#B8B8B8"
_LEAST_MARK = 22  # In square points: a shape can still be made out.
_LEGEND_MARK = 40


def _title(thread: Thread) -> str:
    scores, view = thread.scores, thread.view
    heading = scores["link_id"]
    if scores["subreddit"]:
        heading += f" in {scores['subreddit']}"
    if view.max_age is not None:
        heading += f", first {age_text(view.max_age)}"
    if view.exclude_authors:
        heading += f", {counted(len(view.exclude_authors), 'author')} excluded"
    nodes = "people" if view.counts_people else "nodes"
    return f"{heading}\n{scores['size']:,} {nodes}, virality {scores['virality']:,.2f}, Wiener {scores['wiener']:,.2f}"


def _draw_plainly(panel: TreePanel, thread: Thread) -> None:
    replies = np.arange(1, len(thread.people))
    orphans = np.array(sorted(thread.orphans), np.int64)
    panel.edges(np.setdiff1d(replies, orphans))
    panel.nodes(replies)
    panel.root("post")
    if len(orphans):
        panel.edges(orphans, colors=_ORPHAN, linestyles="dashed")
        panel.nodes(orphans, s=max(panel.dot * 1.5, 16), color=_ORPHAN, marker="s", zorder=3, label="orphan")


def _marked_people(thread: Thread) -> dict[int, tuple[str, _Mark]]:
    """Give a name and a mark to the post's author, and to those who commented most. Of equals, the earlier counts."""
    poster = int(thread.people[0])
    marked = {}
    if poster != NOBODY:
        marked[poster] = ("the poster", _OF_POSTER)
    busiest_first = np.argsort(-thread.comments_of_person, kind="stable")
    others = busiest_first[busiest_first != poster]
    for person, letter, mark in zip(others, ascii_uppercase, _OF_OTHERS, strict=False):
        marked[int(person)] = (f"person {letter}", mark)
    return marked


def _draw_by_person(panel: TreePanel, thread: Thread) -> None:
    people = thread.people
    orphans = np.array(sorted(thread.orphans), np.int64)
    panel.edges(np.setdiff1d(np.arange(1, len(people)), orphans), colors=_PALE_EDGE)

    marked = _marked_people(thread)
    area = max(panel.dot * 1.4, _LEAST_MARK)
    for person, (name, mark) in marked.items():
        label = f"{name}: {counted(thread.comments_of_person[person], 'comment')}"
        nodes = np.flatnonzero(people == person)
        look = {"marker": mark.shape, "edgecolors": "black", "linewidths": 0.4}
        panel.nodes(nodes, s=area, color=mark.colour, zorder=3, label=label, **look)

    of_the_rest = np.flatnonzero(~np.isin(people, [NOBODY, *marked]))
    if len(of_the_rest):
        rest = len(thread.comments_of_person) - len(marked)
        panel.nodes(of_the_rest, color=GREY, label=counted(rest, "other"))
    unknown = np.flatnonzero(people == NOBODY)
    if len(unknown):
        panel.nodes(
            unknown, s=max(panel.dot, 6), color="white", edgecolors=GREY, linewidths=0.6, label="unknown author"
        )
    if len(orphans):
        panel.edges(orphans, colors="black", linestyles="dashed", label="edge to an orphan")


@styled()
def draw_thread(thread: Thread, by_person: bool) -> Figure:
    """Draw a thread. `by_person` marks the nodes of its poster and of those who commented most."""
    figure, (axes,) = panels(1, size=INCHES_ALONE)
    panel = TreePanel(axes, thread.tree.parents, is_alone=True)
    if by_person:
        _draw_by_person(panel, thread)
    else:
        _draw_plainly(panel, thread)
    set_title(axes, _title(thread), 11)
    legend = figure.legend(loc="outside lower center", ncols=4)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):  # The nodes of a large thread are too small to be read there.
            handle.set_sizes(np.array([_LEGEND_MARK]))
    return figure
