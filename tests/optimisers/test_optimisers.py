import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize, rosen

import mosquitojax as mj
from mosquitojax.optimisers.descent import LBFGS, descend
from mosquitojax.optimisers.genetic import GeneticAlgorithm, evolve
from mosquitojax.optimisers.neighbourhoods import search_neighbourhoods

pytestmark = pytest.mark.quick


def rosenbrock(x, _):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rastrigin(x, _):
    return jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))


def bowl_with_a_hole(x, centre):
    return jnp.where(x[0] > 1.2, jnp.nan, jnp.sum((x - centre) ** 2))


def test_the_ga_follows_a_curved_valley():
    settings = GeneticAlgorithm(generations=600)
    for seed in range(3):
        found = evolve(rosenbrock, None, np.full(3, -2), np.full(3, 2), settings, seed)
        np.testing.assert_allclose(found.best, 1, atol=1e-3)


def test_the_ga_leaves_local_minima_and_never_loses_its_best():
    settings = GeneticAlgorithm(generations=600)
    found = evolve(rastrigin, None, np.full(4, -4), np.full(4, 5), settings, 0)
    assert found.value < 1e-6
    assert len(found.history) == 601
    assert np.all(np.diff(found.history) <= 0)
    assert np.all((found.path >= -4) & (found.path <= 5))


def test_the_ga_is_seeded_and_survives_nan():
    def run(seed):
        box = np.zeros(2), np.full(2, 3.0)
        settings = GeneticAlgorithm(generations=60)
        return evolve(bowl_with_a_hole, np.array([1.0, 4.0]), *box, settings, seed)

    np.testing.assert_allclose(run(1).best, [1, 3], atol=1e-5)
    np.testing.assert_array_equal(run(1).path, run(1).path)
    assert not np.array_equal(run(1).path, run(2).path)


@pytest.mark.parametrize("setting", [{"population": 2}, {"generations": 0}, {"mutation": 2}])
def test_impossible_ga_settings_are_named(setting):
    with pytest.raises(mj.MosquitoJaxError, match=next(iter(setting))):
        GeneticAlgorithm(**setting)


def test_lbfgs_meets_scipy_on_every_kind_of_bound():
    lower, upper = np.array([-2, -np.inf, 0.3, -np.inf]), np.array([0.5, 2, np.inf, np.inf])
    start = np.array([-2.0, 1, 1, 1])
    exact = minimize(rosen, start, bounds=np.c_[lower, upper], method="SLSQP", tol=1e-14)
    found = descend(rosenbrock, None, start, lower, upper, LBFGS, 500)
    np.testing.assert_allclose(found.best, exact.x, atol=1e-5)
    assert found.steps < 500


def test_adam_steps_back_from_nan():
    box = np.zeros(2), np.full(2, 3.0)
    centre, start = np.array([1.15, 4.0]), np.array([0.1, 0.1])
    found = descend(bowl_with_a_hole, centre, start, *box, optax.adam(0.05), 1500)
    np.testing.assert_allclose(found.best, [1.15, 3], atol=1e-3)


def test_neighbourhood_search_ends_near_a_constrained_optimum_in_any_box():
    def evaluate(vectors):
        costs = np.where(vectors[:, 0] > 8, np.nan, np.sum(vectors**2, axis=1))
        return costs, np.maximum(6 - vectors.sum(axis=1), 0)

    start, box = np.array([-4.0, 2]), (np.array([-5.0, 2]), np.array([10.0, 7]))
    best, _ = search_neighbourhoods(evaluate, start, box, 300, 0)
    assert best.sum() >= 6
    assert best @ best == pytest.approx(18, rel=0.05)
    assert search_neighbourhoods(evaluate, start, box, 300, 0, until_feasible=True)[1] == 0
