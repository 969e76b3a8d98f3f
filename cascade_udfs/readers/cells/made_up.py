"""Ids for comments that are known only by their place in a thread: by a path such as 1_2_1, or by their nesting.

Each is a number above all of Reddit's, written in base 36. It is larger than its parent's, and says nothing of time.
"""

import hashlib
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.trees.threads import FIRST_MADE_UP_ID

# With dots, no part has a leading zero, as one of a date may.
PATH = re.compile(r"\d{1,6}(_\d{1,6})*|(0|[1-9]\d{0,9})(\.(0|[1-9]\d{0,9}))+")
_HASH_BITS, _DEEPEST = 46, 2**16 - 1


def made_up_id(depth: int, *identity: object) -> str:
    """The id of whatever these values identify, so many steps below the post."""
    digest = hashlib.blake2b(repr(identity).encode(errors="replace"), digest_size=8).digest()
    number = FIRST_MADE_UP_ID | min(depth, _DEEPEST) << _HASH_BITS | int.from_bytes(digest) >> 64 - _HASH_BITS
    return np.base_repr(number, 36).lower()


def is_made_up(label: str | None) -> bool:
    """Whether `made_up_id` could have given it."""
    return bool(label and re.fullmatch("[0-9a-z]{12,13}", label) and int(label, 36) >= FIRST_MADE_UP_ID)


def ids_of_path(path: str) -> tuple[str, str | None]:
    """The id of the comment at a path, and that of its parent unless that is the post."""
    above = path.rpartition("_")[0]
    return made_up_id(path.count("_") + 1, path), made_up_id(path.count("_"), above) if above else None


def _refuse_rounded_paths(paths: pa.Array, links: pa.Array) -> None:
    """As a number, the tenth reply 1.10 becomes the first one, 1.1."""
    is_short = pc.match_substring_regex(paths, r"^\d+\.[19]$").fill_null(False)
    counts = Counter(zip(links.filter(is_short).to_pylist(), paths.filter(is_short).to_pylist(), strict=True))
    for (link, path), count in counts.items():
        if path.endswith(b"1") and count > counts[link, path[:-1] + b"9"] > 0:
            raise Damage(
                f"has the path {path.decode()} twice in a thread, so a spreadsheet has turned paths such as "
                f"{path.decode()}0 into numbers. Use the original file, or export it again with the paths as text"
            )


def read_paths(paths: pa.Array, links: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The ids and the parents of comments whose ids are paths. Any other cell gives an id that is rejected."""
    encoded = paths.cast(pa.binary()).dictionary_encode()
    texts = [cell.decode(errors="replace").strip() for cell in encoded.dictionary.to_pylist()]
    if all(text.startswith("0.") for text in texts):  # 0 stands for the post.
        texts = [text.removeprefix("0.") for text in texts]
    elif any("_" in text for text in texts) or not any(map(str.isdigit, texts)):
        texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]  # A number that was written as a float.
    _refuse_rounded_paths(paths.cast(pa.binary()), links)
    pairs: list[tuple[str, str | None]] = []
    for text in texts:
        if PATH.fullmatch(text):
            pairs.append(ids_of_path(text.replace(".", "_")))
        else:
            pairs.append(("\x7f" if text else "", None))
    ids, parents = ([pair[side] for pair in pairs] for side in (0, 1))
    own, parent = (pa.array(each, pa.binary()).take(encoded.indices) for each in (ids, parents))
    return own, pc.coalesce(parent, links.cast(pa.binary()))
