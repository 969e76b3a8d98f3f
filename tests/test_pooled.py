"""The pooled fit's shortcuts, beside the plain computation with the same random numbers."""

import numpy as np
import pytest

from cascade_udfs.growth import laws, pooled, resampling
from cascade_udfs.growth.bootstrap import mean_and_expanded_interval, mean_and_interval
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import uniform
from tests.test_growth import target

CELLS = [("degree", -9), ("genealogy-1", 0.6), ("genealogy-max", -14), ("genealogy-max", 6)]
REPLICATES = 3


def made_up(cascades):
    sizes = np.sort(np.minimum(3 + (np.random.default_rng(cascades).pareto(1.2, cascades) * 5).astype(int), 100))
    return sizes, grown_virality("genealogy-1", 0.7, sizes, 1)


def atoms_of(law, size):
    atoms = slice(law.offsets[size], law.offsets[size + 1])
    return law.values[atoms], law.masses[atoms]


def expected_cdf(law, sizes, points):
    total = np.zeros(len(points))
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        values, masses = atoms_of(law, size)
        total += count * ((values <= points[:, None]) @ masses)
    return total / len(sizes)


def plain_replicates(sizes, scores, law, key):
    points = np.unique(np.append(scores, np.nextafter(scores, 0)))
    real = (scores <= points[:, None]).mean(axis=1)
    count = min(len(sizes), pooled.MAX_DRAWS)
    distinct, counts = np.unique(sizes, return_counts=True)
    drawn_sizes = np.repeat(
        distinct, np.diff(np.floor(np.cumsum(counts) * count / len(sizes) + 0.5), prepend=0).astype(int)
    )
    distances = []
    for replicate in range(REPLICATES):
        drawn = []
        for place, size in enumerate(drawn_sizes):
            values, masses = atoms_of(law, size)
            drawn.append(values[np.searchsorted(np.cumsum(masses)[:-1], uniform(key, replicate * count + place))])
        noise = (np.array(drawn) <= points[:, None]).mean(axis=1) - expected_cdf(law, drawn_sizes, points)
        simulated = expected_cdf(law, sizes, points) + noise * (count / len(sizes)) ** 0.5
        distances.append(np.abs(simulated - real).max())
    return distances


@pytest.mark.parametrize(("model", "gamma"), CELLS)
def test_replicates_are_those_of_the_plain_computation(model, gamma):
    law = laws.grow_law(model, gamma, 100, 512, 0)
    subreddits = [made_up(cascades) for cascades in (1, 30, 130, 1000, 1900)]
    keys = np.arange(len(subreddits)) - 2
    prepared = pooled.prepare([target(*subreddit) for subreddit in subreddits])
    distances, _ = pooled.Comparison(prepared, law).replicates(REPLICATES, keys)
    for subreddit, key, own in zip(subreddits, keys, distances, strict=True):
        assert own == pytest.approx(plain_replicates(*subreddit, law, key), abs=1e-9)


def test_a_gamma_is_passed_over_only_where_it_leads_no_resample():
    subreddits = [made_up(cascades) for cascades in (*range(20, 200, 10), 1500)]
    targets = [target(*subreddit) for subreddit in subreddits]
    mixes = [resampling.Mix(sizes, scores, np.ones_like(sizes)) for sizes, scores in subreddits]
    everyone = np.arange(len(targets))
    wobbles = resampling.wobbles([(real.edges(), real.steps()) for real in targets], mixes, everyone.tolist())
    prepared = pooled.prepare(targets)
    plain, pruned = resampling.Leaders.none(len(targets)), resampling.Leaders.none(len(targets))
    grid = [-30, -20, -6, -3, *np.arange(-10, 25) / 10, 4, 8, 20, 30]
    entered = 0
    for place in np.random.default_rng(0).permutation(len(grid)):
        comparison = pooled.Comparison(prepared, laws.grow_law("genealogy-1", grid[place], 100, 256, 0))
        resampling.enter(plain, wobbles, everyone, comparison.extremes(everyone), place)
        contenders = resampling.contenders(pruned, wobbles, comparison.replicates(1, everyone)[1])
        resampling.enter(pruned, wobbles, contenders, comparison.extremes(contenders), place)
        entered += len(contenders)
    np.testing.assert_equal(tuple(pruned), tuple(plain))
    assert entered < 0.8 * len(grid) * len(targets)


@pytest.mark.parametrize("length", [10, 15, 40])
@pytest.mark.parametrize("law", ["normal", "exponential"])
def test_the_expanded_interval_is_nearer_the_endless_bootstrap_than_1000_resamples_are(length, law):
    generator = np.random.default_rng(length)
    values = getattr(generator, law)(size=(30, length))
    shares = generator.multinomial(length, np.full(length, 1 / length), 50_000) / length
    endless = np.quantile(values @ shares.T, [0.025, 0.975], axis=1).T
    standard_errors = values.std(axis=1, keepdims=True) / length**0.5
    expanded = np.abs(mean_and_expanded_interval(values, 0)[:, 1:] - endless) / standard_errors
    resampled = np.abs(mean_and_interval(values, 0)[:, 1:] - endless) / standard_errors
    assert expanded.mean() < resampled.mean()
    assert expanded.max() < 0.15


def test_the_expanded_interval_stays_among_the_values():
    values = np.array([[0.1] * 10, [0.1] * 9 + [0.2]])
    equal, one_apart = mean_and_expanded_interval(values, 0)
    assert equal.tolist() == [0.1, 0.1, 0.1]
    assert one_apart == pytest.approx([0.11, 0.1, 0.13], abs=0.002)  # 97.5% of resamples have it at most three times.
    assert one_apart[1] >= 0.1 - 1e-15
