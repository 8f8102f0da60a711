import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mosquitojax as mj
from mosquitojax.estimation.problem.statement import build_statement
from mosquitojax.estimation.uncertainty.wald import curvature_of


def test_profile_limits_are_where_the_f_test_rejects(logistic):
    data = logistic.noisy(spread=15)
    fit = logistic.fit(data)

    def lost(growth):
        squares = optimize.minimize_scalar(
            lambda k: np.sum((logistic.curve(growth, k) - data) ** 2), (90, 110)
        ).fun
        return 81 * np.log(squares / np.sum((fit.predicted - data) ** 2))

    row = fit.intervals("profile", level=0.9).loc["growth"]
    np.testing.assert_allclose(
        [lost(row["lower"]), lost(row["upper"])],
        81 * np.log1p(stats.f.ppf(0.9, 1, 79) / 79),
        rtol=2e-3,
    )
    assert row["verdict"] == "closed"


def test_early_growth_leaves_the_capacity_open_above(logistic):
    days = logistic.days / 20
    data = pd.Series(logistic.curve(days=days) + np.random.default_rng(1).normal(0, 0.1, 81), days)
    fit = logistic.fit(data, free={"growth": (0, 1), "capacity": (6, 1e7)})
    row = fit.intervals("profile").loc["capacity"]
    assert (row["verdict"], row["upper"]) == ("open on one side", 1e7)
    assert 6 < row["lower"] < 100


def test_an_estimate_on_its_bound_says_so(logistic):
    fit = logistic.fit(free={"growth": (0, 0.295), "capacity": (20, 500)})
    assert fit.converged and fit.params["growth"] == 0.295
    assert fit.intervals()["verdict"].tolist() == ["at a bound", "determined"]
    assert fit.intervals("profile")["verdict"].tolist() == ["at a bound", "closed"]
    assert fit.draws(200)["growth"].max() <= 0.295


def test_a_profile_warns_of_a_better_optimum(logistic):
    good = logistic.fit()
    poor = dataclasses.replace(good, params=good.params | {"growth": 0.31})
    with pytest.warns(mj.MosquitoJaxWarning, match="better optimum"):
        better = poor.profiles("capacity").better
    assert logistic.fit(starts=better).params == pytest.approx(good.params, rel=1e-5)


def test_dengue_data_far_below_saturation_give_only_the_ratio():
    truth = mj.models.DengueIR(transmission=25.25, saturation=100, population=1e12)
    weeks = np.arange(60.0)
    data = pd.Series(114.701 * np.exp((0.2525 - 0.25 - 1 / 3120) * weeks), weeks, name="infectious")
    data += np.random.default_rng(0).normal(0, 1, 60)
    fit = mj.fit(truth, data, free={"transmission": (1e-2, 1e4), "saturation": (1, 1e3)})
    assert fit.converged
    assert fit.intervals()["verdict"].eq("not identified").all()
    assert fit.intervals("profile").loc["saturation", "verdict"] == "flat"
    assert "only transmission / saturation" in " ".join(str(fit).split())
    ratio, low, high = fit.interval_of(lambda model: model["transmission"] / model["saturation"])
    assert low < 0.2525 < high and high - low < 1e-3 * ratio
    with pytest.warns(mj.MosquitoJaxWarning, match="do not determine"):
        fit.draws(5)


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
@pytest.mark.parametrize("likelihood", ["gaussian", "negative_binomial"])
def test_intervals_cover_the_truth(logistic, likelihood):
    draw = logistic.noisy if likelihood == "gaussian" else logistic.counts
    covered = {"wald": [], "profile": []}
    for seed in range(60):
        fit = logistic.fit(draw(seed), likelihood=likelihood)
        tables = {"wald": fit.intervals(), "profile": fit.profiles("growth").intervals}
        for method, table in tables.items():
            covered[method].append(
                table.loc["growth", "lower"] < 0.3 < table.loc["growth", "upper"]
            )
    # 52 or fewer of 60 has a chance of 1% at a true 95%.
    assert sum(covered["wald"]) > 52 and sum(covered["profile"]) > 52


def test_the_bootstrap_and_the_draws_spread_as_the_covariance_says(logistic):
    fit = logistic.fit()
    np.testing.assert_allclose(fit.bootstrap(300).std(), np.diag(fit.covariance) ** 0.5, rtol=0.15)
    np.testing.assert_allclose(fit.draws(4000).cov(), fit.covariance, rtol=0.15)
    pd.testing.assert_frame_equal(fit.bootstrap(4, seed=1), fit.bootstrap(4, seed=1))
    table = fit.intervals("bootstrap", count=200)
    np.testing.assert_allclose(
        table[["lower", "upper"]], fit.intervals()[["lower", "upper"]], rtol=5e-3
    )


def test_the_interval_of_a_product_follows_the_delta_method(logistic):
    fit = logistic.fit()
    estimate, low, high = fit.interval_of(lambda model: model["growth"] * model["capacity"])
    gradient = np.array([fit.params["capacity"], fit.params["growth"]])
    reach = stats.t.ppf(0.975, 79) * (gradient @ fit.covariance.to_numpy() @ gradient) ** 0.5
    np.testing.assert_allclose([low, high], [estimate - reach, estimate + reach])


@pytest.mark.parametrize("likelihood", ["gaussian", "negative_binomial"])
def test_prediction_bands_hold_new_data(logistic, likelihood):
    draw = logistic.noisy if likelihood == "gaussian" else logistic.counts
    shares = []
    for seed in range(20):
        bands = logistic.fit(draw(seed), likelihood=likelihood).predict()
        shares.append(draw(100 + seed).between(bands["lower"], bands["upper"]).mean())
    assert 0.92 < np.mean(shares) < 0.975


def test_predictions_at_other_times(logistic):
    fit = logistic.fit()
    bands = fit.predict([60.0, 10.0])
    np.testing.assert_allclose(
        bands["predicted"], logistic.curve(*fit.params.values(), np.array([60, 10])), rtol=1e-6
    )
    np.testing.assert_allclose(bands.loc[10.0], fit.predict().loc[10.0], rtol=1e-6)


def test_correlated_residuals_are_warned_of(logistic):
    with pytest.warns(mj.MosquitoJaxWarning, match="too narrow"):
        fit = logistic.fit(logistic.noisy(spread=1) + 5 * np.sin(logistic.days))
    assert "too narrow" in " ".join(str(fit).split())


def test_a_loaded_fit_gives_the_same_intervals(logistic, tmp_path):
    fit = logistic.fit(logistic.counts(), likelihood="negative_binomial")
    mj.save([fit, fit.profiles("growth")], tmp_path / "fit.json")
    loaded, profiles = mj.load(tmp_path / "fit.json", classes=[logistic.model])
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.profiles("growth").intervals, profiles.intervals)


class Inflow(mj.Model):
    states = {"adults": 1.0}
    arrivals: mj.Parameter = mj.parameter(1.0)

    def rates(self, t, x, u):
        return [self.arrivals]


def test_a_first_count_of_zero_does_not_pin_the_initial_state():
    counts = pd.Series([0, 1, 7, 10, 17, 21, 22, 33], np.arange(8.0))
    fit = mj.fit(Inflow(), counts, free=["arrivals", "initial.adults"], likelihood="poisson")
    wald, profile = (fit.intervals(kind).loc["initial.adults"] for kind in ("wald", "profile"))
    assert fit.converged and wald["verdict"] == "at a bound"
    assert profile["upper"] < wald["upper"] < 3 * profile["upper"]
    # A half-normal keeps 0.6 of the spread.
    assert fit.draws(2000)["initial.adults"].std() > 0.5 * fit.covariance.iloc[1, 1] ** 0.5


@pytest.mark.quick
@pytest.mark.parametrize("bounds", [(-np.pi, np.pi), (-3, 3)])
@pytest.mark.parametrize(("months", "verdict"), [(3, "determined"), (10, "not identified")])
def test_a_phase_is_determined_only_within_a_season(logistic, bounds, months, verdict):
    model, free = logistic.model(growth=mj.Seasonal(0.3, 0.1, 12)), {"growth.phase": bounds}
    problem = build_statement(model, logistic.counts(), free=free).prepare().problem
    error = months / 12 * np.pi / 1.96
    curvature = curvature_of(problem, {"growth.phase": 0.0}, np.array([[error**-2]]))
    assert curvature.intervals(0.95)["verdict"].item() == verdict
