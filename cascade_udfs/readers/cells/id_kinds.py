"""Whether a table's ids are Reddit's, as far as its first rows show."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.ids import BARE, INVALID, parse_reddit_ids
from cascade_udfs.readers.cells.keys import flags, keys_of
from cascade_udfs.readers.cells.raw import RawBatch

_PADDED_SHARE = 0.05


class IdKind(Enum):
    """What one input shows."""

    REDDIT = auto()
    OPAQUE = auto()
    EITHER = auto()


def _has_prefixes(batch: RawBatch, role: str, prefix: str) -> bool:
    if role not in batch.columns:
        return False
    return bool(flags(pc.match_substring_regex(batch.columns[role].cast(pa.binary()), f"(?i)^{prefix}_")).any())


def _cannot_be_reddits(batch: RawBatch, role: str) -> bool:
    """A few bad ids are bad rows. Leading zeros would be lost in a number, and Reddit never writes them."""
    if role not in batch.columns:
        return False
    keys = keys_of(batch, role)
    is_label = keys.kind == BARE
    is_invalid = is_label & (parse_reddit_ids(batch.columns[role]).kind == INVALID)
    is_padded = flags(pc.match_substring_regex(keys.labels, "^0."))
    return bool(2 * is_invalid.sum() > is_label.sum() or np.mean(is_padded) > _PADDED_SHARE)


def kind_of_ids(batch: RawBatch) -> IdKind:
    """Say what a batch with some rows shows."""
    if _has_prefixes(batch, "parent_id", "t1") or _has_prefixes(batch, "id", "t[13]"):
        return IdKind.REDDIT
    names_posts = _has_prefixes(batch, "parent_id", "t3")
    if (batch.is_foreign or _cannot_be_reddits(batch, "id")) and not names_posts:
        return IdKind.OPAQUE
    if names_posts or _has_prefixes(batch, "link_id", "t3"):
        return IdKind.REDDIT
    return IdKind.OPAQUE if _cannot_be_reddits(batch, "link_id") else IdKind.EITHER


def ids_of_all(kinds: Iterable[IdKind]) -> str:
    """Give the value of --ids for inputs that are read together. Their order does not matter.

    Reddit's prefixes would be misread as parts of labels, so one input that has them decides.
    """
    ids = "reddit"
    for kind in kinds:
        if kind is IdKind.REDDIT:
            return "reddit"
        if kind is IdKind.OPAQUE:
            ids = "opaque"
    return ids
