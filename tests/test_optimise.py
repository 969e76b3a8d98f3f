"""The search for a maximum, and the derivatives that it is given."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import cascade_udfs as cu
from cascade_udfs.growth import gomez, inference, optimise, two_step
from cascade_udfs.growth.choices import Threads, count_choices


def counts_of(gamma, count, seed=0):
    return count_choices(Threads.of_rows(cu.grow("genealogy-1", gamma, 15, count, seed)))


@pytest.mark.parametrize(
    ("log_likelihood", "point"),
    [
        (gomez.log_likelihood, [0.3, 0.6, 0.7]),
        (lambda states, _, point: two_step.first_step(states, point), [0.4, -0.3, 0.2]),
        (two_step.second_step, [0.3, 0.8]),
    ],
)
def test_derivatives_are_the_finite_differences(log_likelihood, point):
    objective = partial(log_likelihood, *counts_of(0.7, 50))
    _, gradient, hessian = objective(np.array(point))
    assert gradient == pytest.approx(optimize.approx_fprime(point, lambda at: objective(at)[0]), rel=1e-4)
    assert hessian == pytest.approx(optimize.approx_fprime(point, lambda at: objective(at)[1]), rel=1e-4)


@pytest.mark.parametrize("model", inference.FITTERS)
@pytest.mark.parametrize("gamma", [-1.5, 0.3, 0.8])
def test_ordinary_threads_need_no_scipy_and_get_its_answer(model, gamma, monkeypatch):
    counts = counts_of(gamma, 400)
    with monkeypatch.context() as patch:
        patch.setattr(optimise, "_by_scipy", lambda *_: pytest.fail("Newton's method gave up"))
        by_newton = inference.FITTERS[model](counts)
    monkeypatch.setattr(optimise, "NEWTON_STEPS", 0)
    by_scipy = inference.FITTERS[model](counts)
    assert by_newton.values == pytest.approx(by_scipy.values, rel=1e-4, abs=1e-6)
    assert by_newton.log_likelihood == pytest.approx(by_scipy.log_likelihood, abs=1e-6)


def counts_of_random_replies(seed):
    """Threads in which a reply answers the post, any comment, or that comment's parent."""
    generator = np.random.default_rng(seed)
    parents, ends = [], []
    for size in np.minimum(3 + generator.lognormal(1.2, 1.3, 100), 100).astype(int):
        tree = [-1, 0]
        for draw, pick in generator.random((size - 2, 2)):
            comment = 1 + int(pick * (len(tree) - 1))
            tree.append([0, tree[comment], comment][int(draw > 0.4) + int(draw > 0.55)])
        parents += tree
        ends.append(len(parents))
    starts, is_orphan = np.array([0, *ends[:-1]]), np.zeros(len(parents), bool)
    return count_choices(Threads(np.array(parents), starts, np.array(ends), np.ones(100, np.int64), is_orphan))


@pytest.mark.parametrize("seed", [2092, 2990, 4017])
def test_the_higher_of_two_peaks_is_found(seed):
    counts = counts_of_random_replies(seed)

    def best_at(novelty):
        def cost(shares):
            return -gomez.log_likelihood(*counts, np.array([*shares, novelty]))[0]

        return -optimize.minimize(cost, [0.5, 0.5], bounds=[(0.01, 0.99)] * 2).fun

    profile = np.array([best_at(novelty) for novelty in np.linspace(0.01, 0.99, 50)])
    assert np.count_nonzero(np.diff(np.sign(np.diff(profile))) > 0) == 1, "a valley lies between the peaks"
    assert inference.FITTERS["gomez"](counts).log_likelihood == pytest.approx(profile.max(), abs=0.01)
