import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mosquitojax as mj

WEEKS, SPRAYS = 100, np.array([150, 157, 164, 171, 500, 507, 514, 521])
OPTIONS = {
    "observe": "adults",
    "free": {"emergence": (1, 300), "kill": (0, 10)},
    "likelihood": "negative_binomial",
    "control": mj.Treatments({"spray": pd.Series(1.0, SPRAYS)}),
}


class Swamp(mj.Model):
    states = {"adults": 200}
    controls = {"spray": (0, 1)}
    emergence: mj.Parameter = mj.parameter(15.0)
    kill: mj.Parameter = mj.parameter(0.5)

    def rates(self, t, x, u):
        return {"adults": self.emergence - (0.1 + self.kill * u.spray) * x.adults}


def marsh(seed):
    """Solved exactly, a day at a time, with an emergence of 20 and a kill of 0.9."""
    random, kept = np.random.default_rng(seed), np.exp(-7 / 56)
    adults, drift, rows = 200.0, random.normal(0, 0.35), []
    for week in range(WEEKS):
        for day in range(7 * week, 7 * week + 7):
            death = 0.1 + 0.9 * (day in SPRAYS)
            level = 20 * np.exp(drift) / death
            adults = level + (adults - level) * np.exp(-death)
        rows.append((random.negative_binomial(20, 20 / (20 + adults)), adults, 20 * np.exp(drift)))
        drift = kept * drift + random.normal(0, 0.35 * np.sqrt(1 - kept**2))
    return pd.DataFrame(rows, 7.0 * np.arange(1, WEEKS + 1), ["count", "adults", "emergence"])


@pytest.fixture(scope="module")
def fit():
    return mj.fit(Swamp(), marsh(0)["count"], drift="emergence", **OPTIONS)


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
def test_intervals_hold_the_truth_with_drift_and_not_without():
    held = {}
    for drift in ("emergence", None):
        tables = [
            mj.fit(Swamp(), marsh(k)["count"], drift=drift, **OPTIONS).intervals()
            for k in range(20)
        ]
        held[drift] = np.mean(
            [(t["lower"][:2] < [20, 0.9]) & (t["upper"][:2] > [20, 0.9]) for t in tables], 0
        )
    assert min(held["emergence"]) >= 0.8 and held[None][0] <= 0.7


def test_the_warning_about_correlated_residuals_names_the_remedy(fit):
    with pytest.warns(mj.MosquitoJaxWarning, match="drift="):
        mj.fit(Swamp(), fit.data, **OPTIONS)
    assert fit.converged and abs(fit.residuals.autocorr()) < 0.2 and 0.8 < fit.residuals.std() < 1.2


@pytest.mark.parametrize("name", ["adults", "emergence"])
def test_the_bands_follow_what_was_hidden(fit, name):
    bands, truth = fit.through_time()[name], marsh(0)[name]
    assert truth.between(bands["lower"], bands["upper"]).mean() > 0.85
    assert np.log(bands["estimate"] / truth).std() < 0.7 * np.log(truth).std()


def test_effort_and_uneven_times_cost_only_precision(fit):
    random, truth = np.random.default_rng(1), marsh(0)["adults"].sample(70, random_state=0)
    effort = pd.Series(random.uniform(0.05, 0.5, 70), truth.index)
    counts = pd.Series(random.negative_binomial(20, 20 / (20 + effort * truth)), truth.index)
    table = mj.fit(Swamp(), counts, effort=effort, drift="emergence", **OPTIONS).intervals()
    assert table["estimate"]["emergence"] == pytest.approx(fit.params["emergence"], rel=0.12)
    assert table["lower"]["kill"] < 0.9 < table["upper"]["kill"]


def test_two_series_with_gaps_have_the_likelihood_of_a_gaussian_process():
    class Level(mj.Model):
        states = {"x": 0}
        non_negative = False
        inflow: mj.Parameter = mj.parameter(1.0)

        def rates(self, t, x, u):
            return {"x": self.inflow}

    random, times = np.random.default_rng(0), np.arange(1.0, 31)
    data = pd.DataFrame(times[:, None] + random.normal(0, [0.3, 0.6], (30, 2)), times, ["a", "b"])
    data.iloc[::3, 0] = data.iloc[10:15, 1] = np.nan
    found = mj.fit(Level(), data, observe=["x", "x"], free={"inflow": (0.1, 5)}, drift="inflow")
    # The drift is small, so x is nearly linear in it.
    inflow, size, memory = (found.params[name] for name in ("inflow", "drift_size", "drift_memory"))
    drift = (inflow * size) ** 2 * np.exp(-np.abs(times[:, None] - times) / memory)
    covariance = np.tile(drift.cumsum(0).cumsum(1), (2, 2)) + np.diag(
        np.diag(found.noise).repeat(30)
    )
    values = data.to_numpy().T.ravel()
    seen = ~np.isnan(values)
    exact = stats.multivariate_normal(np.tile(inflow * times, 2)[seen], covariance[seen][:, seen])
    assert found.log_likelihood == pytest.approx(exact.logpdf(values[seen]), abs=0.1)


def test_a_saved_fit_plans_from_where_the_data_end_and_in_their_units(fit, tmp_path):
    mj.save(fit, tmp_path / "fit.json")
    opened = mj.load(tmp_path / "fit.json")
    assert str(opened) == str(fit) and mj.plot(opened, "drift").axes
    cost = [mj.LinearCost({"adults": 1}), mj.QuadraticCost({"spray": 2000})]
    plan = mj.optimal_control(opened, mj.Pulses(horizon=28, every=7), cost=cost)
    last, level = fit.through_time()["adults", "estimate"].iloc[-1], 10 * fit.params["emergence"]
    assert plan.start == 7 * WEEKS and plan.trajectory["adults"][0] == pytest.approx(last)
    untreated = level + (last - level) * -np.expm1(-2.8) / 2.8
    assert plan.effect.table["estimate"]["no control"] == pytest.approx(untreated, rel=1e-4)
    estimate, lower, upper = plan.effect.table.loc["averted"]
    assert 0 < lower < estimate < upper and plan.effect.assumed == ()
    mj.save(plan, tmp_path / "plan.json")
    assert str(mj.load(tmp_path / "plan.json")) == str(plan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": "emergance"}, "emergence"),
        ({"penalty": lambda model: model.kill}, "Use priors"),
        ({"observe": lambda run: run["adults"]}, "by name"),
        ({"solver": mj.solvers.Stiff()}, "fixed step"),
    ],
)
def test_what_drift_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.fit(Swamp(), marsh(0)["count"], **OPTIONS | {"drift": "emergence"} | options)
