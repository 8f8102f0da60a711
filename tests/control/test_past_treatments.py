"""A plan starts from the state that the treatments of a fit, or of an earlier plan, have left."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

WEEKS = mj.Pulses(14, every=7)
COST = mj.LinearCost({"adults": 1, "spray": 50})
SPRAYED = [(5, 7), (17, 19)]


class Barn(mj.Model):
    """Exponential growth, so that any treatments leave a state in closed form."""

    states = {"adults": 100.0}
    controls = {"spray": (0, 1)}
    growth: mj.Parameter = mj.parameter(0.1)

    def rates(self, t, x, u):
        return {"adults": (self.growth - u.spray) * x.adults}


def adults(t, growth=0.1):
    sprayed = sum(np.clip(t, *pulse) - pulse[0] for pulse in SPRAYED)
    return 100 * np.exp(growth * t - 0.5 * sprayed)


@pytest.fixture(scope="module")
def fit():
    pulses = mj.Pulses(20, days={"spray": [5, 17]}, duration=2)
    values = adults(np.arange(20.0)) * (1 + 0.01 * (-1) ** np.arange(20))
    counts = pd.Series(values, pd.date_range("2024-01-01", periods=20))
    past = pulses.control(Barn(), {"spray": [0.5, 0.5]})
    return mj.fit(Barn(), counts, observe="adults", free={"growth": (0, 1)}, control=past)


@pytest.fixture(scope="module")
def plan(fit):
    return mj.optimal_control(fit, WEEKS, cost=COST)


@pytest.mark.quick
def test_a_plan_starts_after_the_fits_treatments_and_its_control_holds_them(fit, plan):
    growth = fit.params["growth"]
    first = adults(20, growth)
    assert plan.trajectory["adults"][0] == pytest.approx(first, rel=1e-6)
    assert plan.baseline_cost == pytest.approx(first * math.expm1(14 * growth) / growth, rel=1e-6)
    assert "the earlier treatments" in str(plan) and len(plan.to_frame()) == 2
    np.testing.assert_allclose(plan.control([4, 6, 18, 19.5])[:, 0], [0, 0.5, 0.5, 0])
    followed = mj.simulate(plan.model, [34.0], plan.control)["adults"][-1]
    assert followed == pytest.approx(plan.trajectory["adults"][-1], rel=1e-5)


def test_the_cost_of_a_control_counts_from_the_same_state(fit, plan):
    for source in (fit, plan.model):
        cost = mj.control_cost(source, plan.control, 14, cost=COST, start=20)
        assert cost == pytest.approx(plan.cost, rel=1e-5)
    idle = mj.control_cost(fit, None, 14, cost=COST, start="2024-01-21")
    assert idle == pytest.approx(plan.baseline_cost, rel=1e-5)


def test_a_plan_after_a_saved_plan_follows_both(fit, plan, tmp_path):
    mj.save(plan, tmp_path / "plan.json")
    saved = mj.load(tmp_path / "plan.json", classes=[Barn])
    later = mj.optimal_control(saved, WEEKS, cost=COST, start=plan.end)
    expected = adults(34, fit.params["growth"]) * math.exp(-plan.to_frame()["amount"].sum())
    assert later.trajectory["adults"][0] == pytest.approx(expected, rel=1e-6)
    again = mj.optimal_control(saved, WEEKS, cost=COST)
    assert (again.start, again.cost) == pytest.approx((20, plan.cost))


def test_a_plan_replaces_the_treatments_from_its_start_on(fit):
    plan = mj.optimal_control(fit, WEEKS, cost=COST, start=6)
    growth = fit.params["growth"]
    expected = adults(6, growth) * math.exp(14 * growth)
    assert plan.baseline["adults"][-1] == pytest.approx(expected, rel=1e-6)
    assert plan.control(18)[0] == 0


def test_each_draw_has_had_the_treatments(fit):
    rates = np.array([0.05, 0.12])
    plan = mj.optimal_control(fit, WEEKS, cost=COST, draws={"growth": rates})
    expected = adults(20, rates) * np.expm1(14 * rates) / rates
    np.testing.assert_allclose(plan.draw_costs["baseline_cost"], expected, rtol=1e-6)


def test_a_feedback_law_takes_over_after_the_treatments(fit):
    options = {"horizon": 10, "cost": COST, "gains": (0.01, 0.5)}
    law = mj.search_gains(fit, "adults", **options)
    first = adults(20, fit.params["growth"])
    expected = first * np.exp(-law.gains[0] * np.array([0, 10]))
    np.testing.assert_allclose(law.trajectory["adults"][np.array([0, -1])], expected, rtol=1e-4)
    followed = mj.simulate(law.model, [20, 30], law.control)["adults"]
    np.testing.assert_allclose(followed, expected, rtol=1e-4)


def test_a_measured_record_gives_no_dose_after_its_end(fit):
    record = {"spray": mj.Measured(pd.Series(0.05, np.arange(20.0)))}
    statement = dataclasses.replace(fit.statement, control=record)
    plan = mj.optimal_control(dataclasses.replace(fit, statement=statement), WEEKS, cost=COST)
    expected = 100 * math.exp(20 * fit.params["growth"] - 19 * 0.05)
    assert plan.trajectory["adults"][0] == pytest.approx(expected, rel=1e-6)


def test_the_command_line_carries_a_saved_fits_treatments(cli, fit, tmp_path):
    mj.save(fit, tmp_path / "fit.json")
    options = [
        "--horizon",
        14,
        "--every",
        "spray=7",
        "--linear",
        "adults=1",
        "--linear",
        "spray=50",
    ]
    facts = cli("control", tmp_path / "fit.json", *options, "--json").json
    growth = fit.params["growth"]
    expected = adults(20, growth) * math.expm1(14 * growth) / growth
    assert facts["baseline_cost"] == pytest.approx(expected, rel=1e-6)
