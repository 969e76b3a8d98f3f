"""Noticing an input whose comments mostly lack their parents, which is how a misread parent column shows."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import listed
from cascade_udfs.trees.compiled import Floats

_LEAST_ORPHANS, _SUSPECT_SHARE = 5, 0.4  # Top-level comments, about half of all, are seldom orphans.


def by_input(runs: pa.Table, threads: pa.Table) -> dict[int, Floats]:
    """Each input's orphans and comments. A thread's are shared among its inputs by their rows."""
    if not len(runs):
        return {}
    facts = {name: threads[name].to_numpy() for name in ("thread", "orphans", "comments", "posts", "duplicates")}
    rows = facts["comments"] + facts["posts"] + facts["duplicates"]
    thread, inputs = np.searchsorted(facts["thread"], runs["thread"].to_numpy()), runs["input"].to_numpy()
    shares, first = runs["rows"].to_numpy() / rows[thread], int(inputs.min())
    sums = np.column_stack(
        [np.bincount(inputs - first, shares * facts[name][thread]) for name in ("orphans", "comments")]
    )
    return {first + int(place): sums[place] for place in np.flatnonzero(sums[:, 1])}


def warnings_for(counts: Mapping[str, Floats]) -> list[str]:
    """From the orphans and comments of some inputs, by name."""
    suspects = {
        name: n for name, n in sorted(counts.items()) if n[0] >= max(_LEAST_ORPHANS, _SUSPECT_SHARE * n[1]) - 1e-6
    }
    if not suspects:
        return []
    orphans, comments = np.sum([*suspects.values()], axis=0)
    return [
        f"{listed([*suspects])}: {orphans:,.0f} of {comments:,.0f} comments are orphans, whose parents are not in "
        "their threads. Either these comments are a sample, or the id and parent columns do not match. "
        "If the columns are wrong, name the right ones with --columns id=NAME,parent_id=NAME"
    ]
