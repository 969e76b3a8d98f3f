"""The store's own tables. A change to any of these is a new format version."""

from cascade_udfs.schemas.cascades import CASCADES
from cascade_udfs.schemas.declaring import (
    BYTES,
    FLOAT,
    INT,
    LENGTHS,
    MODEL,
    PLAIN,
    STEPS,
    TEXT,
    declare,
)

_THREAD = ("thread", INT, "Reddit's id as a number, or the hash of an opaque one", STEPS)
_OPAQUE_LINK = ("link_id", TEXT, "an opaque id; null for Reddit's", PLAIN)
REPLIES = declare(
    "replies",
    "Runs of replies, as `trees.runs` packs them.",
    _THREAD,
    _OPAQUE_LINK,
    ("subreddit", TEXT, "null if unknown", PLAIN),
    ("rows", INT, "replies in the run, with the post if it is among them"),
    ("packed", BYTES, "their ids, parents and times", LENGTHS),
    ("labels", BYTES, "their opaque ids and parents; null for Reddit's", PLAIN),
    ("authors", BYTES, "the hashes of their authors; null if none is known", LENGTHS),
    ("input", INT, "the number of the input that they came from"),
    sorted_by=1,
    is_private=True,
    incompressible=("authors",),
)
THREADS = declare(
    "threads",
    "Measured threads, those with no comment included.",
    _THREAD,
    _OPAQUE_LINK,
    *CASCADES.columns[1:],
    ("month", INT, "counted from January 1970; -1 if unknown"),
    ("comments", INT, "distinct comments, dropped ones included"),
    ("posts", INT, "1 if the post was read"),
    ("duplicates", INT, "rows that repeat another"),
    ("nested", INT, "comments that answer a comment; null where `participants` is"),
    ("history", BYTES, "the parent array in order of arrival, as little-endian uint16; null if it has none", PLAIN),
    sorted_by=1,
    is_private=True,
)
LAWS = declare(
    "laws",
    "The distribution of virality at each size, for the pooled fit. Arrays are little-endian.",
    MODEL,
    ("gamma", FLOAT, "γ"),
    ("offsets", BYTES, "int64: where each size's atoms start", PLAIN),
    ("values", BYTES, "float64: the atoms", PLAIN),
    ("masses", BYTES, "float64: their probabilities", PLAIN),
    sorted_by=2,
    is_private=True,
)
