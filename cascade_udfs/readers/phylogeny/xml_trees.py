"""phyloXML and NeXML. Expat is driven directly: it neither recurses nor fetches anything, and entities are refused."""

from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from cascade_udfs.errors import Damage
from cascade_udfs.trees.single import NotATree, Tree, order_edges

# Where a clade may have its name, below itself, the best first.
_NAMES = (("name",), ("taxonomy", "scientific_name"), ("taxonomy", "code"), ("sequence", "name"))


class _Reader:
    """`opened` has the names of the open elements, without namespaces."""

    def __init__(self) -> None:
        self.trees: list[Tree] = []

    def start(self, opened: list[str], attributes: dict[str, str]) -> None:
        """An element opens."""

    def end(self, opened: list[str], text: str) -> None:
        """An element closes, with the text since its last child."""


class _PhyloXml(_Reader):
    def __init__(self) -> None:
        super().__init__()
        self._parents: list[int] = []
        self._names: list[dict[tuple[str, ...], str]] = []
        self._clades: list[tuple[int, int]] = []  # Each open one, with the length of `opened` at it.

    def start(self, opened: list[str], attributes: dict[str, str]) -> None:
        if opened[-1] == "clade" and opened[-2] in ("clade", "phylogeny"):
            self._parents.append(self._clades[-1][0] if self._clades else -1)
            self._names.append({})
            self._clades.append((len(self._parents) - 1, len(opened)))

    def end(self, opened: list[str], text: str) -> None:
        if not self._clades:
            return
        clade, depth = self._clades[-1]
        if len(opened) > depth:
            if len(opened) <= depth + 2 and tuple(opened[depth:]) in _NAMES:
                self._names[clade].setdefault(tuple(opened[depth:]), text.strip())
            return
        self._clades.pop()
        if not self._clades:
            labels = [next(filter(None, map(names.get, _NAMES)), "") for names in self._names]
            self.trees.append(Tree(np.array(self._parents), labels))
            self._parents, self._names = [], []


class _NeXml(_Reader):
    def __init__(self) -> None:
        super().__init__()
        self._taxa: dict[str, str] = {}
        self._labels: dict[str, str] = {}
        self._edges: list[tuple[str, str]] = []

    def start(self, opened: list[str], attributes: dict[str, str]) -> None:
        own, label = attributes.get("id", ""), attributes.get("label", "")
        if opened[-2:] == ["otus", "otu"]:
            self._taxa[own] = label or own
        elif opened[-2:] == ["tree", "node"]:
            if own in self._labels:
                raise NotATree(f"two nodes have the id {own!r}")
            self._labels[own] = self._taxa.get(attributes.get("otu", "")) or label
        elif opened[-2:] == ["tree", "edge"] and "source" in attributes:
            self._edges.append((attributes["source"], attributes.get("target", "")))
        elif opened[-2:] == ["trees", "network"]:
            raise NotATree("it is a network, in which a node may have several parents. Export the trees alone")

    def end(self, opened: list[str], text: str) -> None:
        if opened[-2:] != ["trees", "tree"]:
            return
        is_lone = len(self._labels) == 1 and not self._edges
        parents, nodes = (np.array([-1]), [*self._labels]) if is_lone else order_edges(self._edges)
        for node in sorted(map(str, set(nodes) ^ self._labels.keys()))[:1]:
            raise NotATree(f"the node {node!r} {'is on no edge' if node in self._labels else 'is never declared'}")
        self.trees.append(Tree(parents, [self._labels[str(node)] for node in nodes]))
        self._labels, self._edges = {}, []


_READERS = {"phyloxml": _PhyloXml, "nexml": _NeXml}


def read_xml(text: str) -> Iterator[Tree]:
    """Each phylogeny of phyloXML, or each tree of NeXML."""
    parser, reader, opened, texts = expat.ParserCreate("utf-8"), _Reader(), list[str](), list[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal reader
        opened.append(tag.rpartition(":")[2].lower())
        texts.clear()
        if len(opened) > 1:
            reader.start(opened, attributes)
        elif opened[0] in _READERS:
            reader = _READERS[opened[0]]()
        else:
            raise Damage(
                f"is XML that starts with <{tag[:40]}>, so it is neither phyloXML nor NeXML. Export the tree as Newick"
            )

    def end(_: str) -> None:
        reader.end(opened, "".join(texts))
        opened.pop()
        texts.clear()

    def refuse_entity(name: str, *_: object) -> None:
        raise Damage(
            f"line {parser.CurrentLineNumber:,}: the XML entity {name[:40]!r} is not expanded. Write its text in its "
            "place"
        )

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, texts.append
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        why = "the file is cut short" if opened and error.code in (3, 5) else expat.ErrorString(error.code)
        raise Damage(f"line {error.lineno:,}, column {error.offset + 1:,}: broken XML ({why})") from None
    except NotATree as error:
        raise Damage(f"line {parser.CurrentLineNumber:,}: {error}") from None
    if not reader.trees:
        raise Damage("is phyloXML or NeXML with no tree in it. Give a file that has one")
    return iter(reader.trees)
