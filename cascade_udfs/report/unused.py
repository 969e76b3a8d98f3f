"""What the fits did not use, where that is a large share, and why."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cascade_udfs.errors import listed
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import FITS, LIKELIHOOD

LARGE_SHARE = 0.1
_MOST_NAMED = 6

_TOO_LARGE = "The fits left out the threads above their limit of size, which --max-size raises"
_OUT_OF_ORDER = "The estimates of γ left out the threads with a reply that is dated before its parent"
_WITH_ORPHANS = "The estimates of γ left out the threads that have orphans, which favours small, flat threads"
# Only the notes of `likelihood` have these shares. By the words that mark each note.
_OF_NOTES = {
    "--complete-only": "--complete-only left out the threads that have orphans, which favours small, flat threads",
    "are orphans": "The estimates of γ could not score the replies that are orphans, whose parents are unknown",
    "is unknown": "The order of some replies is unknown, and was drawn at random with parents first",
}


def _shares(estimate: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Give each reason with its share, from a row of `likelihood`."""
    offered = max(estimate["cascades"] + estimate["left_out_orphans"] + estimate["left_out_order"], 1)
    yield _OUT_OF_ORDER, estimate["left_out_order"] / offered
    yield _WITH_ORPHANS, estimate["left_out_orphans"] / offered
    for note in (estimate["note"] or "").split("; "):
        percent = re.search(r"(\d+)%", note)
        for mark, reason in _OF_NOTES.items():
            if percent and mark in note:
                yield reason, int(percent[1]) / 100


def unused_warnings(tables: Tables, shown: Sequence[str], ranked: Mapping[str, int], wording: Wording) -> list[str]:
    """Give a sentence for each reason. `ranked` has the subreddits' cascades of size 3 or more, where known."""
    shares: dict[str, dict[str, float]] = defaultdict(dict)
    for estimate in tables.read(LIKELIHOOD, shown).to_pylist():
        for reason, share in _shares(estimate):
            shares[reason][estimate["subreddit"]] = share
    for fit in tables.read(FITS, shown).to_pylist():
        if ranked.get(fit["subreddit"]):
            shares[_TOO_LARGE][fit["subreddit"]] = 1 - fit["cascades"] / ranked[fit["subreddit"]]

    sentences = []
    for reason in (_OUT_OF_ORDER, _WITH_ORPHANS, _TOO_LARGE, *_OF_NOTES.values()):
        large = []
        for subreddit in shown:
            share = shares[reason].get(subreddit, 0)
            if share >= LARGE_SHARE:
                large.append(f"{share:.0%} in {wording.name(subreddit)}")
        if large:
            sentences.append(f"{reason}: {listed(large, _MOST_NAMED)}.")
    return sentences
