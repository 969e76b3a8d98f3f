"""Ids for comments that are known only by their place in a thread: by a path such as 1_2_1, or by their nesting.

Each is a number above all of Reddit's, written in base 36. It is larger than its parent's, and says nothing of time.
"""

import hashlib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.trees.threads import FIRST_MADE_UP_ID

PATH = re.compile(r"\d{1,6}(_\d{1,6})*")
_HASH_BITS, _DEEPEST = 46, 2**16 - 1


def made_up_id(depth: int, *identity: object) -> str:
    """The id of whatever these values identify, so many steps below the post."""
    digest = hashlib.blake2b(repr(identity).encode(errors="replace"), digest_size=8).digest()
    number = FIRST_MADE_UP_ID | min(depth, _DEEPEST) << _HASH_BITS | int.from_bytes(digest) >> 64 - _HASH_BITS
    return np.base_repr(number, 36).lower()


def read_paths(paths: pa.Array, links: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The ids and the parents of comments whose ids are paths. Any other cell gives an id that is rejected."""
    encoded = paths.cast(pa.binary()).dictionary_encode()
    ids, parents = [], []
    for cell in encoded.dictionary.to_pylist():
        path = cell.decode(errors="replace").strip().removesuffix(".0")
        is_path, above = PATH.fullmatch(path), path.rpartition("_")[0]
        ids.append(made_up_id(path.count("_") + 1, path) if is_path else "\x7f" * bool(path))
        parents.append(made_up_id(path.count("_"), above) if is_path and above else None)
    own, parent = (pa.array(each, pa.binary()).take(encoded.indices) for each in (ids, parents))
    return own, pc.coalesce(parent, links.cast(pa.binary()))
