import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.solvers import RK4, GaussLegendre, LocalLinearization
from mosquitojax.solvers.stepping.integration import march


class Forced(mj.Model):
    states = {"young": 2.0, "old": 1.0}
    laying: mj.Parameter = mj.parameter(mj.Seasonal(1.0, 0.8, 3.0))

    def rates(self, t, x, u):
        return [self.laying * x.old - 0.3 * x.young**2, 0.5 * x.young - 0.6 * x.old]


TIMES = np.linspace(0.013, 4, 61)  # off the steps, so that dense output is judged too


def reference(mean=1.0):
    def field(t, y):
        laying = mean + 0.8 * np.cos(2 * np.pi * t / 3)
        return [laying * y[1] - 0.3 * y[0] ** 2, 0.5 * y[0] - 0.6 * y[1]]

    return solve_ivp(field, (0, 4), [2, 1], "DOP853", TIMES, rtol=1e-13, atol=1e-13).y.T


@pytest.mark.parametrize(
    ("make", "order"),
    [
        (RK4, 4),
        (GaussLegendre, 4),
        (LocalLinearization, 2),
        (lambda step: LocalLinearization(step, time_term=False), 1),
    ],
    ids=["rk4", "gauss", "linearised", "as printed"],
)
def test_order_of_convergence(make, order):
    errors = [
        np.abs(mj.simulate(Forced(), TIMES, solver=make(step)).values - reference()).max()
        for step in (0.04, 0.01)
    ]
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("solver", [GaussLegendre(0.05), LocalLinearization(0.005)], ids=type)
def test_gradient_matches_finite_differences_of_scipy(solver):
    def last(mean):
        return mj.simulate(Forced().replace({"laying.mean": mean}), [4], solver=solver)["old"][0]

    expected = (reference(1.0001) - reference(0.9999))[-1, 1] / 2e-4
    assert jax.grad(last)(1.0) == pytest.approx(expected, rel=2e-5)


def test_linearisation_is_exact_for_a_stiff_singular_linear_system():
    def field(t, y, _):
        return jnp.array([-1e4 * y[0], 1e4 * y[0] + t])

    states = march(field, jnp.array([1.0, 0.0]), jnp.arange(3.0), LocalLinearization(1.0))
    np.testing.assert_allclose(states[-1], [0, 3], atol=1e-9)


def test_a_solver_works_in_diffrax_itself_on_a_pytree_and_backwards():
    term = diffrax.ODETerm(lambda t, y, _: {"a": -t * y["a"]})
    solution = diffrax.diffeqsolve(term, RK4(0.01), 1.0, 0.0, -0.01, {"a": 1.0})
    assert solution.ys["a"][0] == pytest.approx(np.exp(0.5), rel=1e-9)


def test_the_unrolled_pair_has_the_dense_output_of_diffrax():
    model, times = mj.models.IndoorOutdoor(), np.linspace(0, 20, 77)
    ours, theirs = (
        mj.simulate(model, times, solver=mj.solvers.Fixed(method, step=0.7)).values
        for method in (mj.solvers.Adaptive().method, diffrax.Tsit5())
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-11)
