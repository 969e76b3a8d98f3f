"""Saving trees in the form that a file's suffix names."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from cascade_udfs.errors import WrongCall, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


def is_picture(path: Path) -> bool:
    """Say whether the value of --save names a picture."""
    return _FORMS[path.suffix.lower()] == "picture"


def save_text(path: Path, trees: Sequence["Tree"], orphans: Collection[int] | None = None) -> None:
    """Save trees as Newick or as edges. `orphans` are nodes of a single thread."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        write_text(trees, _FORMS[path.suffix.lower()], file, orphans)


def save_picture(path: Path, figure: "Figure") -> None:
    """Save a figure."""
    from cascade_udfs.report.style import render

    path.write_bytes(render(figure, path.suffix.lower()[1:]))


def save_trees(path: Path, trees: Sequence["Tree"], titles: Sequence[str]) -> None:
    """Save trees to one file."""
    if not is_picture(path):
        save_text(path, trees)
        return
    if not 1 <= len(trees) <= MAX_DRAWN_TREES:
        raise WrongCall(f"a picture holds 1 to {MAX_DRAWN_TREES} trees, not {len(trees):,}. Save them as Newick")
    from cascade_udfs.report.tree_picture import draw_trees

    save_picture(path, draw_trees(trees, titles))
