"""Each table, declared once. The writers, the tests and the column tables of docs/tables.md come from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

TEXT, INT, FLOAT, FLAG, BYTES = "string", "long", "double", "boolean", "binary"
_ARROW = {TEXT: pa.string(), INT: pa.int64(), FLOAT: pa.float64(), FLAG: pa.bool_(), BYTES: pa.binary()}

_PLAIN, _STEPS = "PLAIN", "DELTA_BINARY_PACKED"


class Column(NamedTuple):
    """`kind` is the type's name in Spark SQL."""

    name: str
    kind: str
    meaning: str
    encoding: str | None = None  # Parquet's, for a column that a dictionary does not suit.


@dataclass(frozen=True)
class Table:
    """A folder of Parquet files. Within each file, rows are sorted by the first `sorted_by` columns."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    sorted_by: int = 0
    is_private: bool = False
    incompressible: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [column.name for column in self.columns]

    @property
    def arrow(self) -> pa.Schema:
        """The schema, for pyarrow."""
        return pa.schema([(column.name, _ARROW[column.kind]) for column in self.columns])

    def sort(self, rows: pa.Table) -> pa.Table:
        """The rows in the order of a file."""
        return rows.sort_by([(name, "ascending") for name in self.names[: self.sorted_by]])

    def of_rows(self, rows: Sequence[Sequence[Any]]) -> pa.Table:
        """A table of these rows."""
        return pa.table([[row[place] for row in rows] for place in range(len(self.columns))], schema=self.arrow)


def _table(name: str, meaning: str, *columns: tuple[Any, ...], **more: Any) -> Table:
    return Table(name, meaning, tuple(Column(*column) for column in columns), **more)


_SUBREDDIT = ("subreddit", TEXT, "in its most frequent spelling; `*` for all the selected cascades")
_MODEL = ("model", TEXT, "the growth model")
_SCORE_METRIC = ("metric", TEXT, "`virality` or `wiener`")

CASCADES = _table(
    "cascades",
    "One row per thread that has a comment, in folders `month=YYYY-MM` and `month=unknown`.",
    ("link_id", TEXT, "`t3_…`, or as written if the ids are opaque", _PLAIN),
    ("subreddit", TEXT, "the post's, else the first comment's, as written; null if neither has one", _PLAIN),
    ("size", INT, "nodes, the post included"),
    ("depth", INT, "edges on the longest way down from the post"),
    ("max_breadth", INT, "the most nodes at one depth"),
    ("leaves", INT, "nodes with no reply"),
    ("virality", FLOAT, "over the nodes that have descendants, the sum of their mean distances to them", _PLAIN),
    ("wiener", FLOAT, "the mean distance between two distinct nodes"),
    ("orphans", INT, "comments whose parent is not in the thread, whether attached or dropped"),
    ("post_utc", INT, "null unless the post was read", _STEPS),
    ("first_comment_utc", INT, "null if no comment has a time", _STEPS),
    ("last_comment_utc", INT, "null if no comment has a time", _STEPS),
)
ENTROPY = _table(
    "entropy",
    "How finely each metric tells apart cascades of one size.",
    _SUBREDDIT,
    ("size", INT, "2 to 20"),
    _SCORE_METRIC,
    ("cascades", INT, "of this size"),
    ("levels", INT, "distinct scores among them"),
    ("entropy", FLOAT, "−Σ P(v) ln P(v) over those scores"),
    sorted_by=3,
)
SCORES = _table(
    "scores",
    "How small cascades spread over the scores.",
    _SUBREDDIT,
    ("size", INT, "2 to 10"),
    _SCORE_METRIC,
    ("value", FLOAT, "the score"),
    ("cascades", INT, "of this size and score"),
    sorted_by=4,
)
CCDF = _table(
    "ccdf",
    "Every row is exact. A curve of over 10,000 values is thinned; its ends and its tail stay.",
    _SUBREDDIT,
    ("metric", TEXT, "`size`, `depth`, `max_breadth`, `virality` or `wiener`"),
    ("value", FLOAT, "a value that some cascade has"),
    ("cascades", INT, "at or above it"),
    ("ccdf", FLOAT, "their share, P(X ≥ value)"),
    sorted_by=3,
)
SURFACE = _table(
    "surface",
    "Virality over size and depth.",
    _SUBREDDIT,
    ("size", INT, "nodes"),
    ("depth", INT, "edges"),
    ("cascades", INT, "of this size and depth"),
    ("virality_mean", FLOAT, "their mean virality"),
    sorted_by=3,
)
SUMMARY = _table(
    "summary",
    "One row per subreddit.",
    _SUBREDDIT,
    ("cascades", INT, "selected"),
    ("comments", INT, "in their trees: the sum of size − 1"),
    ("orphans", INT, "the sum of their `orphans`"),
    *(
        (f"{metric}_{statistic}", FLOAT, f"the {statistic} {metric}")
        for metric in ("size", "depth", "virality")
        for statistic in ("median", "mean")
    ),
    ("spearman_size", FLOAT, "rank correlation of size with virality; null if either never varies"),
    ("spearman_depth", FLOAT, "the same for depth"),
    (
        "virality_rank",
        FLOAT,
        "mean mid-rank, 0 to 1, among all selected cascades of the same size; 0.5 is usual",
    ),
    sorted_by=1,
)
_MEANS = tuple((f"{metric}_mean", FLOAT, f"their mean {metric}") for metric in ("size", "depth", "virality"))
_RANKED = ("ranked", INT, "those of size 3 or more; cascades of size 2 all tie")
_RANK_SE = ("rank_se", FLOAT, "the standard error of `rank`; null with under two ranked cascades")
MONTHLY = _table(
    "monthly",
    "Each subreddit in each month. Threads of the newest month are still growing.",
    _SUBREDDIT,
    ("month", TEXT, "YYYY-MM or `unknown`, as in `cascades`; `*` for all months"),
    ("cascades", INT, "selected"),
    ("comments", INT, "in their trees: the sum of size − 1"),
    *_MEANS,
    _RANKED,
    ("rank", FLOAT, "their mean virality rank among all selected cascades of the same size, of every month"),
    _RANK_SE,
    sorted_by=2,
)
KS = _table(
    "ks",
    "The distance between real and simulated virality at each point of the grid.",
    _SUBREDDIT,
    _MODEL,
    ("gamma", FLOAT, "γ"),
    ("ks_mean", FLOAT, "the mean KS statistic of the replicates"),
    ("ks_low", FLOAT, "the lower end of its bootstrapped 95% interval"),
    ("ks_high", FLOAT, "the upper end"),
    sorted_by=3,
)
FITS = _table(
    "fits",
    "The best point of each KS curve.",
    _SUBREDDIT,
    _MODEL,
    ("gamma", FLOAT, "the γ of the smallest `ks_mean`; of equals, an end of the grid, else the smallest"),
    ("ks", FLOAT, "that `ks_mean`"),
    ("cascades", INT, "fitted"),
    ("max_size", INT, "the size up to which cascades were taken"),
    ("at_grid_edge", FLAG, "γ is an end of the grid, so a better one may lie beyond it"),
    ("ks_if_true", FLOAT, "KS between two sets of trees grown at this γ: what `ks` would be if the model were true"),
    ("gamma_low", FLOAT, "the best γ lies from here to `gamma_high` in 95% of resamplings of the real cascades"),
    ("gamma_high", FLOAT, "the upper end of that interval; both ends are points of the grid"),
    sorted_by=2,
)
LIKELIHOOD = _table(
    "likelihood",
    "The maximum-likelihood γ, with an interval that assumes that the model is true. On real threads that interval "
    "is 2 to 4 times too narrow, so report the one in `parameters`.",
    _SUBREDDIT,
    _MODEL,
    ("gamma", FLOAT, "null if no finite γ is best"),
    ("gamma_low", FLOAT, "the lower end of its 95% likelihood-ratio interval; may be −∞"),
    ("gamma_high", FLOAT, "the upper end; may be +∞"),
    ("log_likelihood", FLOAT, "at `gamma`, or its limit; null if no cascade could be used"),
    ("aic", FLOAT, "2 − 2 × `log_likelihood`; a subreddit's best model has the smallest"),
    ("replies", INT, "comments in the cascades used"),
    ("cascades", INT, "used"),
    ("left_out_orphans", INT, "cascades of the fit that were left out for having orphans"),
    ("left_out_order", INT, "others left out, for a reply before its parent or an unknown order"),
    ("note", TEXT, "why `gamma` is null"),
    sorted_by=2,
)
PARAMETERS = _table(
    "parameters",
    "Every model's maximum-likelihood estimates, with intervals that assume only that threads are independent.",
    _SUBREDDIT,
    ("month", TEXT, "`*` for all months; or YYYY-MM, for `gamma` in a month that has `--min-cascades` cascades"),
    _MODEL,
    ("parameter", TEXT, "`gamma`, or a parameter of `gomez` or `two-step`"),
    ("cascades", INT, "used: those that `likelihood` uses"),
    ("value", FLOAT, "the estimate; null where no finite value is best"),
    ("se", FLOAT, "its standard error; null on a bound, or with too few cascades"),
    ("low", FLOAT, "the lower end of its 95% interval"),
    ("high", FLOAT, "the upper end"),
    ("note", TEXT, "why something is null, or needs care"),
    sorted_by=4,
)
MODELS = _table(
    "models",
    "Which model predicts the replies best, at the estimates of month `*`.",
    _SUBREDDIT,
    _MODEL,
    ("cascades", INT, "used"),
    ("choices", INT, "replies that had a choice of parent: all but each thread's first"),
    ("log_likelihood", FLOAT, "at the estimates, or its limit where one is not finite"),
    ("aic", FLOAT, "2 × parameters − 2 × `log_likelihood`; a subreddit's best model has the smallest"),
    ("z_behind", FLOAT, "standard errors behind the best model (Vuong's test); under 2, the two cannot be told apart"),
    ("note", TEXT, "why something is null"),
    sorted_by=2,
)
CALIBRATION = _table(
    "calibration",
    "Real threads beside trees grown at the estimates, for `*`, the 20 largest subreddits and any that "
    "`--subreddits` names. A model with a null estimate grows nothing, and has nulls.",
    _SUBREDDIT,
    _MODEL,
    ("metric", TEXT, "`virality` or `depth`"),
    ("size_from", INT, "the least size of a band that has 20 cascades"),
    ("size_to", INT, "its greatest; the widest band holds all the sizes that were fitted"),
    ("cascades", INT, "in the band, of those that `likelihood` uses"),
    ("real_mean", FLOAT, "over the real cascades"),
    ("grown_mean", FLOAT, "over trees grown to the same sizes"),
    ("ks", FLOAT, "between the two, as the mean of `--replicates`"),
    ("ks_if_true", FLOAT, "between two sets of grown trees: what `ks` would be if the model were true"),
    ("compared", INT, "the cascades behind those four numbers: all of the band's, or a sample of 10,000"),
    sorted_by=5,
)
SWEEP = _table(
    "sweep",
    "The virality of grown trees against γ.",
    _MODEL,
    ("gamma", FLOAT, "γ"),
    ("size", INT, "of each tree"),
    ("virality_mean", FLOAT, "over the trees"),
    ("virality_low", FLOAT, "the lower end of its bootstrapped 95% interval"),
    ("virality_high", FLOAT, "the upper end"),
    sorted_by=2,
)
REJECTS = _table(
    "rejects",
    "The first 1,000 unreadable rows of each file, without their text. `run.json` counts them all.",
    ("file", TEXT, "its path or URI"),
    ("line", INT, "where the row starts, from 1; in Parquet and `.zst_blocks`, the row's number"),
    ("reason", TEXT, "why it could not be read"),
)
SUMMARIES = (ENTROPY, SCORES, CCDF, SURFACE, SUMMARY, MONTHLY)
PUBLIC = (CASCADES, *SUMMARIES, KS, FITS, LIKELIHOOD, PARAMETERS, MODELS, CALIBRATION, SWEEP, REJECTS)

# What `cascades compare` writes, in a folder of its own.
GROUPS = _table(
    "groups",
    "One row for each group of labelled cascades.",
    ("group", TEXT, "its label"),
    ("cascades", INT, "selected, with this label"),
    *_MEANS,
    _RANKED,
    ("rank", FLOAT, "their mean virality rank among all labelled cascades of the same size; 0.5 is usual"),
    _RANK_SE,
    sorted_by=1,
)
DIFFERENCES = _table(
    "differences",
    "Each pair of groups once, for each metric.",
    ("group", TEXT, "the first of the two in sorted order"),
    ("other", TEXT, "the second"),
    ("metric", TEXT, "`depth`, `max_breadth`, `virality` or `wiener`"),
    ("raw", FLOAT, "the group's mean less the other's"),
    ("matched", FLOAT, "the same difference between cascades of equal size; null if they have no size in common"),
    ("low", FLOAT, "the lower end of the 95% interval of `matched`; null if the cascades are too few to give one"),
    ("high", FLOAT, "the upper end"),
    ("cascades", INT, "those that took part in `matched`"),
    ("unmatched", INT, "those that did not: of size 2, or of a size that the other group lacks"),
    sorted_by=3,
)

# The store's own tables. A change to any of these is a new format version.
_THREAD = ("thread", INT, "Reddit's id as a number, or the hash of an opaque one", _STEPS)
_OPAQUE_LINK = ("link_id", TEXT, "an opaque id; null for Reddit's", _PLAIN)
REPLIES = _table(
    "replies",
    "Runs of replies, as `trees.runs` packs them.",
    _THREAD,
    _OPAQUE_LINK,
    ("subreddit", TEXT, "null if unknown", _PLAIN),
    ("rows", INT, "replies in the run, with the post if it is among them"),
    ("packed", BYTES, "their ids, parents and times", _PLAIN),
    ("labels", BYTES, "their opaque ids and parents; null for Reddit's", _PLAIN),
    ("input", INT, "the number of the input that they came from"),
    sorted_by=1,
    is_private=True,
    incompressible=("packed",),
)
THREADS = _table(
    "threads",
    "Measured threads, those with no comment included.",
    _THREAD,
    _OPAQUE_LINK,
    *CASCADES.columns[1:],
    ("month", INT, "counted from January 1970; -1 if unknown"),
    ("comments", INT, "distinct comments, dropped ones included"),
    ("posts", INT, "1 if the post was read"),
    ("duplicates", INT, "rows that repeat another"),
    ("history", BYTES, "the parent array in order of arrival, as little-endian uint16; null if it has none", _PLAIN),
    sorted_by=1,
    is_private=True,
)
LAWS = _table(
    "laws",
    "The distribution of virality at each size, for the pooled fit. Arrays are little-endian.",
    _MODEL,
    ("gamma", FLOAT, "γ"),
    ("offsets", BYTES, "int64: where each size's atoms start", _PLAIN),
    ("values", BYTES, "float64: the atoms", _PLAIN),
    ("masses", BYTES, "float64: their probabilities", _PLAIN),
    sorted_by=2,
    is_private=True,
)
