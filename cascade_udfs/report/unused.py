"""What the fits did not use, where that is a large share, and why."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from cascade_udfs.errors import listed
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import FITS, LIKELIHOOD, MODELS

LARGE_SHARE = 0.1
_MOST_NAMED = 6

_ABOVE_MAX_SIZE = "The fits left out the threads above their limit of size, which --max-size raises"
_ABOVE_OWN_LIMIT = "The fits left out the largest threads, above the 95th percentile of all sizes"
_OUT_OF_ORDER = "The estimates of γ left out the threads with a reply that is dated before its parent"
_WITH_ORPHANS = "The estimates of γ left out the threads that have orphans, which favours small, flat threads"
# Only the notes of `models` have these shares. By the words that mark each note.
_OF_NOTES = {
    "--complete-only": "--complete-only left out the threads that have orphans, which favours small, flat threads",
    "are orphans": "The estimates of γ could not score the replies that are orphans, whose parents are unknown",
    "lost their orphans": "Some threads lost their orphans to --orphans drop, and are flatter than they grew",
    "drawn at random": "The order of some replies is unknown, and was drawn at random with parents first",
    "uses their age": "The models that use age have no estimates, since the order of most replies is unknown",
}
_REASONS = (_OUT_OF_ORDER, _WITH_ORPHANS, _ABOVE_MAX_SIZE, _ABOVE_OWN_LIMIT, *_OF_NOTES.values())


class _Share(NamedTuple):
    reason: str
    subreddit: str
    share: float


def _left_out(tables: Tables, shown: Sequence[str]) -> Iterator[_Share]:
    for row in tables.read(LIKELIHOOD, shown).to_pylist():
        offered = max(row["cascades"] + row["left_out_orphans"] + row["left_out_order"], 1)
        yield _Share(_OUT_OF_ORDER, row["subreddit"], row["left_out_order"] / offered)
        yield _Share(_WITH_ORPHANS, row["subreddit"], row["left_out_orphans"] / offered)


def _noted(tables: Tables, shown: Sequence[str]) -> Iterator[_Share]:
    for row in tables.read(MODELS, shown).to_pylist():
        for note in (row["note"] or "").split("; "):
            percent = re.search(r"(\d+)%", note)
            for mark, reason in _OF_NOTES.items():
                if percent and mark in note:
                    yield _Share(reason, row["subreddit"], int(percent[1]) / 100)


def _too_large(tables: Tables, shown: Sequence[str], ranked: Mapping[str, int]) -> Iterator[_Share]:
    for row in tables.read(FITS, shown).to_pylist():
        if not ranked.get(row["subreddit"]):
            continue
        reason = _ABOVE_OWN_LIMIT
        if row["max_size"] == tables.holdings["stages"]["fit"]["settings"].get("max_size"):
            reason = _ABOVE_MAX_SIZE
        left_out = ranked[row["subreddit"]] - row["cascades"]
        yield _Share(reason, row["subreddit"], left_out / ranked[row["subreddit"]])


def unused_warnings(tables: Tables, shown: Sequence[str], ranked: Mapping[str, int], wording: Wording) -> list[str]:
    """Give a sentence for each reason. `ranked` has the subreddits' cascades of size 3 or more, where known."""
    shares = {}
    for found in chain(_left_out(tables, shown), _noted(tables, shown), _too_large(tables, shown, ranked)):
        shares[found.reason, found.subreddit] = found.share

    sentences = []
    for reason in _REASONS:
        large = []
        for subreddit in shown:
            share = shares.get((reason, subreddit), 0)
            if share >= LARGE_SHARE:
                large.append(f"{share:.0%} in {wording.name(subreddit)}")
        if large:
            sentences.append(f"{reason}: {listed(large, _MOST_NAMED)}.")
    return sentences
