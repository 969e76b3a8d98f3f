"""The two models of several parameters, and every model's estimates, errors and rank. Without Spark."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import cascade_udfs as cu
from cascade_udfs.growth import gomez, inference, optimise
from cascade_udfs.growth.bands import band_of
from cascade_udfs.growth.choices import Counts, Threads, count_choices
from cascade_udfs.growth.likelihood import power_table
from cascade_udfs.steps.likelihood import estimates, samples
from cascade_udfs.steps.likelihood.tallies import Tally
from cascade_udfs.steps.plan.udfs import Plan
from tests import model_oracle
from tests.conftest import refused, succeed
from tests.model_oracle import NAMES

TRUE = {"gomez": (0.1, 1.5, 0.8), "two-step": (0.5, 0.2, -0.8, 0.15, 0.7), "genealogy-1": (0.7,)}


def names(model):
    return NAMES.get(model, ("gamma",))


def grown(model, sizes, seed=0, values=None):
    parameters = dict(zip(names(model), values or TRUE[model], strict=True))
    counts = sorted(Counter(map(int, sizes)).items())
    return [
        tree for n, count in counts for tree in cu.grow(model, None, n, count, seed * 1000 + n, parameters).tolist()
    ]


def fitted(trees, models=("genealogy-1",)):
    """`parameters` by model and parameter, and `models` by model."""
    histories = [np.array(tree).astype("<u2").tobytes() for tree in trees]
    count, draws = len(trees), np.random.default_rng(0).random(len(trees))
    rows = pa.table({"history": histories, "month": [-1] * count, "draw": draws})
    rows = rows.append_column("has_orphans", [[False] * count]).append_column("is_incomplete", [[False] * count])
    rows = rows.append_column("band", [band_of(np.array(list(map(len, trees))))])
    tally = Tally.of(rows, models, power_table(max(map(len, trees))))
    by_table = estimates.rows_of(Plan("r", 100, count, 100), tally, rows, estimates.Rules(models, 1))
    found = {table.name: its_rows for table, its_rows in by_table.items()}
    parameters = pd.DataFrame(found["parameters"], columns=["model", "parameter", "value", "se", "low", "high", "note"])
    return parameters.set_index(["model", "parameter"]), pd.DataFrame(found["models"]).set_index("model")


@pytest.mark.parametrize(
    ("model", "values"),
    [*list(TRUE.items())[:2], ("gomez", (2, 0, 1)), ("gomez", (0, 0.1, 0.3)), ("two-step", (-1, -1, 1, 3, -1))],
)
def test_grown_trees_follow_the_exact_law_of_histories(model, values):
    law, found = model_oracle.law(model, values, 6), Counter(map(tuple, grown(model, [6] * 200_000, 1, values)))
    assert set(found) <= set(law)
    assert stats.chisquare([found[each] for each in law], [200_000 * p for p in law.values()]).pvalue > 1e-3


def test_estimates_errors_and_vuong_are_the_oracles():
    trees = grown("two-step", [3, 4, 5, 8, 13] * 24, 4)
    parameters, models = fitted(trees, ("degree", "genealogy-max"))
    by_thread = {}
    for model in models.index:
        found = parameters.loc[model]
        values = found.value.to_numpy()
        gradients, information = model_oracle.slopes(model, values, trees)
        inverse = np.linalg.inv(information)
        errors = np.sqrt(np.diag(inverse @ gradients.T @ gradients @ inverse))
        np.testing.assert_allclose(found.se, errors, rtol=1e-5)
        np.testing.assert_array_less(np.abs(inverse @ gradients.sum(axis=0)), 1e-3 * errors)
        assert (found.high - found.value >= 1.96 * errors).all() and (found.high - found.value < 3.5 * errors).all()
        by_thread[model] = np.array([model_oracle.log_likelihood(model, values, tree) for tree in trees])
        assert models.aic[model] == pytest.approx(2 * len(values) - 2 * by_thread[model].sum(), abs=1e-5)
    best = models.aic.idxmin()
    for model in models.index.drop(best):
        spread = np.sqrt(len(trees)) * np.std(by_thread[best] - by_thread[model], ddof=1)
        assert models.z_behind[model] == pytest.approx((models.aic[model] - models.aic[best]) / 2 / spread)
    assert models.z_behind[best] == 0 and set(models.choices) == {sum(len(tree) - 2 for tree in trees)}


@pytest.mark.parametrize("model", TRUE)
def test_a_models_own_trees_give_it_back(model):
    parameters, models = fitted(grown(model, [5, 12, 40] * 4000))
    found = parameters.loc[model]
    assert list(found.index) == list(names(model)) and found.note.isna().all()
    np.testing.assert_array_less(np.abs(found.value - TRUE[model]), np.minimum(3.5 * found.se, 0.06))
    assert models.z_behind[model] == 0 and (models.z_behind.drop(model) > 2).all()


@pytest.mark.parametrize("model", TRUE)
def test_intervals_cover_95_times_in_100_when_the_model_is_true(model):
    trials = (fitted(grown(model, [4, 9, 25] * 60, seed))[0].loc[model] for seed in range(200))
    covered = np.mean([(each.low <= TRUE[model]) & (each.high >= TRUE[model]) for each in trials], axis=0)
    assert covered.min() >= 0.9 and 0.93 <= covered.mean() <= 0.975


def test_intervals_cover_when_gamma_differs_from_thread_to_thread():
    population = [
        tree for n, g in enumerate((-0.5, 0.3, 1, 1.8)) for tree in grown("genealogy-1", [30] * 9000, n, (g,))
    ]
    truth, generator = fitted(population)[0].value, np.random.default_rng(0)
    trials = [fitted([population[n] for n in generator.integers(len(population), size=150)])[0] for _ in range(200)]
    covered = pd.concat([(each.low <= truth) & (truth <= each.high) for each in trials], axis=1).mean(axis=1)
    assert 0.92 <= covered["genealogy-1", "gamma"] <= 0.98 and covered["two-step", "nested"] >= 0.9
    errors = np.mean([each.se["genealogy-1", "gamma"] for each in trials])
    assert errors == pytest.approx(np.std([each.value["genealogy-1", "gamma"] for each in trials]), rel=0.15)


def test_the_interval_follows_the_observed_curvature_where_the_model_is_wrong():
    trees = grown("gomez", [25] * 150, 1, (0.02, 1, 0.2)) + grown("gomez", [25] * 150, 2, (0, 3, 1))
    found = fitted(trees)[0].loc["gomez"]
    values, steps = found.value.to_numpy(), 1e-4 * np.eye(3)
    gradients = [model_oracle.slopes("gomez", values + step, trees)[0] for step in (0, *steps)]
    inverse = np.linalg.inv([(each - gradients[0]).sum(axis=0) / 1e-4 for each in gradients[1:]])
    observed = np.sqrt(((gradients[0] @ inverse) ** 2).sum(axis=0))
    assert (observed / found.se).max() > 1.2
    np.testing.assert_allclose(found.high - found.value, 1.98 * np.maximum(observed, found.se), rtol=0.04)


def test_a_sample_gives_the_errors_of_all_threads(monkeypatch):
    trees = grown("two-step", np.minimum(3 + np.random.default_rng(0).pareto(1.3, 60_000) * 3, 100))
    whole = fitted(trees)
    monkeypatch.setattr(samples, "SAMPLED_PAST", 1000)
    monkeypatch.setattr(samples, "SAMPLE_SIZE", 15_000)
    sampled = fitted(trees)
    assert sampled[0].value.equals(whole[0].value) and not sampled[0].se.equals(whole[0].se)
    np.testing.assert_allclose(sampled[0].se, whole[0].se, rtol=0.03)
    np.testing.assert_allclose(sampled[1].z_behind, whole[1].z_behind, rtol=0.03)


@pytest.mark.parametrize("model", NAMES)
def test_counts_add_up_and_ten_billion_choices_converge(model):
    trees = np.array(grown(model, [20] * 600))
    whole, *halves = (count_choices(Threads.of_rows(each)) for each in (trees, trees[:77], trees[77:]))
    assert all(map(np.array_equal, Counts.merged(halves), whole)) and whole.choices == 600 * 18
    many = count_choices(Threads.of_rows(trees)._replace(copies=np.full(600, 10**6)))
    small, large = (inference.FITTERS[model](counts) for counts in (whole, many))
    assert not any(large.faults) and large.values == pytest.approx(small.values, abs=1e-5)


@pytest.mark.parametrize(
    ("trees", "why"),
    [
        ([[-1] + [0] * n for n in range(2, 60)], "star"),
        ([list(range(-1, n)) for n in range(2, 60)], "chain"),
    ],
)
def test_only_stars_or_only_chains(trees, why):
    parameters, models = fitted(trees)
    assert parameters[["value", "se", "low", "high"]].isna().all().all() and parameters.note.str.contains(why).all()
    assert models.log_likelihood[["gomez", "two-step"]].tolist() == pytest.approx([0, 0], abs=0.01)


def test_a_flat_likelihood_gives_only_what_the_threads_show():
    parameters, _ = fitted([[-1, 0, 0]] * 300 + [[-1, 0, 1]] * 100, ("degree", "genealogy-1"))
    assert parameters.value.dropna().to_dict() == pytest.approx(
        {("genealogy-1", "gamma"): np.log2(3), ("two-step", "root_bias"): np.log(3)}
    )
    assert parameters.se["two-step", "root_bias"] == pytest.approx(np.sqrt(1 / 300 + 1 / 100))
    assert parameters.note.notna().equals(parameters.value.isna())


@pytest.mark.parametrize("copies", [1, 500])
def test_one_thread_has_no_interval_however_often_it_comes(copies):
    parameters, models = fitted(grown("two-step", [80]) * copies)
    assert parameters.value.notna().sum() >= 6 and parameters.se.isna().all() and parameters.note.notna().all()
    assert models.z_behind.notna().sum() == 1 and models.note.notna().sum() == 2


def test_a_bound_is_given_with_a_note():
    found = fitted(grown("genealogy-1", [20] * 300, 0, (-1.5,)))[0].loc["two-step"]
    assert found.value["popularity"] == 0 and "bound" in found.note["popularity"] and found.se.notna().sum() == 4


def test_a_failure_stays_with_its_model(monkeypatch):
    trees = grown("two-step", [20] * 300)
    monkeypatch.setattr(optimise, "NEWTON_STEPS", 1)
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    parameters, models = fitted(trees)
    assert list(parameters.value.dropna().index) == [("genealogy-1", "gamma")] and models.aic.notna().sum() == 1
    assert parameters.note.drop("genealogy-1").str.contains("did not converge").all()
    monkeypatch.undo()
    monkeypatch.setitem(inference.FITTERS, "gomez", lambda _: np.linalg.inv(np.zeros((2, 2))))
    parameters, models = fitted(trees)
    assert "Singular" in models.note["gomez"] and parameters.value.notna().sum() == 6


trees_of_any_shape = st.lists(st.sampled_from([0, 0.3, 0.6, 0.99]), min_size=1, max_size=12).map(
    lambda shares: [-1, 0, *(int(share * node) for node, share in enumerate(shares, 2))]
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(st.lists(trees_of_any_shape, min_size=1, max_size=12))
def test_fuzzed_threads_get_a_number_or_a_note(trees):
    parameters, models = fitted(trees)
    assert (parameters.note.notna() | parameters.se.notna()).all() and not parameters.note.str.contains("failed").any()
    with_interval = parameters.dropna(subset="se")
    assert (with_interval.low <= with_interval.value).all() and (with_interval.value < with_interval.high).all()
    assert (parameters.value.dropna().abs() < 1e4).all() and models.z_behind.min() == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_of_several_peaks_is_found(seed):
    counts = count_choices(Threads.of_rows(cu.grow("genealogy-max", seed - 2, 9, 25, seed)))
    best = optimize.differential_evolution(
        lambda at: -gomez.log_likelihood(*counts, at)[0], gomez.BOX, seed=0, tol=1e-6
    )
    assert inference.fit_gomez(counts).log_likelihood > -best.fun - 1e-3


def test_growing_from_python_and_the_command_line():
    given = {"novelty": 0.8, "root_bias": 1.5, "popularity": 0.1}
    trees = cu.grow("gomez", size=30, count=3, seed=5, parameters=given)
    words = ("grow", "--model", "gomez", "--size", 30, "--count", 3, "--seed", 5, "--format", "csv")
    said = succeed(*words, "--parameters", "novelty=0.8, root-bias=1.5,popularity=.1").out
    assert [float(line.split(",")[5]) for line in said.splitlines()[1:]] == [cu.measure(t).virality for t in trees]
    assert [cu.grow("gomez", size=size, parameters=given).tolist() for size in (1, 2)] == [[[-1]], [[-1, 0]]]
    assert np.array_equal(cu.grow("degree", 1, 9), cu.grow("degree", size=9, parameters={"gamma": 1}))
    for more, cause in (
        ((), "popularity is missing"),
        (("--gamma=1",), "'gamma' is not one of them"),
        (("--parameters", "novelty=0,root_bias=1,popularity=1"), "novelty must be above 0"),
        (("--parameters", "novelty=1,root_bias=nan,popularity=1"), "root_bias must be from 0"),
        (("--parameters", "novelty"), "NAME=NUMBER"),
    ):
        assert cause in refused(*words, *more, status=2)
    assert "every fit includes it" in refused("fit", "--out", "x", "--models", "gomez", status=2)
