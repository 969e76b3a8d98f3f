"""The tables of the growth models."""

from cascade_udfs.schemas.declaring import FLAG, FLOAT, INT, MODEL, SUBREDDIT, TEXT, declare

KS = declare(
    "ks",
    "The distance between real and simulated virality at each point of the grid.",
    SUBREDDIT,
    MODEL,
    ("gamma", FLOAT, "γ"),
    ("ks_mean", FLOAT, "the mean KS statistic of the replicates"),
    ("ks_low", FLOAT, "the lower end of its bootstrapped 95% interval"),
    ("ks_high", FLOAT, "the upper end"),
    sorted_by=3,
)
FITS = declare(
    "fits",
    "The best point of each KS curve.",
    SUBREDDIT,
    MODEL,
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
LIKELIHOOD = declare(
    "likelihood",
    "The maximum-likelihood γ, with an interval that assumes that the model is true. On real threads that interval "
    "is 2 to 4 times too narrow, so report the one in `parameters`.",
    SUBREDDIT,
    MODEL,
    ("gamma", FLOAT, "null if no finite γ is best"),
    ("gamma_low", FLOAT, "the lower end of its 95% likelihood-ratio interval; may be −∞"),
    ("gamma_high", FLOAT, "the upper end; may be +∞"),
    ("log_likelihood", FLOAT, "at `gamma`, or its limit; null if no cascade could be used"),
    ("aic", FLOAT, "2 − 2 × `log_likelihood`; a subreddit's best model has the smallest"),
    ("replies", INT, "comments in the cascades used"),
    ("cascades", INT, "used"),
    ("left_out_orphans", INT, "always 0, since a cascade with orphans is used"),
    ("left_out_order", INT, "cascades of the fit that were left out, for a reply that is dated before its parent"),
    ("note", TEXT, "why `gamma` is null, or needs care"),
    sorted_by=2,
)
_ESTIMATE = (
    ("value", FLOAT, "the estimate; null where no finite value is best"),
    ("se", FLOAT, "its standard error; null on a bound, or with too few cascades"),
    ("low", FLOAT, "the lower end of its 95% interval"),
    ("high", FLOAT, "the upper end"),
    ("note", TEXT, "why something is null, or needs care"),
)
PARAMETERS = declare(
    "parameters",
    "Every model's maximum-likelihood estimates, with intervals that assume only that threads are independent.",
    SUBREDDIT,
    ("month", TEXT, "`*` for all months; or YYYY-MM, for `gamma` in a month that has `--min-cascades` cascades"),
    MODEL,
    ("parameter", TEXT, "`gamma`, or a parameter of `gomez` or `two-step`"),
    ("cascades", INT, "used: those that `likelihood` uses"),
    *_ESTIMATE,
    sorted_by=4,
)
BY_SIZE = declare(
    "by_size",
    "The estimates of `parameters` again, within each band of sizes that has `--min-cascades` cascades, for the "
    "subreddits that `calibration` covers.",
    SUBREDDIT,
    ("size_from", INT, "the least size of the band"),
    ("size_to", INT, "its greatest"),
    MODEL,
    ("parameter", TEXT, "`gamma`, or a parameter of `gomez` or `two-step`"),
    ("cascades", INT, "in the band, of those that `likelihood` uses"),
    *_ESTIMATE,
    sorted_by=5,
)
MODELS = declare(
    "models",
    "Which model predicts the replies best, at the estimates of month `*`.",
    SUBREDDIT,
    MODEL,
    ("cascades", INT, "used"),
    ("choices", INT, "replies that had a choice of parent: all but the orphans and each thread's first"),
    ("log_likelihood", FLOAT, "at the estimates, or its limit where one is not finite"),
    ("aic", FLOAT, "2 × parameters − 2 × `log_likelihood`; a subreddit's best model has the smallest"),
    ("z_behind", FLOAT, "standard errors behind the best model (Vuong's test); under 2, the two cannot be told apart"),
    ("note", TEXT, "why something is null, or needs care"),
    sorted_by=2,
)
CALIBRATION = declare(
    "calibration",
    "Real threads beside trees grown at the estimates, for `*`, the 20 largest subreddits and any that "
    "`--subreddits` names. A model with a null estimate grows nothing, and has nulls.",
    SUBREDDIT,
    MODEL,
    ("metric", TEXT, "`virality` or `depth`"),
    ("size_from", INT, "the least size of a band that has 20 cascades"),
    ("size_to", INT, "its greatest; the widest band holds all the sizes that were fitted"),
    ("cascades", INT, "in the band, of those that `likelihood` uses"),
    ("real_mean", FLOAT, "over the real cascades"),
    ("grown_mean", FLOAT, "over trees grown to the same sizes, with as many orphans"),
    ("ks", FLOAT, "between the two, as the mean of `--replicates`"),
    ("ks_if_true", FLOAT, "between two sets of grown trees: what `ks` would be if the model were true"),
    ("compared", INT, "the cascades behind these numbers: all of the band's, or a sample of 10,000"),
    ("ks_by_size", FLOAT, "`ks` when each tree is grown from its band's estimates in `by_size`, where it has them"),
    sorted_by=5,
)
SWEEP = declare(
    "sweep",
    "The virality of grown trees against γ.",
    MODEL,
    ("gamma", FLOAT, "γ"),
    ("size", INT, "of each tree"),
    ("virality_mean", FLOAT, "over the trees"),
    ("virality_low", FLOAT, "the lower end of its bootstrapped 95% interval"),
    ("virality_high", FLOAT, "the upper end"),
    sorted_by=2,
)
ESTIMATES = (LIKELIHOOD, PARAMETERS, MODELS, BY_SIZE)
