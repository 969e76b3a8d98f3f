"""Edge lists: a parent and a child on each line, under an optional header."""

import csv
import io
import unicodedata
from collections.abc import Iterator

import numpy as np

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.trees.single import NotATree, Tree, order_edges

_PARENT = {"parent", "parentid", "parentnode", "source", "src", "from", "ancestor", "infector", "replyto"}
_CHILD = {"child", "childid", "childnode", "target", "dst", "to", "descendant", "infectee"}
_NODE = {"node", "id"}  # The child, if no column is named as one.
_NO_PARENT = {*ANY_NO_VALUE, "-1"}
_TITLE_LINES = 5

Row = tuple[int, list[str]]


def _split(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """The rows that are not blank or comments, each with its line."""
    lines = io.StringIO(text.replace("\0", ""), newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not (
                cells[0].startswith("#") and (len(cells[0]) == 1 or " " in cells[0] or len(cells) == 1)
            ):
                yield reader.line_num, cells
    except csv.Error as error:
        raise Damage(f"line {reader.line_num:,}: {error}. Check its quotes, and those above it") from None


def _rows(text: str) -> list[Row]:
    """Split by the delimiter that gives the most of the first lines two cells or more."""
    head = "\n".join(text[:100_000].split("\n")[:100])
    widths = {each: [len(cells) for _, cells in _split(head, each)] for each in "\t;,| "}
    delimiter = max(widths, key=lambda each: sum(width > 1 for width in widths[each]) - 2 * (each == " "))
    bars_are_in_names = delimiter == "|" and set(widths[" "]) == {2} != set(widths["|"])  # As in GenBank's.
    if bars_are_in_names or max(widths[delimiter], default=0) < 2:
        delimiter = " "
    return list(_split(text, delimiter, strict=True))


def _columns(rows: list[Row]) -> tuple[int, int, int | None, int]:
    """The places of the parent, the child and the tree's number if there is one, and the first row of edges."""
    for place, (_, cells) in enumerate(rows[:_TITLE_LINES]):
        names = [folded(cell) for cell in cells]
        parents, children, nodes = ([i for i, n in enumerate(names) if n in role] for role in (_PARENT, _CHILD, _NODE))
        is_an_edge = any(cells[0] and cells[0] in above[:2] for _, above in rows[:place] if len(above) == len(cells))
        if parents and (children or nodes) and not is_an_edge:
            return parents[0], (children or nodes)[0], names.index("tree") if "tree" in names else None, place + 1
    return 0, 1, None, 0


def read_edges(text: str) -> Iterator[Tree]:
    """The tree of the edges, or one for each value of a column `tree`. A row with no parent names the root."""
    rows = _rows(unicodedata.normalize("NFC", text))  # An accent may be written in two ways.
    parent, child, tree, first = _columns(rows)
    header = rows[first - 1][1] if first else None
    groups: dict[str, list[tuple[int, str, str]]] = {}
    for line, cells in rows[first:]:
        if cells == header:
            continue
        if len(cells) <= max(parent, child, tree or 0) or not cells[child]:
            raise Damage(f"line {line:,}: not a parent and a child. Give Auspice JSON, Newick, Nexus or an edge list")
        groups.setdefault("" if tree is None else cells[tree], []).append((line, cells[parent], cells[child]))
    if not groups:
        raise Damage("holds no edges. Give a parent and a child on each line")
    for group in groups.values():
        children = {below for _, _, below in group}
        is_root = {above for _, above, _ in group if above in _NO_PARENT and above not in children}
        roots = [edge for edge in group if edge[1] in is_root]
        edges = [edge for edge in group if edge[1] not in is_root]
        try:
            parents, labels = order_edges(edge[1:] for edge in edges) if edges else (np.array([-1]), [roots[0][2]])
        except NotATree as error:
            raise Damage(f"line {edges[error.edge or 0][0]:,}: {error}") from None
        for line, _, name in roots:
            if name != labels[0]:
                raise Damage(f"line {line:,}: not a tree: it has two roots, {labels[0]!r} and {name!r}")
        yield Tree(parents, list(map(str, labels)))
