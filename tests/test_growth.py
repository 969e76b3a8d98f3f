import random

import igraph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import cascade_udfs as cu
from cascade_udfs.growth import ks, laws, pooled, running
from cascade_udfs.growth.bootstrap import _shares, mean_and_interval
from cascade_udfs.growth.exact_laws import genealogy_sizes
from cascade_udfs.growth.models import PAPER_MODELS, model_named
from cascade_udfs.growth.resampling import no_extremes
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import uniform
from cascade_udfs.trees.metrics import score_rows
from tests import oracle

MODELS = [*PAPER_MODELS, "genealogy-2"]


def target(sizes, scores):
    values, counts = np.unique(scores, return_counts=True)
    return ks.Target(*np.unique(sizes, return_counts=True), values, values, counts)


def ks_statistic(real, scores):
    return np.abs(ks.cdf_gaps(real, scores)).max()


def drawn_ks(real, law, replicates, key):
    return pooled.Comparison(pooled.prepare([real]), law).replicates(replicates, [key])[0][0]


def law_at(law, size):
    part = slice(*law.offsets[size : size + 2])
    return dict(zip(law.values[part], law.masses[part], strict=True))


def assert_follows(scores, law):
    """A χ² test, with the rare scores taken together."""
    assert set(scores) <= set(law)
    common = [value for value, chance in law.items() if chance * len(scores) >= 10]
    observed = [np.count_nonzero(scores == value) for value in common]
    expected = [law[value] * len(scores) for value in common]
    if len(scores) - sum(expected) > 1e-6:
        observed, expected = [*observed, len(scores) - sum(observed)], [*expected, len(scores) - sum(expected)]
    assert stats.chisquare(observed, expected).pvalue > 1e-4


def test_genealogy_sizes_of_the_papers_example():
    tree = np.array([[-1, 0, 1, 0, 1, 2, 2, 4]])
    sizes = [genealogy_sizes(model_named(f"genealogy-{level}"), tree)[0] for level in (1, 2, "max")]
    assert [k[0] for k in sizes] == [3, 5, 8]
    assert [k[1] for k in sizes] == [3, 6, 6]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("gamma", [-2, 0.7, 2])
def test_grown_trees_and_exact_laws_follow_every_history(model, gamma):
    wanted = oracle.law(model, gamma, 7)
    assert_follows(score_rows(cu.grow(model, gamma, 7, 40_000, seed=1)).virality, wanted)
    assert law_at(laws.grow_law(model, gamma, 100, 128, 0), 7) == pytest.approx(wanted, abs=1e-12)


def test_the_published_laws(data):
    table = pd.read_csv(data / "expected/model-laws.csv", float_precision="round_trip")
    for (model, gamma, size), rows in table.groupby(["model", "gamma", "size"]):
        wanted = dict(zip(rows.virality, rows.probability, strict=True))
        assert_follows(grown_virality(model, gamma, np.full(40_000, size), 5), wanted)
        assert law_at(laws.grow_law(model, gamma, 100, 128, 0), size) == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("gamma", [0.5, 1.0, 1.6])
def test_the_degree_model_is_igraphs(gamma):
    random.seed(7)
    grown = (igraph.Graph.Barabasi(60, 1, outpref=True, power=gamma, zero_appeal=0) for _ in range(3000))
    theirs = [cu.measure_edges(graph.get_edgelist()).virality for graph in grown]
    assert stats.ks_2samp(theirs, score_rows(cu.grow("degree", gamma, 60, 3000)).virality).pvalue > 1e-3


@pytest.mark.parametrize("model", ["genealogy-1", "genealogy-3", "genealogy-max"])
def test_extreme_gammas_give_stars_and_chains(model):
    assert (cu.grow(model, 100, 200_000)[0, 1:] == 0).all()
    assert (cu.grow(model, -100, 3000)[0] == np.arange(-1, 2999)).all()


def test_extreme_gammas_under_the_degree_model():
    hubs = cu.grow("degree", 100, 5000, 200)[:, 2:]
    assert (hubs == hubs[:, :1]).all() and 70 < hubs[:, 0].sum() < 130
    assert score_rows(cu.grow("degree", -100, 500, 50)).leaves.max() == 2


def test_a_million_nodes_and_the_seed():
    tree = cu.grow("genealogy-max", 0.8, 1_000_000, seed=3)
    assert tree.shape == (1, 1_000_000) and (tree[0] < np.arange(1_000_000)).all() and tree[0, 1:].min() == 0
    assert (cu.grow("degree", 1, 30, 5, seed=3) == cu.grow("degree", 1, 30, 9, seed=3)[:5]).all()
    assert (cu.grow("degree", 1, 30, 5, seed=3) != cu.grow("degree", 1, 30, 5, seed=4)).any()
    assert cu.grow("degree", 1, 1).tolist() == [[-1]]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (("genealogy-0", 1, 5), "unknown model"),
        (("degree", float("nan"), 5), "finite"),
        (("degree", 101, 5), "finite"),
        (("degree", 1, 0), "size"),
        (("degree", 1, 2.5), "integers"),
        (("degree", 1, 10**6, 10**6), "limit"),
        (("genealogy-max", -50, 10**6), "long chains"),
    ],
)
def test_what_cannot_be_grown(arguments, why):
    with pytest.raises(ValueError, match=why):
        cu.grow(*arguments)


def test_the_sweep_shows_what_the_paper_reports():
    gammas = [-15, -5, -2, 0, 1, 2, 10]
    means = {m: [grown_virality(m, gamma, np.full(100, 100), 1).mean() for gamma in gammas] for m in PAPER_MODELS}
    assert all(curve == sorted(curve, reverse=True) for curve in means.values())
    for model in ("genealogy-1", "genealogy-max"):
        assert means[model][-1] == pytest.approx(1, abs=0.05) and means[model][0] > 2400
    assert means["degree"][0] < 2000 and means["degree"][-1] > 1.5


@pytest.mark.parametrize(("gamma", "size"), [(-100, 10_000), (-6, 3000), (-1, 300), (0.5, 300), (3, 300)])
def test_a_running_score_is_the_same_double_at_every_size(gamma, size):
    for tree in cu.grow("genealogy-1", gamma, size, 3):
        scores = np.empty(size)
        running.running_virality(tree, running.reciprocals(), *np.empty((2, size), np.int64), scores)
        sizes = np.unique(np.geomspace(1, size, 150).astype(int))
        assert scores[sizes - 1].tolist() == [cu.measure(tree[:n]).virality for n in sizes]


samples = st.lists(st.sampled_from([1.0, 2.5, 7 / 3, 3.6, 4.5]) | st.floats(1, 9), min_size=1, max_size=40)


@pytest.mark.filterwarnings("ignore")
@given(samples, samples)
def test_ks_is_scipys_with_ties(real, grown):
    wanted = stats.ks_2samp(real, grown, method="asymp").statistic
    assert ks_statistic(target([3] * len(real), real), np.array(grown)) == pytest.approx(wanted, abs=1e-12)


def test_joining_runs_moves_ks_by_less_than_their_share():
    generator = np.random.default_rng(0)
    real, grown = (np.append(1 + generator.exponential(scale, 50_000), [2.5] * 9000) for scale in (2, 2.2))
    whole = target([3] * len(real), real)
    assert len(whole.coarsened(2000).counts) <= 2001
    assert 0 <= ks_statistic(whole, grown) - ks_statistic(whole.coarsened(2000), grown) < 0.001


def test_the_interval_is_scipys_bootstrap():
    values = np.random.default_rng(0).exponential(size=100)
    wanted = stats.bootstrap((values,), np.mean, method="percentile", random_state=0).confidence_interval
    assert mean_and_interval(values[None], 0)[0] == pytest.approx((values.mean(), *wanted), abs=0.02)
    assert mean_and_interval(np.full((1, 10), 0.1), 0).tolist() == [[0.1, 0.1, 0.1]]


@pytest.mark.parametrize(("cascades", "replicates"), [(100, 1500), (900, 300), (12_000, 30)])
@pytest.mark.parametrize(
    ("model", "gamma"), [("genealogy-1", 0.8), ("genealogy-1", 1.0), ("degree", -3), ("genealogy-max", 5)]
)
def test_pooled_is_direct_with_its_sampling_noise(cascades, replicates, model, gamma):
    sizes = np.minimum(3 + (np.random.default_rng(1).pareto(1.5, cascades) * 6).astype(int), 140)
    real = target(sizes, grown_virality("genealogy-1", 0.8, sizes, 1))
    direct = ks.direct_replicates(real, model, gamma, replicates, 2, no_extremes(1)[0])
    drawn = drawn_ks(real, laws.grow_law(model, gamma, 150, 2048, 0), 1500, 3)
    assert drawn.mean() == pytest.approx(direct.mean(), abs=0.004)
    assert drawn.std() == pytest.approx(direct.std(), rel=0.35, abs=1e-4)


@pytest.mark.parametrize("length", [1, 2, 3, 10, 200])
def test_the_interval_is_the_percentiles_of_all_resamples(length):
    values = np.random.default_rng(length).exponential(size=(300, length)) ** 4
    means = np.sort(values @ _shares(length, 5), axis=1)
    np.testing.assert_allclose(mean_and_interval(values, 5)[:, 1:], means[:, [25, -26]], atol=1e-9)


@pytest.mark.parametrize("gamma", [-4, 0.7, 9])
def test_pooled_draws_are_those_of_a_plain_search(gamma):
    sizes = np.sort(np.minimum(3 + (np.random.default_rng(3).pareto(1.2, 400) * 5).astype(int), 140))
    real, law = target(sizes, grown_virality("degree", 1, sizes, 1)), laws.grow_law("degree", gamma, 150, 512, 0)

    def draw(size, number):
        atoms = slice(law.offsets[size], law.offsets[size + 1])
        return law.values[atoms][np.searchsorted(np.cumsum(law.masses[atoms])[:-1], uniform(7, number))]

    drawn = [[draw(size, 400 * replicate + place) for place, size in enumerate(sizes)] for replicate in range(3)]
    wanted = [ks_statistic(real, np.array(scores)) for scores in drawn]
    assert drawn_ks(real, law, 3, 7) == pytest.approx(wanted, abs=1e-12)


def test_a_law_does_not_depend_on_how_far_the_pool_was_grown():
    near, far = (laws.grow_law("genealogy-max", 0.3, reach, 256, 4) for reach in (150, 500))
    assert all(law_at(near, size) == law_at(far, size) for size in range(3, 151))
    assert [sum(law_at(far, size).values()) for size in range(3, 501)] == pytest.approx([1] * 498)


@pytest.mark.parametrize("model", MODELS)
def test_ks_recovers_a_planted_gamma(model):
    sizes = np.random.default_rng(2).integers(3, 40, 3000)
    real = target(sizes, grown_virality(model, 1.2, sizes, 9))
    grid = np.arange(6, 19) / 10
    curve = [drawn_ks(real, laws.grow_law(model, g, 100, 2048, 0), 10, 1).mean() for g in grid]
    assert grid[np.argmin(curve)] == 1.2
