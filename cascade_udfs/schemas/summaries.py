"""The tables that summarize the scores."""

from cascade_udfs.schemas.declaring import FLOAT, INT, MEANS, PLAIN, RANK_SE, RANKED, STEPS, SUBREDDIT, TEXT, declare

_SUBREDDIT = (*SUBREDDIT, PLAIN)  # Names that come in order compress faster and smaller without a dictionary.
_SCORE_METRIC = ("metric", TEXT, "`virality` or `wiener`")
_PEOPLE = (
    ("participants_mean", FLOAT, "the mean `participants` of the cascades with a known author; null if there is none"),
    (
        "reciprocal_share",
        FLOAT,
        "in those cascades, the share of replies to comments that are `reciprocal`; null if there is no such reply",
    ),
)

ENTROPY = declare(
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
SCORES = declare(
    "scores",
    "How small cascades spread over the scores.",
    _SUBREDDIT,
    ("size", INT, "2 to 10"),
    _SCORE_METRIC,
    ("value", FLOAT, "the score"),
    ("cascades", INT, "of this size and score"),
    sorted_by=4,
)
CCDF = declare(
    "ccdf",
    "Every row is exact. A curve of over 10,000 values is thinned; its ends and its tail stay.",
    _SUBREDDIT,
    ("metric", TEXT, "`size`, `depth`, `max_breadth`, `virality` or `wiener`"),
    ("value", FLOAT, "a value that some cascade has"),
    ("cascades", INT, "at or above it", STEPS),
    ("ccdf", FLOAT, "their share, P(X ≥ value)"),
    sorted_by=3,
)
SURFACE = declare(
    "surface",
    "Virality over size and depth.",
    _SUBREDDIT,
    ("size", INT, "nodes"),
    ("depth", INT, "edges"),
    ("cascades", INT, "of this size and depth"),
    ("virality_mean", FLOAT, "their mean virality"),
    sorted_by=3,
)
SUMMARY = declare(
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
    *_PEOPLE,
    sorted_by=1,
)
MONTHLY = declare(
    "monthly",
    "Each subreddit in each month. Threads of the newest month are still growing.",
    _SUBREDDIT,
    ("month", TEXT, "YYYY-MM or `unknown`, as in `cascades`; `*` for all months"),
    ("cascades", INT, "selected"),
    ("comments", INT, "in their trees: the sum of size − 1"),
    *MEANS,
    RANKED,
    ("rank", FLOAT, "their mean virality rank among all selected cascades of the same size, of every month"),
    RANK_SE,
    *_PEOPLE,
    sorted_by=2,
)
SUMMARIES = (ENTROPY, SCORES, CCDF, SURFACE, SUMMARY, MONTHLY)
