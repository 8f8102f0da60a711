"""The papers' problems, against optima found with CasADi and IPOPT."""

import numpy as np
import pytest

import mosquitojax as mj

A, B, C = mj.models.IndoorOutdoor(), mj.models.LifeCycle(), mj.models.ControlledHostVector()
EVERY = {"larvicide": 10, "aerosol": 20}


def test_paper_a_pulses(plan_a):
    assert plan_a.cost == pytest.approx(25692.5414, rel=1e-5)
    assert plan_a.baseline_cost == pytest.approx(53576.50655, rel=1e-7)
    assert plan_a.converged and plan_a.residual < 1e-6
    calendar = plan_a.to_frame()
    assert calendar["control"].value_counts().to_dict() == {"larvicide": 16, "aerosol": 8}
    np.testing.assert_allclose(calendar["dose"], [1] * 23 + [0.52196], atol=1e-3)
    np.testing.assert_array_equal(plan_a.control([0.5, 1, 10]), [[1, 1], [0, 0], [1, 0]])
    assert "saving of 27,883" in str(plan_a) or "saving of 27,884" in str(plan_a)


def test_a_second_plan_of_the_same_shape_compiles_nothing(plan_a, compilations):
    other = mj.optimal_control(A.replace({"indoor_share": 0.5}))
    assert other.cost != plan_a.cost
    assert compilations == []


def test_paper_a_with_both_controls_free_each_day():
    assert mj.optimal_control(A, mj.Piecewise(151)).cost == pytest.approx(978.728, rel=1e-5)


def test_degree_one_is_no_worse_than_degree_zero(plan_a):
    sloped = mj.optimal_control(A, mj.Pulses(151, EVERY, degree=1))
    assert plan_a.cost * 0.999 < sloped.cost < plan_a.cost - 1


def test_free_days_beat_the_fixed_calendar(plan_a):
    free = mj.optimal_control(A, mj.Pulses(151, EVERY, free_days=True))
    whole = mj.optimal_control(A, mj.Pulses(151, EVERY, free_days=True, round_to=1))
    assert free.cost < whole.cost < 0.85 * plan_a.cost
    assert np.all(whole.to_frame()["start"] % 1 == 0)
    for plan in (free, whole):
        for _, rows in plan.to_frame().groupby("control"):
            assert np.diff(rows["start"]).min() >= 1 - 1e-9
            assert rows["start"].min() >= 0 and rows["end"].max() <= 151


def test_paper_c():
    plan = mj.optimal_control(C)
    assert plan.cost == pytest.approx(8322.2138, rel=1e-5)
    assert plan.baseline_cost == pytest.approx(94383.512, rel=1e-7)


def test_the_sweep_reaches_the_optimum_of_paper_a():
    assert mj.optimal_control(A, method="sweep").cost == pytest.approx(25692.5414, rel=1e-5)


def test_the_semi_implicit_sweep_comes_close_to_the_optimum_of_paper_c():
    cost = mj.optimal_control(C, method="semi-implicit").cost
    assert 8322.2138 * (1 - 1e-5) < cost < 8322.2138 * (1 + 1e-4)


@pytest.mark.slow
def test_paper_b_with_the_dose_free_each_day():
    plan = mj.optimal_control(B)
    assert plan.cost == pytest.approx(3690.4, rel=1e-3)
    total = np.asarray(mj.simulate(B, np.linspace(70, 150, 16001), plan.control)["total"])
    assert total[::50].max() <= 1 + 2e-6
    # That optimum holds the limit at quarter days, and the plan says what happens between them.
    assert plan.constraints[0]["at_any_time"] == pytest.approx(total.max(), rel=1e-4)
    assert "between inspections" in " ".join(plan.summary().findings)


@pytest.fixture(scope="module")
def searched():
    return {method: mj.search_gains(B, method=method) for method in ("gradient", "vns")}


@pytest.mark.parametrize("method", ["gradient", "vns"])
@pytest.mark.slow
def test_the_gain_search_of_paper_b(searched, method):
    plan = searched[method]
    assert plan.cost == pytest.approx(6632.2, rel=0.01)
    assert plan.cost > 6458.56  # The least constant dose is cheaper.
    times = np.linspace(0, 150, 1501)
    run = mj.simulate(B, times, plan.control)
    assert run["total"][700:].max() <= 1 + 1e-5 and run["removal"].min() >= 0
    assert np.trapezoid(run["removal"], times) == pytest.approx(plan.cost, rel=1e-3)


@pytest.mark.slow
def test_the_pareto_front_of_feedback_laws(searched, tmp_path):
    front = mj.pareto_front(B, [0.01, 1.0, 1.2], cost=None)
    table = front.table
    assert list(table["status"]) == ["infeasible", "optimal", "optimal"]
    assert table.loc[1.0, "effort"] == pytest.approx(6632.2, rel=0.01)
    assert table.loc[1.2, "effort"] < table.loc[1.0, "effort"]
    assert table.loc[1.2, "population"] > table.loc[1.0, "population"]
    assert list(table["efficient"]) == [False, True, True]
    mj.save(front, tmp_path / "front.json")
    loaded = mj.load(tmp_path / "front.json")
    assert str(loaded) == str(front) and str(loaded.plans[1]) == str(front.plans[1])
    assert "total" in mj.plot(loaded).axes[0].get_ylabel()
    assert mj.plot(loaded.plans[1]).axes[0].get_title("left") == "Feedback law"
