"""Saving trees in the form that a file's suffix names."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from cascade_udfs.errors import WrongCall, printable

if TYPE_CHECKING:
    from cascade_udfs.trees.single import Tree

MAX_DRAWN_TREES = 120
_FORMS = {
    **dict.fromkeys((".png", ".svg", ".pdf"), "picture"),
    **dict.fromkeys((".nwk", ".newick", ".tre", ".tree"), "newick"),
    **dict.fromkeys((".csv", ".edges"), "edges"),
}


def save_path(value: Any) -> Path:
    """The value of --save."""
    path = Path(value)
    if path.suffix.lower() not in _FORMS:
        raise ValueError("end the name in .png, .svg or .pdf for a picture, .nwk for Newick or .csv for edges")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}")
    return path


def write_text(trees: Sequence["Tree"], form: str, file: TextIO, orphans: Collection[int] | None = None) -> None:
    """Newick, a tree a line, or CSV of parent and child, with `orphan` for a thread and `tree` for several."""
    from cascade_udfs.terminal import print_csv
    from cascade_udfs.trees.export import to_edges, to_newick

    if form == "newick":
        file.writelines(printable(to_newick(tree, orphans or ())) + "\n" for tree in trees)
        return

    def rows() -> Iterator[list[object]]:
        for number, tree in enumerate(trees):
            for node, edge in enumerate(to_edges(tree), 1):
                yield [*edge, *([number] if orphans is None else [int(node in orphans)])]

    print_csv(["parent", "child", "tree" if orphans is None else "orphan"], rows(), file)


def save_trees(
    path: Path, trees: Sequence["Tree"], titles: Sequence[str], orphans: Collection[int] | None = None
) -> None:
    """Save trees to one file. `orphans` are nodes of a single thread."""
    form = _FORMS[path.suffix.lower()]
    if form != "picture":
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            write_text(trees, form, file, orphans)
        return
    if not 1 <= len(trees) <= MAX_DRAWN_TREES:
        raise WrongCall(f"a picture holds 1 to {MAX_DRAWN_TREES} trees, not {len(trees):,}. Save them as Newick")
    from cascade_udfs.report.style import render
    from cascade_udfs.report.tree_picture import draw_trees

    path.write_bytes(render(draw_trees(trees, titles, orphans or ()), path.suffix.lower()[1:]))
