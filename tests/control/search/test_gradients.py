"""Automatic derivatives against finite differences and the papers' own adjoint equations."""

import itertools

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj

A, C = mj.models.IndoorOutdoor(), mj.models.ControlledHostVector()
PULSES = mj.Pulses(151, {"larvicide": 10, "aerosol": 20})
TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10}


def rates_a(t, x, u):
    laid = (3 + 2 * np.cos(2 * np.pi * t / 37)) * x[4]
    return [
        0.4 * laid - (0.32 + 0.04 * u[0]) * x[0],
        0.6 * laid - 0.21 * x[1],
        0.3 * x[0] - 0.004 * x[2] ** 2 - (0.1 + u[0] + 0.05 * u[1]) * x[2],
        0.2 * x[1] - 0.0026 * x[3] ** 2 - (0.06 + 0.05 * u[1]) * x[3],
        0.08 * x[2] + 0.05 * x[3] - (u[1] + 0.4) * x[4],
    ]


def adjoint_a(t, y, z, u):
    """Equations (26a-e), then the left sides of (27). Both lack the factor 1/T."""
    laying = 3 + 2 * np.cos(2 * np.pi * t / 37)
    return [
        -y[0] + (0.32 + 0.04 * u[0]) * z[0] - 0.3 * z[2],
        -y[1] + 0.21 * z[1] - 0.2 * z[3],
        -y[2] + (0.008 * y[2] + 0.1 + u[0] + 0.05 * u[1]) * z[2] - 0.08 * z[4],
        -y[3] + (0.0052 * y[3] + 0.06 + 0.05 * u[1]) * z[3] - 0.05 * z[4],
        -2 * y[4] + (u[1] + 0.4) * z[4] - laying * (0.4 * z[0] + 0.6 * z[1]),
        4000 * u[0] - 0.04 * y[0] * z[0] - y[2] * z[2],
        4000 * u[1] - 0.05 * y[2] * z[2] - 0.05 * y[3] * z[3] - y[4] * z[4],
    ]


def rates_c(t, x, u):
    hosts, vectors = x[:3].sum(), x[3:].sum()
    cases = (4e-4 * (1 - u[0]) * x[1] + 6e-4 * (1 - u[1]) * x[4]) * x[0]
    carriers = 0.009 * (1 - u[1]) * x[3] * x[1]
    death, loss = 4e-5 + 2e-7 * hosts, 0.15 + 2.8e-4 * vectors + 0.02 * u[2]
    return [
        0.025 + 0.03 * hosts - cases - death * x[0],
        cases - (0.0337 + death) * x[1],
        0.0037 * x[1] - death * x[2],
        0.4 * vectors * (1 - u[2]) - carriers - loss * x[3],
        carriers - (0.04 + loss) * x[4],
    ]


def adjoint_c(t, x, z, u):
    """Equations (16), then the derivatives of the Hamiltonian that give (18) to (20)."""
    death, loss = 4e-5 + 2e-7 * x[:3].sum(), 0.15 + 2.8e-4 * x[3:].sum() + 0.02 * u[2]
    hosts = -0.03 * z[0] + 2e-7 * z[:3] @ x[:3]
    vectors = -1 - 0.4 * z[3] * (1 - u[2]) + 2.8e-4 * z[3:] @ x[3:]
    infection, carrying = z[0] - z[1], z[3] - z[4]
    by_hosts = 4e-4 * infection * (1 - u[0]) * x[0] + 0.009 * carrying * (1 - u[1]) * x[3]
    return [
        hosts + infection * (4e-4 * (1 - u[0]) * x[1] + 6e-4 * (1 - u[1]) * x[4]) + death * z[0],
        hosts - 1 + by_hosts + (0.0337 + death) * z[1] - 0.0037 * z[2],
        hosts + death * z[2],
        vectors + 0.009 * carrying * (1 - u[1]) * x[1] + loss * z[3],
        vectors + 6e-4 * infection * (1 - u[1]) * x[0] + (0.04 + loss) * z[4],
        50 * u[0] + 4e-4 * infection * x[0] * x[1],
        50 * u[1] + 6e-4 * infection * x[0] * x[4] + 0.009 * carrying * x[3] * x[1],
        50 * u[2] - 0.4 * z[3] * x[3:].sum() - 0.02 * z[3:] @ x[3:],
    ]


def by_hand(rates, adjoint, state, edges, control):
    """The costates at each edge, and the gradient in each control between two edges."""
    pieces = []
    for span in itertools.pairwise(edges):
        u = control(np.mean(span))
        solved = solve_ivp(rates, span, state, args=(u,), dense_output=True, **TIGHT)
        state = solved.y[:, -1]
        pieces.append((span, u, solved.sol))
    costates, slopes = [np.zeros(5)], []
    for span, u, path in reversed(pieces):
        first = np.append(costates[0], np.zeros(len(u)))
        field = lambda t, z, u=u, path=path: adjoint(t, path(t), z[:5], u)  # noqa: E731
        last = solve_ivp(field, span[::-1], first, **TIGHT).y[:, -1]
        costates, slopes = [last[:5], *costates], [-last[5:], *slopes]
    return np.array(costates), np.array(slopes)


@pytest.fixture(scope="module")
def point():
    random = np.random.default_rng(0)
    doses = {"larvicide": random.random(16), "aerosol": random.random(8)}
    # Some edges lie on the ends of steps, some on each other, and some on neither.
    days = {"larvicide": np.arange(0.0, 151, 10), "aerosol": np.arange(0.0, 141, 20)}
    days["aerosol"][3] += 0.337
    return doses, days


@jax.jit
@jax.value_and_grad
def cost_a(point):
    return mj.control_cost(A, PULSES.control(A, *point), 151, solver=mj.solvers.RK4(0.05))


@pytest.mark.parametrize(
    ("part", "name", "index"),
    [
        (0, "larvicide", 15),
        (0, "aerosol", 2),
        (1, "larvicide", 3),
        (1, "larvicide", 4),
        (1, "aerosol", 2),
        (1, "aerosol", 3),
    ],
)
def test_derivatives_in_doses_and_days_match_finite_differences(point, part, name, index):
    def moved(change):
        copy = jax.tree.map(np.copy, point)
        copy[part][name][index] += change
        return float(cost_a(copy)[0])

    difference = (moved(1e-5) - moved(-1e-5)) / 2e-5
    # The cost is near 30,000, so a difference carries about 1e-4 of rounding.
    derivative = float(cost_a(point)[1][part][name][index])
    assert derivative == pytest.approx(difference, rel=1e-5, abs=2e-4)


def test_the_gradient_matches_the_adjoint_of_paper_a(point):
    control = PULSES.control(A, *point)
    edges = np.unique(control.edges())
    slopes = by_hand(rates_a, adjoint_a, A.initial_state, edges, control)[1] / 151
    for column, (name, track) in enumerate(zip(A.controls, control.tracks, strict=True)):
        within = (track.starts[:, None] <= edges[:-1]) & (edges[1:] <= track.ends[:, None])
        np.testing.assert_allclose(cost_a(point)[1][0][name], within @ slopes[:, column], rtol=1e-6)


def test_the_costates_of_a_plan_match_the_adjoint_of_paper_a():
    plan_a = mj.optimal_control(A, solver=mj.solvers.RK4(0.125))
    edges = np.unique(plan_a.control.edges())
    costates = by_hand(rates_a, adjoint_a, A.initial_state, edges, plan_a.control)[0] / 151
    np.testing.assert_allclose(plan_a.costates.loc[edges], costates, rtol=1e-4)


def test_the_gradient_matches_the_adjoint_of_paper_c():
    schedule, values = mj.Piecewise(100, 10), np.random.default_rng(1).random((3, 10))

    def cost(values):
        control = schedule.control(C, dict(zip(C.controls, values, strict=True)))
        return mj.control_cost(C, control, 100, solver=mj.solvers.RK4(0.02))

    control = schedule.control(C, dict(zip(C.controls, values, strict=True)))
    slopes = by_hand(rates_c, adjoint_c, C.initial_state, np.arange(0, 101, 10), control)[1]
    np.testing.assert_allclose(jax.jit(jax.grad(cost))(values), slopes.T, rtol=1e-6)


def test_the_cost_of_any_control_can_be_batched(tank):
    def cost(push):
        return mj.control_cost(
            tank, [push], 2, cost=mj.LinearCost(level=1), terminal=lambda x: x[0]
        )

    pushes = np.array([0.0, 1.0, -2.0])
    np.testing.assert_allclose(jax.vmap(cost)(pushes), 3 + 4 * pushes, atol=1e-9)


def test_an_impossible_parameter_has_no_cost_in_a_batch(pests):
    def cost(growth):
        model = pests.replace({"growth": growth})
        return mj.control_cost(model, None, 10, cost=mj.LinearCost(adults=1))

    costs = jax.vmap(cost)(np.array([0.0, -0.2]))
    assert costs[0] == pytest.approx(500) and np.isnan(costs[1])
