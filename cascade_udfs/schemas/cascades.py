"""The tables that reading and measuring give."""

from cascade_udfs.schemas.declaring import FLOAT, INT, PLAIN, STEPS, TEXT, declare

CASCADES = declare(
    "cascades",
    "One row per thread that has a comment, in folders `month=YYYY-MM` and `month=unknown`.",
    ("link_id", TEXT, "`t3_…`, or as written if the ids are opaque", PLAIN),
    ("subreddit", TEXT, "the post's, else the first comment's, as written; null if neither has one", PLAIN),
    ("size", INT, "nodes, the post included"),
    ("depth", INT, "edges on the longest way down from the post"),
    ("max_breadth", INT, "the most nodes at one depth"),
    ("leaves", INT, "nodes with no reply"),
    ("virality", FLOAT, "over the nodes that have descendants, the sum of their mean distances to them", PLAIN),
    ("wiener", FLOAT, "the mean distance between two distinct nodes"),
    ("orphans", INT, "comments whose parent is not in the thread, whether attached or dropped"),
    ("post_utc", INT, "null unless the post was read", STEPS),
    ("first_comment_utc", INT, "null if no comment has a time", STEPS),
    ("last_comment_utc", INT, "null if no comment has a time", STEPS),
    ("participants", INT, "distinct known authors, the post's included; null, like the next two, if there is none"),
    ("reciprocal", INT, "comments whose author wrote their parent's parent, and did not write their parent"),
    ("anonymous", INT, "comments with no known author"),
)
REJECTS = declare(
    "rejects",
    "The first 1,000 unreadable rows of each file, without their text. `run.json` counts them all.",
    ("file", TEXT, "its path or URI"),
    ("line", INT, "where the row starts, from 1; in Parquet and `.zst_blocks`, the row's number"),
    ("reason", TEXT, "why it could not be read"),
)
