import math

import numpy as np
import pytest
from scipy import optimize

import cascade_udfs as cu
from cascade_udfs.growth.choices import Threads
from cascade_udfs.growth.estimate import estimate
from cascade_udfs.growth.likelihood import log_likelihood_sums, power_table
from cascade_udfs.growth.models import model_named
from tests import oracle

MODELS = ["degree", "genealogy-1", "genealogy-2", "genealogy-max"]


def sums(model, trees, copies=1):
    count, size = np.shape(trees)
    threads = Threads.of_rows(np.array(trees))._replace(copies=np.full(count, copies))
    return log_likelihood_sums(model_named(model), power_table(size), threads, np.zeros(count, int), 1)[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("gamma", [-3, 0.1, 1.5])
def test_the_maximum_and_the_interval_are_scipys(model, gamma):
    trees = cu.grow(model, gamma, 25, 20)
    choices = [choice for tree in trees for choice in oracle.choices(model, tree.tolist())]

    def curve(at):
        return oracle.log_likelihood(choices, at)

    best = optimize.minimize_scalar(lambda at: -curve(at), bounds=(-20, 20), options={"xatol": 1e-9})
    low, high = (optimize.brentq(lambda at: curve(at) + best.fun + 1.920729410347062, best.x, end) for end in (-30, 30))
    assert estimate(sums(model, trees))[:4] == pytest.approx((best.x, low, high, -best.fun), abs=1e-5)


def test_sums_are_exact_however_the_threads_are_split():
    trees = cu.grow("degree", 1, 12, 300)
    assert estimate(sums("degree", trees[:77]) + sums("degree", trees[77:][::-1])) == estimate(sums("degree", trees))
    assert estimate(sums("degree", trees, copies=3)) == estimate(sums("degree", np.tile(trees, (3, 1))))


def test_the_interval_stays_right_for_ten_billion_replies():
    stars, chains = 3_000_000_000, 2_000_000_000
    total = sums("genealogy-1", [[-1, 0, 0]] * 10, stars // 10) + sums("genealogy-1", [[-1, 0, 1]] * 10, chains // 10)
    found, error = estimate(total), math.sqrt(1 / stars + 1 / chains) / math.log(2)
    assert found.gamma == pytest.approx(math.log2(1.5), abs=error / 100)
    assert found.gamma_high - found.gamma_low == pytest.approx(2 * 1.959964 * error, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_aic_picks_the_planted_model(model):
    trees = cu.grow(model, 0.9, 30, 1000)
    found = {name: estimate(sums(name, trees)) for name in MODELS}
    assert max(found, key=lambda name: found[name].log_likelihood) == model
    assert found[model].gamma == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("model", MODELS)
def test_the_interval_covers_the_truth_95_times_in_100(model):
    found = [estimate(sums(model, cu.grow(model, 0.6, 15, 60, seed))) for seed in range(600)]
    assert 0.92 <= np.mean([each.gamma_low <= 0.6 <= each.gamma_high for each in found]) <= 0.98


def test_stars_and_chains_have_no_finite_gamma():
    stars = estimate(sums("genealogy-1", [[-1, 0, 0, 0, 0]] * 50))
    assert stars.gamma is None and "star" in stars.note and stars.gamma_low > 3 and stars.gamma_high == math.inf
    assert stars.log_likelihood == pytest.approx(0, abs=1e-6)
    chains = estimate(sums("genealogy-max", [[-1, 0, 1, 2]] * 50))
    assert chains.gamma is None and "chain" in chains.note and chains.gamma_low == -math.inf
    equal = estimate(sums("degree", [[-1, 0, 0], [-1, 0, 1]]))
    assert equal[:4] == (None, -math.inf, math.inf, pytest.approx(2 * math.log(0.5)))


def test_the_largest_thread_overflows_nothing():
    assert estimate(sums("genealogy-max", cu.grow("genealogy-max", 1.1, 10_000, 2))).gamma == pytest.approx(
        1.1, abs=0.03
    )
