"""Users' own models and costs, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.control.search import gradient_methods
from mosquitojax.optimisers.genetic import GeneticAlgorithm

SQUARES = mj.QuadraticCost({"level": 1, "push": 1})
EFFORT = mj.QuadraticCost({"push": 1})
LINES = mj.Piecewise(2, 8, degree=1)
STEPS = mj.Piecewise(2, 4)


def test_the_linear_quadratic_regulator(tank):
    plan = mj.optimal_control(tank, LINES, cost=SQUARES)
    times = plan.costates.index.to_numpy()
    assert plan.cost == pytest.approx(np.tanh(2), rel=1e-5)
    assert plan.baseline_cost == pytest.approx(2)
    np.testing.assert_allclose(
        plan.costates["level"], 2 * np.sinh(2 - times) / np.cosh(2), atol=1e-4
    )
    np.testing.assert_allclose(plan.trajectory["level"], np.cosh(2 - times) / np.cosh(2), atol=1e-3)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("sweep", 1e-5),
        ("semi-implicit", 1e-4),
        (optax.adam(0.02), 1e-5),
        (GeneticAlgorithm(generations=300), 1e-4),
    ],
    ids=["sweep", "semi-implicit", "adam", "ga"],
)
def test_every_method_solves_the_regulator(tank, method, tolerance):
    plan = mj.optimal_control(tank, LINES, cost=SQUARES, method=method)
    assert plan.cost == pytest.approx(np.tanh(2), rel=tolerance)


def test_stopping_early_warns_and_a_guess_goes_on(tank):
    with pytest.warns(mj.MosquitoJaxWarning, match="may not be the cheapest"):
        early = mj.optimal_control(tank, LINES, cost=SQUARES, iterations=1)
    assert not early.converged and early.cost > np.tanh(2) * 1.001
    done = mj.optimal_control(tank, LINES, cost=SQUARES, guess=early)
    assert done.cost == pytest.approx(np.tanh(2), rel=1e-5)
    assert mj.optimal_control(tank, LINES, cost=SQUARES, guess=done, iterations=1).converged


def test_a_terminal_cost_that_reads_a_changing_variable_is_not_stale(tank):
    def terminal(x):
        return weight * x.level**2

    for weight in (1.0, 3.0):
        plan = mj.optimal_control(tank, STEPS, cost=EFFORT, terminal=terminal)
        assert plan.cost == pytest.approx(weight / (1 + 2 * weight), rel=1e-8)


@pytest.mark.parametrize("route", ["sqp", "multipliers", "adam"])
def test_a_limit_from_a_given_day(tank, route, monkeypatch):
    if route == "multipliers":
        monkeypatch.setattr(gradient_methods, "_MOST_SQP_VARIABLES", 0)
    limit = mj.Limit("level", at_most=0.25, start=1)
    method = optax.adam(0.01) if route == "adam" else "gradient"
    plan = mj.optimal_control(tank, STEPS, cost=EFFORT, constraints=limit, method=method)
    assert plan.cost == pytest.approx(0.75**2, rel=1e-6 if route == "sqp" else 1e-3)
    assert plan.constraints[0]["reached"] <= 0.25 * (1 + 1e-6)
    # The cost is (x0 − 0.25)², so the costate includes the limit's multiplier.
    assert plan.costates["level"].iloc[0] == pytest.approx(1.5, rel=0.02)


def test_a_limit_holds_between_the_steps_that_were_optimised(tank):
    model = tank.replace({"inflow": mj.Seasonal(0, 1, period=1, phase=0.37), "initial.level": 0})
    limit = mj.Limit("level", at_most=0.1, start=0.5)
    solver = mj.solvers.RK4(0.1)
    plan = mj.optimal_control(model, STEPS, cost=EFFORT, constraints=limit, solver=solver)
    times = np.linspace(0, 2, 20001)
    pushed = np.append(0, np.cumsum(plan.control(times[:-1] + 5e-5)[:, 0]) * 1e-4)
    level = pushed + (np.sin(2 * np.pi * times - 0.37) + np.sin(0.37)) / (2 * np.pi)
    assert 0.0999 < level[5000:].max() < 0.1 * (1 + 1e-5)


def test_an_infeasible_limit_is_an_error_that_says_how_close_it_came(tank):
    limit = mj.Limit("level", at_most=-7, start=1)
    with pytest.raises(mj.MosquitoJaxError, match=r"infeasible.*level at most -7.*reaches -4\)"):
        mj.optimal_control(tank, STEPS, cost=EFFORT, constraints=limit)


def test_a_budget_with_a_linear_cost_is_spent_first(tank):
    options = {"cost": mj.LinearCost({"level": -1}), "bounds": {"push": (0, 1)}}
    plan = mj.optimal_control(tank, STEPS, constraints=mj.Budget(1.5, {"push": 2}), **options)
    np.testing.assert_allclose(plan.to_frame()["dose"], [1, 0.5, 0, 0], atol=1e-6)
    with pytest.raises(mj.MosquitoJaxError, match=r"infeasible.*spending at most -1"):
        mj.optimal_control(tank, STEPS, constraints=mj.Budget(-1), **options)


def test_a_pareto_front_of_doses(tank):
    limit = mj.Limit("level", 0.5, start=1)
    front = mj.pareto_front(tank, [0.5, 0.25], limit=limit, schedule=STEPS, cost=EFFORT)
    np.testing.assert_allclose(front.table["effort"], [0.25, 0.5625], rtol=1e-6)
    np.testing.assert_allclose(front.table["population"], [1.25, 0.875], rtol=1e-4)


def test_a_polynomial_pulse_keeps_its_bounds_and_agrees_with_scipy(pests):
    def cost(model, t, x, u):
        return x.adults / model.capacity + (1 + jnp.sin(3 * t) / 2) * u.spray**2

    schedule = mj.Pulses(20, days={"spray": [11.3, 2]}, duration=2.5, degree=3)
    plan = mj.optimal_control(pests, schedule, cost=cost, bounds={"spray": (0, 0.8)})
    doses = plan.control(np.linspace(0, 20, 4001))
    assert doses.min() == 0 and 0.7 < doses.max() <= 0.8

    def field(t, y):
        u = plan.control(t)[0]
        return [
            (0.2 - y[0] / 500 - u) * y[0],
            y[0] / 100 + (1 + np.sin(3 * t) / 2) * u**2,
            u * y[0],
        ]

    exact = solve_ivp(field, (0, 20), [50, 0, 0], rtol=1e-10, atol=1e-10, max_step=0.5).y[:, -1]
    found = [plan.trajectory["adults"][-1], plan.cost, plan.trajectory["killed"].sum()]
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_more_starts_find_the_better_of_two_optima(tank):
    def cost(t, x, u):
        return (u.push**2 - 4) ** 2 + u.push

    options = {"cost": cost, "guess": {"push": 2}}
    local, best = (
        mj.optimal_control(tank, mj.Piecewise(1, 1), starts=n, **options) for n in (1, 6)
    )
    roots = np.sort(np.roots([4, 0, -16, 1]))
    np.testing.assert_allclose([best.control(0)[0], local.control(0)[0]], roots[::2], rtol=1e-6)


def test_a_step_that_is_too_long_is_refined(tank):
    model = tank.replace({"growth": -12.0})
    plan = mj.optimal_control(model, LINES, cost=SQUARES, solver=mj.solvers.RK4(0.125))
    assert plan.step < 0.125
    assert plan.cost == pytest.approx(np.sqrt(145) - 12, rel=2e-3)
    assert plan.baseline_cost == pytest.approx(1 / 24, rel=1e-5)


def test_a_free_day_moves_to_where_treatment_is_cheapest(tank):
    def cost(t, x, u):
        return (t - 1.3) ** 2 * u.push

    schedule = mj.Pulses(2, days={"push": [0, 0.4]}, duration=0.2, gap=0.1, free_days=True)
    plan = mj.optimal_control(tank, schedule, cost=cost, bounds={"push": (1, 1)})
    np.testing.assert_allclose(plan.to_frame()["start"], [1.05, 1.35], atol=1e-5)


def test_plans_over_draws_by_mean_and_by_tail(tank):
    draws = pd.DataFrame({"inflow": [0.0, 0.5, 1.0, 2.5], "scale": 7.0})
    options = {"cost": EFFORT, "terminal": mj.QuadraticCost(level=1), "draws": draws}
    ends = 1 + 2 * draws["inflow"].to_numpy()
    mean = mj.optimal_control(tank, STEPS, **options)
    push = -ends.mean() / 3
    np.testing.assert_allclose(mean.draw_costs["cost"], 2 * push**2 + (ends + 2 * push) ** 2, 1e-5)
    assert mean.baseline_cost == pytest.approx(np.mean(ends**2))
    tail = mj.optimal_control(tank, STEPS, tail=0.5, **options)
    pushes = np.linspace(-3, 0, 30001)[:, None]
    best = np.sort(2 * pushes**2 + (ends + 2 * pushes) ** 2)[:, 2:].mean(axis=1).min()
    assert tail.cost == pytest.approx(best, rel=1e-3)
    assert tail.cost < mean.draw_costs["cost"].nlargest(2).mean()


def test_a_limit_holds_for_every_draw(tank):
    limit, draws = mj.Limit("level", 1, start=2), {"inflow": [0.0, 0.7, 0.2]}
    plan = mj.optimal_control(tank, STEPS, cost=EFFORT, constraints=limit, draws=draws)
    np.testing.assert_allclose(plan.to_frame()["dose"], -0.7, rtol=1e-4)


def test_a_plan_on_a_date_starts_from_the_state_that_the_model_has_then(tank):
    dates = {"origin": "2024-02-27", "start": "2024-03-01"}
    limit = mj.Limit("level", at_most=0.25, start="2024-03-02")
    model = tank.replace({"inflow": 0.5})
    plan = mj.optimal_control(model, STEPS, cost=EFFORT, constraints=limit, **dates)
    assert (plan.start, plan.trajectory["level"][0]) == (3, pytest.approx(2.5))
    np.testing.assert_allclose(plan.to_frame()["dose"], [-2.75, -2.75, -0.5, -0.5], rtol=1e-4)
    assert plan.to_frame()["date"][2] == pd.Timestamp("2024-03-02")


def test_a_plan_is_saved_and_drawn(plan_a, tmp_path):
    mj.save(plan_a, tmp_path / "plan.json")
    loaded = mj.load(tmp_path / "plan.json")
    assert str(loaded) == str(plan_a)
    pd.testing.assert_frame_equal(loaded.to_frame(), plan_a.to_frame())
    strips = mj.plot(loaded).axes[0].child_axes
    assert {strip.get_ylabel() for strip in strips} == {"larvicide", "aerosol"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": None}, "no cost of its own"),
        ({"cost": mj.LinearCost({"adult": 1})}, "Did you mean 'adults'"),
        ({"cost": lambda t, x, u: x.larvae}, "x has adults"),
        ({"cost": lambda t, x, u: 1.0 if x.adults > 3 else 0.0}, "jnp.where"),
        ({"cost": lambda t, x, u: jnp.array(x + u)}, "one number"),
        ({"cost": lambda x, u: 0.0}, "must take"),
        ({"cost": {"adults": 1}}, "LinearCost"),
        ({"off": ["fog"]}, "Unknown control 'fog'"),
        ({"off": "spray"}, "Every control is off"),
        ({"bounds": {"spray": (0, 2)}}, "within the model's range"),
        ({"constraints": mj.Budget(1, {"fog": 1})}, "Unknown control"),
        ({"constraints": mj.Limit("eggs", 1)}, "Unknown state"),
        ({"constraints": mj.Limit("adults", 1, start=9)}, "covers no part"),
        ({"constraints": mj.Limit("adults", 1, start="2024-01-01")}, "no dates"),
        ({"constraints": [3]}, "mj.Budget or an mj.Limit"),
        ({"method": "newton"}, "Unknown method"),
        ({"solver": mj.solvers.Stiff()}, "fixed step"),
        ({"tail": 0.1}, "needs draws"),
        ({"draws": 5}, "needs a fit"),
        ({"draws": {"growth": [0.1, -1]}}, "draw 1 cannot be used"),
        ({"draws": {"grow": [0.1]}}, "Did you mean 'growth'"),
        ({"start": "03/04/2024"}, "not a date"),
        ({"start": "2024-01-01", "origin": "2024-02-01"}, "cannot start"),
    ],
)
def test_bad_input_is_refused_by_name(pests, options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.optimal_control(pests, STEPS, **{"cost": mj.LinearCost(adults=1), **options})


def test_a_cost_that_is_undefined_is_an_error(tank):
    with pytest.raises(mj.MosquitoJaxError, match="undefined"):
        mj.optimal_control(tank, STEPS, cost=lambda t, x, u: jnp.log(-1 - x.level**2))


def test_a_peak_at_mid_range_is_not_taken_for_the_optimum(tank):
    plan = mj.optimal_control(tank, mj.Piecewise(2, 2), cost=mj.QuadraticCost(push=-1))
    assert plan.cost == pytest.approx(-50)
