"""The options that only `cascades compare` has. Light enough for `--help`."""

from typing import Any

from cascade_udfs.options import values
from cascade_udfs.options.groups import option

METRICS = ("anonymous", "depth", "leaves", "max_breadth", "orphans", "participants", "reciprocal", "virality", "wiener")


def _metrics(value: Any) -> tuple[str, ...]:
    names = set()
    for written in str(value).split(","):
        name = written.strip().lower().replace("-", "_")
        if name not in METRICS:
            raise ValueError(f"{written.strip()!r} is not a metric. Choose among {', '.join(METRICS)}")
        names.add(name)
    return tuple(sorted(names))


COMPARING = [
    option(
        "metrics",
        values.Parsed("A,B", _metrics),
        "The columns of cascades/ to compare, such as participants or reciprocal.",
        "depth,max_breadth,virality,wiener",
    ),
    option(
        "cluster",
        ["subreddit", "month", "none"],
        "Threads that share this are not independent.",
        "the column `cluster` of LABELS, else subreddit if each has one label",
    ),
]
