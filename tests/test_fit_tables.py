"""`parameters`, `models`, `calibration` and the intervals of `fits`, from whole runs without Spark."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cascade_udfs.demo.made_up import Planted, made_up_rows
from cascade_udfs.growth import calibration, ks, laws, pooled, resampling
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.job import commands
from cascade_udfs.report import verdicts
from cascade_udfs.steps.likelihood import samples
from tests.memory import MemoryFolder
from tests.test_growth import target

TWO_STEP = {"root_bias": 0.5, "top_level": 0.1, "nested": -0.8, "popularity": 0.05, "recency": 1.2}
PLANTED = [
    Planted("steps", "two-step", TWO_STEP, 6000),
    Planted("gomez", "gomez", {"popularity": 0.05, "root_bias": 1, "novelty": 0.6}, 3000),
    Planted("family", "genealogy-1", {"gamma": 0.6}, 3000),
    Planted("stars", "genealogy-1", {"gamma": 100}, 300),
    Planted("chains", "genealogy-max", {"gamma": -100}, 300),
]
GRID = {"gamma": tuple(n / 10 for n in range(-4, 16)), "pool": 512, "no_report": True}
TABLES = ("fits", "likelihood", "parameters", "models", "by_size", "calibration")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    rows = made_up_rows(PLANTED, months=2, seed=1, largest=150).query("not is_post")
    rows["parent_id"] = rows.parent_id.where(rows.parent_id >= 0, rows.link_id)
    rows.drop(columns=["is_post", "month"]).to_parquet(file := tmp_path_factory.mktemp("made") / "RC")
    (out := MemoryFolder()).do(commands.run, file, **GRID)
    return file, out


def test_calibration_passes_a_model_on_its_own_trees_and_fails_a_wrong_one(made):
    rows = made[1].table("calibration").assign(ratio=lambda rows: rows.ks / rows.ks_if_true)
    together = rows.query("size_from == 3 and size_to == 100").set_index(["subreddit", "model"]).sort_index()
    for each in PLANTED[:3]:
        assert (together.ratio[each.subreddit, each.model] < verdicts.WITHIN_CHANCE).all()
        own = rows.query("subreddit == @each.subreddit and model == @each.model")
        assert len(own) >= 10 and 0.7 < own.ratio.mean() < 1.2
        np.testing.assert_allclose(own.grown_mean, own.real_mean, rtol=0.1)
    assert (together.ratio["steps", "degree"] > 4).all() and (together.ratio["gomez", "genealogy-max"] > 2).all()
    assert together.ks["stars"].isna().all() and (together.real_mean["stars", "gomez"] == 1).all()


def test_calibration_has_the_bands_and_means_of_the_real_cascades(made):
    cascades = made[1].table("cascades").query("subreddit == 'steps'")
    rows = made[1].table("calibration").query("subreddit == 'steps' and model == 'gomez'")
    bands = {(3, 5), (6, 10), (11, 20), (21, 50), (51, 100), (3, 100)}
    assert set(zip(rows.size_from, rows.size_to, strict=True)) == bands and len(rows) == 12
    for row in rows.itertuples():
        real = cascades[cascades["size"].between(row.size_from, row.size_to)]
        assert (row.cascades, row.compared, row.real_mean) == (
            len(real),
            len(real),
            pytest.approx(real[row.metric].mean()),
        )
    assert calibration.bands(np.array([19, 20, 0, 0, 0, 25]), 180) == {(6, 10): 20, (101, 180): 25, (3, 180): 64}


def test_a_month_has_the_gamma_of_a_fit_of_that_month_alone(made):
    (alone := MemoryFolder()).do(commands.run, made[0], since="2017-02", **GRID)
    keys, numbers = ["subreddit", "model"], ["cascades", "value", "se", "low", "high"]
    wanted = alone.table("parameters").query("month == '*' and parameter == 'gamma' and cascades >= 100")
    found = made[1].table("parameters").query("month == '2017-02'")
    pd.testing.assert_frame_equal(found.set_index(keys)[numbers], wanted.set_index(keys)[numbers])
    assert len(found) >= 12 and set(found.parameter) == {"gamma"}


def test_samples_do_not_depend_on_how_the_work_is_divided(made, monkeypatch):
    monkeypatch.setattr(samples, "SAMPLED_PAST", 2000)
    monkeypatch.setattr(samples, "SAMPLE_SIZE", 1000)
    monkeypatch.setattr(calibration, "MOST_IN_BAND", 500)
    monkeypatch.setattr("cascade_udfs.steps.plan.pipeline.LARGEST", 2)
    (one := MemoryFolder()).do(commands.run, made[0], cores=1, **GRID)
    monkeypatch.setattr("cascade_udfs.upkeep.measure.pipeline.SHARD_REPLIES", (2000, 4000))
    monkeypatch.setattr("cascade_udfs.steps.ends.TASK_CASCADES", (100, 600))
    (many := MemoryFolder()).do(commands.run, made[0], cores=5, **GRID)
    for name in TABLES:
        pd.testing.assert_frame_equal(many.table(name), one.table(name), check_exact=True)
    assert one.table("calibration").compared.max() == 500 and one.table("calibration").subreddit.nunique() == 3
    assert set(one.table("by_size").subreddit) == set(one.table("calibration").subreddit)
    assert not one.table("parameters").se.equals(made[1].table("parameters").se)


def test_threads_with_no_order_get_nulls_and_a_note_where_age_matters(made, tmp_path):
    pd.read_parquet(made[0]).drop(columns="created_utc").astype(str).to_parquet(tmp_path / "RC")
    (out := MemoryFolder()).do(commands.run, tmp_path, ids="opaque", **GRID | {"no_report": False})
    rows = out.table("parameters")
    assert len(rows) == 6 * 11 and rows.note.str.contains("order").all()
    assert rows.query("parameter != 'gamma'").value.isna().all()
    assert rows.query("subreddit == 'family' and model == 'genealogy-1'").value.item() == pytest.approx(0.6, abs=0.03)
    assert out.table("models").query("model in ('gomez', 'two-step')").aic.isna().all()
    assert out.table("calibration").query("model in ('gomez', 'two-step')").ks_by_size.isna().all()
    assert b"is unknown" in out.files["report/index.html"]


@pytest.mark.parametrize("method", ["pooled", "direct"])
def test_fits_says_what_a_true_model_would_give(made, method):
    (out := MemoryFolder()).do(commands.run, made[0], method=method, subreddits=("family", "steps"), **GRID)
    fits = out.table("fits").set_index(["subreddit", "model"])
    true, wrong = fits.loc["family", "genealogy-1"], fits.loc["steps", "degree"]
    assert true.gamma_low <= 0.6 <= true.gamma_high <= true.gamma_low + 0.21
    assert 0.6 < true.ks / true.ks_if_true < verdicts.WITHIN_CHANCE and wrong.ks > 3 * wrong.ks_if_true


def test_the_interval_of_the_ks_fit_is_that_of_a_plain_bootstrap():
    generator, grid = np.random.default_rng(0), np.arange(-10, 41) / 20
    sizes = np.sort(np.minimum(3 + (generator.pareto(1.5, 300) * 5).astype(int), 60))
    scores = grown_virality("genealogy-1", 0.7, sizes, 3)
    real, points = target(sizes, scores), np.unique(np.append(scores, np.nextafter(scores, 0)))
    mix = resampling.Mix(sizes, scores, np.ones_like(sizes))
    wobbles, leaders, cdfs = (
        resampling.wobbles([(real.edges(), real.steps())], [mix], [1]),
        resampling.Leaders.none(1),
        [],
    )
    for place, gamma in enumerate(grid):
        law = laws.grow_law("genealogy-1", gamma, 100, 512, 0)
        extremes = pooled.Comparison(pooled.prepare([real]), law).extremes(np.arange(1))
        resampling.enter(leaders, wobbles, np.arange(1), extremes, place)
        atoms = [slice(*law.offsets[size : size + 2]) for size in sizes]
        cdfs.append([(law.values[each] <= points[:, None]) @ law.masses[each] for each in atoms])
    gaps = np.array(cdfs) - (scores[:, None] <= points)  # By γ, cascade and point.
    copies = generator.multinomial(300, np.full(300, 1 / 300), 1000)
    best = grid[np.abs(copies @ gaps).max(axis=2).argmin(axis=0)]
    assert grid[np.ravel(leaders.interval())] == pytest.approx(np.percentile(best, [2.5, 97.5]), abs=0.051)
    assert grid[leaders.firsts].std() == pytest.approx(best.std(), rel=0.2)
    assert pooled.pooled_ks_if_true(real, law, 400, 0) == pytest.approx(
        ks.direct_ks_if_true(real, "genealogy-1", grid[-1], 400, 0), rel=0.08
    )


def test_each_resample_is_led_by_its_nearest_gamma_in_any_order():
    generator = np.random.default_rng(1)
    wobbles = generator.normal(0, 0.02, (3, resampling.BINS, resampling.RESAMPLES)).astype(np.float32)
    gaps = np.linspace(-0.3, 0.3, 40)[:, None, None] * generator.uniform(0.5, 1, (3, resampling.BINS))
    gaps = np.concatenate([gaps, gaps]).astype(np.float32)  # Each γ ties with the one 40 places on.
    leaders = resampling.Leaders.none(3)
    for place in generator.permutation(80):
        resampling.enter(leaders, wobbles, np.arange(3), np.stack([gaps[place], -gaps[place]], axis=2), place)
    nearest = np.abs(gaps[..., None] - wobbles).max(axis=2).argmin(axis=0)
    assert (leaders.firsts == nearest).all() and (leaders.lasts == nearest + 40).all()


@pytest.mark.parametrize("kinds", [1, 3, 1000])
def test_the_ks_of_two_samples_is_scipys(kinds):
    for one, other in np.sort(np.random.default_rng(kinds).integers(0, kinds, (50, 2, 30))).astype(float):
        assert ks.two_sample_ks(one, other) == pytest.approx(stats.ks_2samp(one, other, method="asymp").statistic)


def test_a_gamma_that_makes_no_difference_has_the_whole_grid_as_its_interval(made):
    (out := MemoryFolder()).do(commands.run, made[0], max_size=3, models=("degree",), **GRID)
    assert set(out.table("fits").gamma_low) == {-0.4} and set(out.table("fits").gamma_high) == {1.5}


def test_the_verdicts(made):
    def verdict(name, *models):
        tables = (rows[rows.subreddit == name] for rows in map(made[1].table, ("models", "calibration")))
        return verdicts.of_models(*(rows[rows.model.isin(models)] if models else rows for rows in tables))

    assert "best is two-step. With all sizes taken together, two-step describes these threads as" in verdict("steps")
    assert "as well as a true model would: its KS" in verdict("steps")
    assert "The runner-up, gomez, is clearly behind" in verdict("steps")
    assert "degree is far from these threads: its KS is 0.1" in verdict("steps", "degree")
    assert "fits badly in some ranges" in verdict("steps", "degree") and "fits badly" not in verdict("steps")
    assert "not compared" in verdict("stars")
    close = pd.DataFrame({"model": ["a", "b"], "aic": [1, 9], "z_behind": [0, 1.9]})
    assert "b, cannot be told apart" in verdicts.of_models(close, made[1].table("calibration"))
    assert "too few" in verdicts.misfit(0.07, 0.06) and "does not describe" in verdicts.misfit(0.07, 0.01)
