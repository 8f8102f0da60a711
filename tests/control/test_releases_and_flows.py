"""Plans with doses at once, a budget on a flow, or a cost at the end alone."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mosquitojax as mj


class Vaccinated(mj.Model):
    states = {"S": 1000.0, "E": 100.0, "I": 50.0, "N": 1165.0}
    controls = {"vaccine": (0, 0.9)}
    time_unit = "year"

    def rates(self, t, x, u):
        new = 0.001 * x.S * x.I
        susceptible = 0.525 * x.N - 0.5 * x.S - new - u.vaccine * x.S
        return [susceptible, new - x.E, 0.5 * x.E - 0.8 * x.I, 0.025 * x.N - 0.2 * x.I]

    @mj.output(accumulated=True)
    def given(self, t, x, u):
        return u.vaccine * x.S


class Pest(mj.Model):
    states = {"adults": 100.0}
    controls = {"spray": (0, 3)}

    def rates(self, t, x, u):
        return [(0.1 - u.spray) * x.adults]


@pytest.mark.parametrize(
    ("budget", "cost"), [([], 24.18596), (mj.Budget(2500, {"given": 1}), 25.42032)]
)
def test_a_budget_on_the_vaccines_given(budget, cost):
    costs = mj.LinearCost(I=0.1) + mj.QuadraticCost(vaccine=1)
    plan = mj.optimal_control(Vaccinated(), mj.Piecewise(20, 100), cost=costs, constraints=budget)
    assert plan.cost == pytest.approx(cost, rel=1e-5)
    assert not budget or plan.trajectory["given"].sum() == pytest.approx(2500, rel=1e-5)


@pytest.mark.quick
def test_a_cost_at_the_end_alone_with_doses_at_once():
    schedule, end = mj.Pulses(21, every=7, duration=0), mj.LinearCost(adults=1)
    plan = mj.optimal_control(Pest(), schedule, terminal=end, constraints=mj.Budget(4))
    assert plan.cost == pytest.approx(100 * np.exp(2.1 - 4), rel=1e-5)
    frame = plan.to_frame()
    assert frame["start"].tolist() == frame["end"].tolist() == [0, 7, 14]
    assert frame["amount"].sum() == pytest.approx(4, rel=1e-5)
    assert mj.control_cost(Pest(), plan.control, 21, terminal=end) == pytest.approx(plan.cost, 1e-5)


def test_the_day_of_a_dose_at_once_moves_to_where_it_does_most():
    schedule = mj.Pulses(10, days={"spray": [6]}, first=2, duration=0, free_days=True)
    plan = mj.optimal_control(Pest(), schedule, cost=mj.LinearCost(adults=1, spray=300))
    # The cost is 1000 (e^0.2 − 1) + 1000 (e − e^0.2) e^−a + 300 a.
    amount = np.log(1000 * (np.e - np.exp(0.2)) / 300)
    assert plan.to_frame().loc[0, ["start", "amount"]].tolist() == pytest.approx([2, amount], 1e-4)
    assert plan.cost == pytest.approx(1000 * np.expm1(0.2) + 300 + 300 * amount, rel=1e-5)


def test_a_plan_follows_doses_at_once_in_an_earlier_one():
    schedule, cost = mj.Pulses(14, every=7, duration=0), mj.LinearCost(adults=1, spray=300)
    first = mj.optimal_control(Pest(), schedule, cost=cost)
    second = mj.optimal_control(first, schedule, cost=cost, start=7, guess=first)
    run = mj.simulate(Pest(), [7, 21], second.control)
    np.testing.assert_allclose(run.values, second.trajectory.values[[0, -1]], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "output", "level"),
    [("SterileMales", "females", 134), ("Wolbachia", "infected_share", 0.9)],
)
def test_the_cheapest_campaign_of_releases_just_reaches_its_aim(name, output, level):
    model = getattr(mj.models, name)()
    plan = mj.optimal_control(model)
    assert plan.converged and plan.cost == pytest.approx(plan.to_frame()["amount"].sum(), rel=1e-6)
    assert mj.simulate(model, [364], plan.control)[output][0] == pytest.approx(level, rel=1e-3)
    assert mj.plot(plan).axes
    plt.close("all")


def test_a_budget_against_dengue_beats_six_weekly_sprays():
    model = mj.models.AedesDengue()
    plan, sprays = mj.optimal_control(model), dict.fromkeys(range(30, 66, 7), 1)
    assert plan.converged and plan.to_frame()["amount"].sum() == pytest.approx(6, rel=1e-4)
    assert plan.cost < mj.control_cost(model, mj.Treatments({"aerosol": sprays}), 182)
