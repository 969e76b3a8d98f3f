"""jplace, the JSON of phylogenetic placement. Its reference tree is scored, and the placements are left out."""

import json
import re
from collections.abc import Iterator

from cascade_udfs.errors import Damage
from cascade_udfs.readers.phylogeny.newick import read_newick
from cascade_udfs.trees.single import Tree

_TREE = re.compile(r'"tree"\s*:\s*(?=")')
_EDGE_NUMBER = re.compile(r"\{\d+\}(?=\s*(?:[,);:\[]|$))")


def is_jplace(text: str) -> bool:
    """Whether JSON has placements, and a tree that is text."""
    return '"placements"' in text and bool(_TREE.search(text))


def read_jplace(text: str) -> Iterator[Tree]:
    """The tree is Newick, with each edge's number in braces."""
    try:
        newick = json.JSONDecoder(strict=False).decode(text)["tree"]
    except (ValueError, RecursionError, KeyError, TypeError) as error:
        raise Damage(f"is jplace whose JSON is broken or cut short ({error}). Copy it again") from None
    if not isinstance(newick, str) or not newick.strip():
        raise Damage("is jplace with no reference tree. Give a file that has one")
    try:
        yield from read_newick(_EDGE_NUMBER.sub("", newick).rstrip().removesuffix(";") + ";")
    except Damage as damage:
        raise Damage(f"within its tree, {damage}") from None
