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
    sorted_by=1,
)
DIFFERENCES = declare(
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
