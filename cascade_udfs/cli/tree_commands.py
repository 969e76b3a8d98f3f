"""The commands on single trees, which need no Spark and no Java."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cascade_udfs.cli.dispatch import command
from cascade_udfs.cli.failures import explained
from cascade_udfs.cli.tree_files import save_path, save_trees, write_text
from cascade_udfs.errors import CascadesError, Damage, WrongCall
from cascade_udfs.growth.models import PARAMETERS, check_growth, check_size, values_for
from cascade_udfs.options import groups as o
from cascade_udfs.options import values

if TYPE_CHECKING:
    from cascade_udfs.trees.single import Tree

_METRICS = ("size", "depth", "max_breadth", "leaves", "virality", "wiener")
_LARGEST_SHAPES = 12
SAVE = o.option(
    "save",
    values.Parsed("FILE", save_path),
    "Save as a picture (.png, .svg, .pdf), Newick (.nwk) or edges (.csv).",
)
_FORMAT = o.option("format", ["table", "csv", "newick", "edges"], "Print the scores, or the trees themselves.", "table")


def _emit(keys: Sequence[str], found: Iterable[tuple[tuple[Any, ...], str, "Tree"]], options: dict[str, Any]) -> None:
    """Print and save trees, each given with the values of `keys` and a title. Nothing is printed on a fault."""
    from cascade_udfs.terminal import print_csv, print_table
    from cascade_udfs.trees.single import measure_ordered

    form, save = options["format"], options["save"]
    rows, titles, trees = [], [], []
    for key, title, tree in found:
        scores = measure_ordered(tree.parents)
        rows.append((*key, *scores))
        if save or form in ("newick", "edges"):
            trees.append(tree)
            titles.append(f"{title}\nvirality {scores.virality:,.2f}, Wiener {scores.wiener:,.2f}".lstrip())
    if save:
        save_trees(save, trees, titles)
    if form in ("newick", "edges"):
        write_text(trees, form, sys.stdout)
    else:
        (print_csv if form == "csv" else print_table)([*keys, *_METRICS], rows)


@command([click.Argument(["files"], nargs=-1, required=True, metavar="FILE..."), _FORMAT, SAVE], o.VERBOSE)
def tree(files: tuple[str, ...], **options: Any) -> None:
    """Score phylogenies and edge lists.

    FILE is Newick, Nexus, phyloXML, NeXML, jplace, Nextstrain's Auspice JSON or a list of parent and child. It may be
    compressed, and - is standard input. Trees are taken as rooted and as written.
    """

    def found() -> Iterator[tuple[tuple[Any, ...], str, "Tree"]]:
        from cascade_udfs.readers.phylogeny import read_trees

        for name in files:
            if name != "-" and not Path(name).exists():
                raise WrongCall(f"{name}: no such file. Check the path")
            if options["save"] and options["save"].exists() and name != "-" and options["save"].samefile(name):
                raise WrongCall(f"--save would overwrite the input {name}. Give it another name")
            try:
                with click.open_file(name, "rb") as file:
                    for number, each in enumerate(read_trees(file)):  # type: ignore[arg-type]
                        yield (name, number), Path(name).name + f", tree {number}" * bool(number), each
            except Damage as damage:
                raise CascadesError(f"{name}: {damage}") from None

    with explained(options["verbose"], {}):
        _emit(["file", "tree"], found(), options)


def _numbered(parents: Any) -> "Tree":
    from cascade_udfs.trees.single import Tree

    return Tree(parents, _Numbers(len(parents)))


class _Numbers(Sequence[str]):
    """Each node's number as its label, made only when it is asked for."""

    def __init__(self, size: int) -> None:
        self._numbers = range(size)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, node: Any) -> Any:
        return str(self._numbers[node])


_GROWING = [
    o.option("model", str, "degree, genealogy-G, genealogy-max, gomez or two-step.", required=True, metavar="M"),
    o.option("gamma", values.Parsed("G", values.gammas), "One value of γ, or several as a,b,c or FROM:TO:STEP."),
    o.option(
        "parameters",
        values.Parsed("NAME=X,…", values.parameters),
        "The parameters of gomez or two-step, which have no γ.",
    ),
    click.Option(["--size"], type=int, required=True, metavar="N", help="Nodes in each tree."),
    click.Option(
        ["--count"], type=click.IntRange(min=1), default=1, metavar="K", help="Trees for each γ. [default: 1]"
    ),
    click.Option(["--seed"], type=int, default=0, metavar="S", help="The same seed grows the same trees. [default: 0]"),
]


@command(_GROWING, [_FORMAT, SAVE], o.VERBOSE)
def grow(model: str, gamma: tuple[float, ...] | None, size: int, count: int, seed: int, **options: Any) -> None:
    """Grow trees with a model, and score them.

    With several values of γ, trees are grown for each, from the highest down. The column gamma tells them apart.

    \b
    gomez takes     --parameters popularity=0.05,root_bias=1.6,novelty=0.85
    two-step takes  --parameters root_bias=0.5,top_level=0,nested=-0.8,popularity=0.01,recency=0.6
    """
    with explained(options["verbose"], {}):
        gammas, parameters = gamma[::-1] if gamma else (None,), options["parameters"]
        if not (gamma or parameters or model in PARAMETERS):
            raise WrongCall(f"give --gamma, which {model} needs")
        lowest = values_for(model, gammas[-1], parameters)[0]
        if model in PARAMETERS:
            check_size(size, count)
        else:
            check_growth(model, lowest, size, count * len(gammas))
        from cascade_udfs.growth.simulate import grow as grow_trees

        def found() -> Iterator[tuple[tuple[Any, ...], str, "Tree"]]:
            for place, each in enumerate(gammas):
                title = model if each is None else f"{model}, γ = {each:g}"
                for number, parents in enumerate(grow_trees(model, each, size, count, seed, parameters), place * count):
                    yield (number, each)[: len(keys)], title, _numbered(parents)

        keys = ["tree", "gamma"] if len(gammas) > 1 else ["tree"]
        _emit(keys, found(), options)


_SIZE = click.Option(["--size"], type=click.IntRange(1, _LARGEST_SHAPES), required=True, metavar="N", help="Nodes.")


@command([_SIZE, _FORMAT, SAVE], o.VERBOSE)
def shapes(size: int, **options: Any) -> None:
    """Score every possible tree of one size."""
    with explained(options["verbose"], {}):
        from cascade_udfs.trees.metrics import score_rows
        from cascade_udfs.trees.shapes import all_trees

        trees = all_trees(size)
        ordered = trees[score_rows(trees).virality.argsort(kind="stable")]
        _emit(["tree"], (((number,), "", _numbered(parents)) for number, parents in enumerate(ordered)), options)


COMMANDS = [tree, grow, shapes]
