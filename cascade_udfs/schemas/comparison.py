"""What `cascades compare` writes, in a folder of its own."""

from cascade_udfs.schemas.declaring import FLOAT, INT, MEANS, RANK_SE, RANKED, TEXT, declare

GROUPS = declare(
    "groups",
    "One row for each group of labelled cascades.",
    ("group", TEXT, "its label"),
    ("cascades", INT, "selected, with this label"),
    *MEANS,
    RANKED,
    ("rank", FLOAT, "their mean virality rank among all labelled cascades of the same size; 0.5 is usual"),
    RANK_SE,
    ("orphan_share", FLOAT, "their orphans, as a share of their comments"),
    sorted_by=1,
)
DIFFERENCES = declare(
    "differences",
    "Each pair of groups once, for each metric.",
    ("group", TEXT, "the first of the two in sorted order"),
    ("other", TEXT, "the second"),
    ("metric", TEXT, "`depth`, `max_breadth`, `virality` or `wiener`; or one of those that `--metrics` names"),
    ("raw", FLOAT, "the group's mean less the other's; null if one of them has no value of the metric"),
    ("matched", FLOAT, "the same difference between cascades of equal size; null if they have no size in common"),
    ("low", FLOAT, "the lower end of the 95% interval of `matched`; null if the cascades are too few to give one"),
    ("high", FLOAT, "the upper end"),
    ("cascades", INT, "those that took part in `matched`"),
    ("unmatched", INT, "those that did not: of size 2, of a size that the other group lacks, or with no value"),
    (
        "cluster_low",
        FLOAT,
        "the lower end of the 95% interval of `matched` with clusters as the units; null with no clusters, or with "
        "fewer than two in a group",
    ),
    ("cluster_high", FLOAT, "the upper end"),
    ("clusters", INT, "those with a cascade that took part in `matched`; null where `cluster_low` is"),
    ("effective_clusters", FLOAT, "how many equal clusters would tell as much as the group's; null with no clusters"),
    ("other_effective_clusters", FLOAT, "the same for the other group"),
    ("rank_difference", FLOAT, "`matched`, with each value replaced by its rank from 0 to 1 among those of its size"),
    ("rank_low", FLOAT, "the lower end of its 95% interval, which is clustered where `cluster_low` is not null"),
    ("rank_high", FLOAT, "the upper end"),
    ("lacks_more", TEXT, "the one of the two that clearly lacks more of its comments; null if neither does"),
    (
        "missing_effect",
        FLOAT,
        "about the most that this loss alone adds to `matched`; 0 if neither lacks more; null for the other metrics",
    ),
    ("no_value", INT, "those of `unmatched` whose metric is null"),
    sorted_by=3,
)
