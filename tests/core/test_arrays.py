"""A model with arrays gives what the same model gives when it is written out in single numbers."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

TOWNS = ["north", "south"]
DAYS = np.arange(1.0, 41)


class Towns(mj.Model):
    states = {"ill": pd.Series([2.0, 0.0], TOWNS), "carriers": 0.1}
    controls = {"spray": (0, 1, "ill")}
    reproducing = ("ill", "carriers")
    contact: mj.Parameter = mj.parameter(np.array([0.5, 0.3]))
    recovery: mj.Parameter = mj.parameter(0.1)

    def new_terms(self, t, x, u):
        return {"ill": self.contact * x.carriers * (1 - x.ill / 100)}

    def rates(self, t, x, u):
        ill = self.new_terms(t, x, u)["ill"] - (self.recovery + u.spray) * x.ill
        return {"ill": ill, "carriers": 0.2 * jnp.sum(x.ill) - 0.5 * x.carriers}

    @mj.output(accumulated=True)
    def cases(self, t, x, u):
        return self.new_terms(t, x, u)["ill"]


class Written(mj.Model):
    states = {"north": 2.0, "south": 0.0, "carriers": 0.1}
    controls = {"spray_north": (0, 1), "spray_south": (0, 1)}
    reproducing = tuple(states)
    first: mj.Parameter = mj.parameter(0.5)
    second: mj.Parameter = mj.parameter(0.3)
    recovery: mj.Parameter = mj.parameter(0.1)

    def new_terms(self, t, x, u):
        north = self.first * x.carriers * (1 - x.north / 100)
        return {"north": north, "south": self.second * x.carriers * (1 - x.south / 100)}

    def rates(self, t, x, u):
        new = self.new_terms(t, x, u)
        return [
            new["north"] - (self.recovery + u.spray_north) * x.north,
            new["south"] - (self.recovery + u.spray_south) * x.south,
            0.2 * (x.north + x.south) - 0.5 * x.carriers,
        ]

    @mj.output(accumulated=True)
    def cases_north(self, t, x, u):
        return self.new_terms(t, x, u)["north"]

    @mj.output(accumulated=True)
    def cases_south(self, t, x, u):
        return self.new_terms(t, x, u)["south"]


def same(first, second, tolerance=1e-9):
    np.testing.assert_allclose(np.asarray(first), np.asarray(second), tolerance, 1e-12)


def reloaded(result, folder):
    mj.save(result, folder / "result.json")
    return mj.load(folder / "result.json", classes=[Towns])


@pytest.mark.quick
def test_simulations_agree_and_labels_reach_tables_plots_and_files(tmp_path):
    run = mj.simulate(Towns(), DAYS, {"spray": [0.0, 0.2]})
    same(run.to_frame(), mj.simulate(Written(), DAYS, {"spray_south": 0.2}).to_frame())
    assert list(run.to_frame())[:4] == ["ill[north]", "ill[south]", "carriers", "cases[north]"]
    assert run["ill"].shape == run["cases"].shape == run["spray"].shape == (40, 2)
    same(run["ill[1]"], run["ill[south]"])
    same(reloaded(run, tmp_path)["cases[south]"], run["cases"][:, 1])
    assert "ill[south]" in [line.get_label() for line in mj.plot(run).axes[0].lines]
    plt.close("all")


@pytest.mark.quick
def test_paths_take_places_or_labels_and_initial_another_length():
    model = Towns().replace({"initial.ill[south]": 7, "contact[north]": 0.9})
    assert (model["initial.ill[1]"], model["contact[0]"]) == (7, 0.9)
    five = Towns(contact=0.4, initial={"ill": np.ones(5)})
    assert mj.simulate(five, [1], {"spray[4]": 1})["spray"].tolist() == [[0, 0, 0, 0, 1]]


def test_fits_and_sweeps_agree(tmp_path):
    record = pd.Series(0.8, [10, 20])
    counts = mj.simulate(Written(second=0.4), DAYS, mj.Treatments({"spray_south": record}))
    counts = pd.Series(np.random.default_rng(0).poisson(20 * counts["cases_south"]), DAYS)
    options = {"likelihood": "poisson", "scale": 20}
    past = mj.Treatments({"spray[south]": record})
    fit = mj.fit(
        Towns(), counts, observe="cases[south]", free=["contact[1]"], control=past, **options
    )
    past = mj.Treatments({"spray_south": record})
    other = mj.fit(
        Written(), counts, observe="cases_south", free=["second"], control=past, **options
    )
    same(reloaded(fit, tmp_path).intervals().iloc[:, :3], other.intervals().iloc[:, :3], 1e-6)

    def final(model):
        return mj.simulate(model, [40.0]).values[0, 1]

    swept = mj.sweep(final, Towns(), {"initial.ill[south]": [0, 5.0]}, progress=False)
    same(
        swept["final"],
        [mj.simulate(Written(initial={"south": s}), DAYS)["south"][-1] for s in (0, 5)],
        1e-6,
    )


def test_analyses_agree(tmp_path):
    assert mj.persistence(Towns()).reproduction_number == pytest.approx(3.2)
    assert mj.critical_dose(Towns(), "spray").dose == pytest.approx(0.22)
    same(mj.equilibria(Towns())[-1]["ill"], mj.equilibria(Written())[-1].state[:2])
    same(mj.effective_number(Towns(), DAYS), mj.effective_number(Written(), DAYS))
    same(mj.elasticities(Towns()).to_frame()["elasticity"], [-1, 0.625, 0.375])
    diagram = mj.continuation(Towns(), "recovery", (0.05, 1))
    assert diagram.points["value"].item() == pytest.approx(0.32) and "ill[south]" in diagram.points
    season = mj.Seasonal(0.1, 0.05, 30)
    orbit = reloaded(mj.periodic_orbit(Towns(recovery=season)), tmp_path)
    same(orbit.trajectory().values, mj.periodic_orbit(Written(recovery=season)).trajectory().values)
    for result in (diagram, orbit):
        assert mj.plot(result).axes[0].lines and str(result)
    plt.close("all")


def test_plans_agree_and_say_where_to_treat(tmp_path):
    options = {"schedule": mj.Pulses(40, every=10), "constraints": mj.Budget(3)}
    plan = mj.optimal_control(Towns(), cost=mj.LinearCost(cases=1), **options)
    other = mj.optimal_control(
        Written(), cost=mj.LinearCost(cases_north=1, cases_south=1), **options
    )
    same(plan.to_frame()["dose"].round(5), other.to_frame()["dose"].round(5))
    plan = reloaded(plan, tmp_path)
    assert set(plan.to_frame()["control"]) == {"spray[north]", "spray[south]"}
    assert mj.simulate(Towns(), [40], plan)["cases"].sum() == pytest.approx(plan.cost, rel=1e-5)
    for kind in ("plan", "doses", "states", "costates"):
        assert mj.plot(plan, kind).axes[0].lines
    plt.close("all")


def test_forecasts_agree():
    mean = mj.simulate(Written(), np.arange(1.0, 31))["south"]
    counts = pd.Series(np.random.default_rng(1).poisson(5 * mean + 1), np.arange(1.0, 31))
    options = {"horizon": 2, "drift": "recovery", "free": {}, "harmonics": 0, "paths": 200}
    ahead = mj.forecast(Towns(), counts, observe="ill[south]", **options)
    other = mj.forecast(Written(), counts, observe="south", **options)
    same(ahead.filtered, other.filtered, 1e-3)
    same(ahead.quantiles, other.quantiles, 0.03)


MANY = {"contact": 0.4, "initial": {"ill": np.ones(400)}}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Towns(initial={"carriers": [1, 2]}), "initial.carriers must be one number"),
        (lambda: Towns().replace({"initial.ill": [1, 2, 3]}), r"has the shape \(2,\)"),
        (lambda: mj.simulate(Towns(initial={"ill": np.ones(3)}), [1]), r"mistake in Towns.*shapes"),
        (lambda: mj.simulate(Towns(), [1], {"spray": [1, 0, 0]}), r"spray has the shape \(2,\)"),
        (lambda: mj.simulate(Towns(), [1], {"spray": [0, 2]}), "between 0 and 1"),
        (lambda: mj.simulate(Towns(), [1], {"spray[east]": 1}), "Unknown control"),
        (lambda: mj.fit(Towns(), pd.Series(DAYS), observe="ill", free="recovery"), "is an array"),
        (lambda: mj.equilibria(Towns(**MANY)), "at most 40 states"),
        (lambda: mj.periodic_orbit(Towns(**MANY)), "at most 300 states"),
    ],
)
def test_wrong_shapes_and_hopeless_sizes_are_named(call, words):
    with pytest.raises(mj.MosquitoJaxError, match=words):
        call()


@pytest.mark.quick
def test_a_series_is_read_by_its_labels_in_any_order():
    contact, ill = pd.Series({"south": 0.1, "north": 0.7}), pd.Series({"south": 1.0, "north": 3.0})
    built = Towns(contact=contact, initial={"ill": ill})
    for model in (built, Towns().replace({"contact": contact, "initial": {"ill": ill}})):
        assert [*model.contact, *model.initial_state] == [0.7, 0.1, 3, 1, 0.1]
    runs = [mj.simulate(built, DAYS, {"spray": doses}) for doses in (contact, np.array([0.7, 0.1]))]
    assert np.array_equal(runs[0].values, runs[1].values)
    costs = [mj.LinearCost(ill=weights) for weights in (contact, np.array([0.7, 0.1]))]
    by_label, in_order = (mj.control_cost(built, None, 10, cost=cost) for cost in costs)
    assert by_label == pytest.approx(in_order)
    with pytest.raises(mj.MosquitoJaxError, match="but not 'south'"):
        Towns(contact=contact.rename({"south": "South"}))
