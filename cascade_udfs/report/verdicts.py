"""What the tables of the growth models say, in sentences."""

from typing import Any

import pandas as pd

# A true model's KS passes this many times its usual value in under 5% of samples.
WITHIN_CHANCE = 1.55
APART_FROM = 2.0  # z_behind.
NO_MODEL = "No model could be fitted to these threads."
_SMALL, _LARGE = 0.03, 0.1  # KS.


def misfit(ks: float, ks_if_true: float) -> str:
    """Whether a model describes some threads, and how far off it is.

    >>> misfit(0.02, 0.008)
    'is close to these threads, but not exact: its KS is 0.020, where a true model would give 0.008'
    """
    if ks <= WITHIN_CHANCE * ks_if_true + 1e-9:
        verdict = "cannot be ruled out, but these threads are too few to show a moderate misfit"
        verdict = "describes these threads as well as a true model would" if ks_if_true < _SMALL else verdict
    elif ks < _SMALL:
        verdict = "is close to these threads, but not exact"
    else:
        verdict = "does not describe these threads" if ks < _LARGE else "is far from these threads"
    return f"{verdict}: its KS is {ks:.3f}, where a true model would give {ks_if_true:.3f}"


def is_all_sizes(calibration: pd.DataFrame) -> pd.Series:
    """Which of one subreddit's rows are those of all sizes together."""
    return (calibration.size_from == calibration.size_from.min()) & (calibration.size_to == calibration.size_to.max())


def overall(calibration: pd.DataFrame) -> pd.DataFrame:
    """Of one subreddit's rows, those of virality over all sizes, by model."""
    rows = calibration[calibration.metric == "virality"].dropna(subset="ks")
    return rows[is_all_sizes(rows)].set_index("model")


def _of_shape(row: Any, whose: str) -> str:
    change = row.grown_mean / row.real_mean - 1
    by = f"{abs(change):.0%} {'above' if change > 0 else 'below'}" if abs(change) >= 0.005 else "within 1% of"
    return (
        f"With all sizes{whose} taken together, {row.name} {misfit(row.ks, row.ks_if_true)}. The mean virality of its "
        f"trees is {by} the real one."
    )


def _of_own_estimates(row: Any) -> list[str]:
    """Say how much of a misfit goes once each band of sizes has its own estimates. An older OUT has a null."""
    if pd.isna(row.ks_by_size) or row.ks <= WITHIN_CHANCE * row.ks_if_true:
        return []
    return [f"With its own estimates for each range of size, its KS over all sizes is {row.ks_by_size:.3f}."]


def _of_bands(calibration: pd.DataFrame, model: str) -> list[str]:
    """Misfits at different sizes can cancel out. With several bands to pick from, the bar is set higher."""
    rows = calibration[(calibration.metric == "virality") & (calibration.model == model) & ~is_all_sizes(calibration)]
    rows = rows[(rows.ks > 2 * rows.ks_if_true) & (rows.ks >= _SMALL)]
    return [
        f"It fits badly in some ranges of size, and worst at {row.size_from} to {row.size_to} nodes "
        f"(KS {row.ks:.3f}, where a true model would give {row.ks_if_true:.3f})."
        for row in rows.nlargest(1, "ks").itertuples()
    ]


def best_first(models: pd.DataFrame) -> pd.DataFrame:
    """Give those of one subreddit's rows of `models` that have an AIC, from the best down."""
    return models.dropna(subset="aic").sort_values(["aic", "model"])


def is_clear_winner(ranked: pd.DataFrame) -> bool:
    """Say whether the first of `best_first` can be told from the runner-up."""
    return len(ranked) == 1 or bool(ranked.z_behind.iloc[1] >= APART_FROM)


def of_fit(calibration: pd.DataFrame, model: str, whose: str = "") -> str:
    """Say whether a model grows threads like one subreddit's. `whose` is such as " of r/science"."""
    checked = overall(calibration)
    if model not in checked.index:
        return f"The trees of {model} were not compared with the real threads{whose}, so it may still fit badly."
    row = checked.loc[model]
    return " ".join([_of_shape(row, whose), *_of_bands(calibration, model), *_of_own_estimates(row)])


def of_models(models: pd.DataFrame, calibration: pd.DataFrame) -> str:
    """For one subreddit: the best model, whether the runner-up can be told from it, and whether it fits."""
    ranked = best_first(models)
    if ranked.empty:
        return NO_MODEL
    best = ranked.model.iloc[0]
    sentences = [f"The model that predicts the replies best is {best}.", of_fit(calibration, best)]
    if len(ranked) > 1:
        second, behind = ranked.model.iloc[1], ranked.z_behind.iloc[1]
        if pd.isna(behind):
            sentences.append(f"The threads are too few or too much alike to tell it from the runner-up, {second}.")
        elif behind < APART_FROM:
            sentences.append(f"The runner-up, {second}, cannot be told apart from it (z\u00a0=\u00a0{behind:.1f}).")
        else:
            sentences.append(f"The runner-up, {second}, is clearly behind (z\u00a0=\u00a0{behind:.1f}).")
    return " ".join(sentences)


def of_ks_fit(row: dict[str, Any]) -> str:
    """For one row of `fits`. An earlier release's has no `ks_if_true`."""
    sentence = "" if row["ks_if_true"] is None else f"This model {misfit(row['ks'], row['ks_if_true']).split(':')[0]}."
    return sentence + " Its γ is the lowest or highest value tried." * row["at_grid_edge"]
