"""The tables that summarize the scores."""

from cascade_udfs.schemas.declaring import FLOAT, INT, MEANS, RANK_SE, RANKED, SUBREDDIT, TEXT, declare

_SCORE_METRIC = ("metric", TEXT, "`virality` or `wiener`")

ENTROPY = declare(
    "entropy",
    "How finely each metric tells apart cascades of one size.",
    SUBREDDIT,
    ("size", INT, "2 to 20"),
    _SCORE_METRIC,
    ("cascades", INT, "of this size"),
    ("levels", INT, "distinct scores among them"),
    ("entropy", FLOAT, "−Σ P(v) ln P(v) over those scores"),
    sorted_by=3,
)
SCORES = declare(
    "scores",
    "How small cascades spread over the scores.",
    SUBREDDIT,
    ("size", INT, "2 to 10"),
    _SCORE_METRIC,
    ("value", FLOAT, "the score"),
    ("cascades", INT, "of this size and score"),
    sorted_by=4,
)
CCDF = declare(
    "ccdf",
    "Every row is exact. A curve of over 10,000 values is thinned; its ends and its tail stay.",
    SUBREDDIT,
    ("metric", TEXT, "`size`, `depth`, `max_breadth`, `virality` or `wiener`"),
    ("value", FLOAT, "a value that some cascade has"),
    ("cascades", INT, "at or above it"),
    ("ccdf", FLOAT, "their share, P(X ≥ value)"),
    sorted_by=3,
)
SURFACE = declare(
    "surface",
    "Virality over size and depth.",
    SUBREDDIT,
    ("size", INT, "nodes"),
    ("depth", INT, "edges"),
    ("cascades", INT, "of this size and depth"),
    ("virality_mean", FLOAT, "their mean virality"),
    sorted_by=3,
)
SUMMARY = declare(
    "summary",
    "One row per subreddit.",
    SUBREDDIT,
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
MONTHLY = declare(
    "monthly",
    "Each subreddit in each month. Threads of the newest month are still growing.",
    SUBREDDIT,
    ("month", TEXT, "YYYY-MM or `unknown`, as in `cascades`; `*` for all months"),
    ("cascades", INT, "selected"),
    ("comments", INT, "in their trees: the sum of size − 1"),
    *MEANS,
    RANKED,
    ("rank", FLOAT, "their mean virality rank among all selected cascades of the same size, of every month"),
    RANK_SE,
    sorted_by=2,
)
SUMMARIES = (ENTROPY, SCORES, CCDF, SURFACE, SUMMARY, MONTHLY)
