"""Plans on models that jump: in time, which the mesh follows, and at a level of a state."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj

HALVES = mj.Piecewise(100, 2)
SQUARE = mj.QuadraticCost({"push": 1})


class Flushed(mj.Model):
    states = {"level": 0.0}
    controls = {"push": (-5, 5)}
    non_negative = False
    day: mj.Parameter = mj.parameter(33.3)
    length: mj.Parameter = mj.parameter(0.1)

    def rates(self, t, x, u):
        flushing = (t > self.day) & (t <= self.day + self.length)
        return {"level": u.push + jnp.where(flushing, 100.0, 0.0)}


def least_cost(flushed):
    """Of ∫ push² dt + level(100)², for the amount that is flushed in."""
    return flushed**2 / 101


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(4))
def test_a_short_pulse_in_the_rates_is_planned_for(seed):
    day, length = np.random.default_rng(seed).uniform([1, 0.01], [90, 0.5])
    model = Flushed(day=50.0 if seed == 0 else day, length=length)
    plan = mj.optimal_control(model, HALVES, cost=SQUARE, terminal=mj.QuadraticCost({"level": 1}))
    assert plan.cost == pytest.approx(least_cost(100 * length), rel=1e-7)
    assert plan.baseline_cost == pytest.approx((100 * length) ** 2, rel=1e-7) and plan.step == 2


def test_the_sweep_and_the_cost_at_a_fixed_step_see_the_pulse():
    costs = {"cost": SQUARE, "terminal": mj.QuadraticCost({"level": 1})}
    plan = mj.optimal_control(Flushed(), HALVES, method="sweep", **costs)
    assert plan.cost == pytest.approx(least_cost(10), rel=1e-6)
    cost = mj.control_cost(Flushed(), plan.control, 100, solver=mj.solvers.RK4(2), **costs)
    assert cost == pytest.approx(plan.cost, rel=1e-6)


def test_each_draw_has_its_own_pulse_and_a_cost_may_jump_too():
    def toll(t, x, u):
        return jnp.where((t >= 70.2) & (t < 70.3), x.level, 0.0)

    draws = {"day": [10.1, 61.7, 150.0], "length": [0.2, 0.05, 0.1]}
    plan = mj.optimal_control(Flushed(), HALVES, cost=[SQUARE, toll], draws=draws)
    np.testing.assert_allclose(plan.draw_costs["baseline_cost"], [2, 0.5, 0], atol=1e-7)


class ActionLevel(mj.Model):
    states = {"cases": 1.0}
    controls = {"push": (0, 0.01)}

    def rates(self, t, x, u):
        return {"cases": (self.growth(x.cases) - u.push) * x.cases}

    def growth(self, cases):
        return jnp.where(cases < 3, 0.04, 0.01)


class SmoothLevel(ActionLevel):
    def growth(self, cases):
        guarded = jnp.where(cases > 2, cases - 2, 0.0)  # It passes a level, but with no jump.
        return 0.04 - 0.03 * jax.nn.sigmoid((guarded - 1) / 0.3)


def test_a_rate_that_jumps_at_a_level_is_named_and_a_smooth_one_is_not():
    options = {"cost": mj.LinearCost({"cases": 1}), "solver": mj.solvers.RK4(0.125)}
    with pytest.warns(mj.MosquitoJaxWarning, match=r"rate of cases jumps.*sigmoid\(\(x\.cases"):
        mj.optimal_control(ActionLevel(), HALVES, **options)
    assert not mj.optimal_control(SmoothLevel(), HALVES, **options).warnings
