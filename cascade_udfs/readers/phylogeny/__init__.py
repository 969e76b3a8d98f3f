"""Files of trees: Newick, Nexus, phyloXML, NeXML, jplace, Auspice JSON and edge lists.

Trees are taken as rooted and as written.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO

from cascade_udfs.errors import Damage
from cascade_udfs.readers.compressions.layers import decompressed
from cascade_udfs.readers.compressions.text import as_utf8
from cascade_udfs.readers.formats.foreign import refuse_foreign
from cascade_udfs.readers.phylogeny.auspice import read_auspice
from cascade_udfs.readers.phylogeny.edge_list import read_edges
from cascade_udfs.readers.phylogeny.jplace import is_jplace, read_jplace
from cascade_udfs.readers.phylogeny.newick import read_newick
from cascade_udfs.readers.phylogeny.nexus import read_nexus
from cascade_udfs.readers.phylogeny.xml_trees import read_xml
from cascade_udfs.readers.stream import CHUNK_BYTES, ByteStream
from cascade_udfs.trees.single import Tree

MAX_FILE_BYTES = 1 << 30  # Unpacked. A file of trees is held whole.
_NEXUS = re.compile(r"^\s*(#nexus|(\[[^\]\[]*\]\s*)?begin\s+\w+\s*;|u?tree\s+[^=\n]+=)", re.IGNORECASE | re.MULTILINE)
_NEWICK = re.compile(r"\s*(?:[(\[]|[^\n,\t;]*;\s*$|[^\n(]*\([^\n]*;)")


def _is_xml(text: str) -> bool:
    """A web page is none."""
    return bool(re.match(r"\s*<(\?xml|!|(\w+:)?(phyloxml|nexml))", text, re.I)) and not re.search(
        r"<html", text[:4096], re.I
    )


def _text(file: BinaryIO) -> str:
    content = decompressed(ByteStream(iter(lambda: file.read(CHUNK_BYTES), b"")))
    if not _is_xml(content.peek(4096).decode("utf-8-sig", errors="replace")):
        refuse_foreign(content.peek(4096))
    data = bytearray()
    for chunk in as_utf8(content):
        data += chunk
        if len(data) > MAX_FILE_BYTES:
            raise Damage(f"is past the limit of {MAX_FILE_BYTES >> 30} GiB for a file of trees. Split it")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Keeps different labels different, whatever the code page was.
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_trees(file: BinaryIO) -> Iterator[Tree]:
    """Each tree of a file, whose form is told by its content. Raises Damage, with the place, at a fault."""
    text = _text(file)
    if not text.strip():
        raise Damage("is empty. Give a file of Newick, Nexus, phyloXML, NeXML, jplace, Auspice JSON or edges")
    if _is_xml(text):
        return read_xml(text)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return read_jplace(text) if is_jplace(text) else read_auspice(text)
    if _NEXUS.search(text):
        return read_nexus(text)
    return read_newick(text) if _NEWICK.match(text) else read_edges(text)
