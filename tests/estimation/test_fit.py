import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, stats

import mosquitojax as mj
from mosquitojax.estimation.problem.reporting_intervals import reporting_intervals
from mosquitojax.studies.recovery import FREE, START


def best_of(cost, start):
    found = optimize.minimize(
        cost, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    )
    return found.x, -found.fun


def values(fit):
    return np.array(list(fit.params.values()))


def test_estimates_and_covariance_match_curve_fit(logistic):
    data = logistic.noisy()
    fit = logistic.fit(data)
    exact, covariance = optimize.curve_fit(
        lambda t, r, k: logistic.curve(r, k, t), logistic.days, data, [0.2, 150], xtol=1e-14
    )
    np.testing.assert_allclose(values(fit), exact, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    errors = data - logistic.curve(*exact)
    assert fit.log_likelihood == pytest.approx(
        stats.norm.logpdf(errors, 0, errors.pow(2).mean() ** 0.5).sum()
    )
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    assert fit.r_squared == pytest.approx(1 - errors.pow(2).sum() / (data.var() * 80))
    np.testing.assert_allclose(fit.predicted, logistic.curve(*exact), rtol=1e-5)
    assert fit.converged
    assert fit.model["growth"] == fit.params["growth"]


def test_a_second_fit_of_the_same_shape_compiles_nothing(logistic, compilations):
    logistic.fit()
    compilations.clear()
    other = logistic.noisy(5).set_axis(logistic.days * 0.9).mask(lambda s: s.index > 30)
    bounds = {"growth": (1e-4, 2), "capacity": (1, 1e4)}
    fit = logistic.fit(
        other, logistic.model(growth=0.5, initial={"adults": 5.1}), free=bounds, starts=5
    )
    fit.intervals("profile")
    fit.bootstrap(3)
    assert compilations == []


def test_data_without_noise_converge_with_no_warning(logistic):
    fit = logistic.fit(pd.Series(logistic.curve(), logistic.days), observe="adults")
    np.testing.assert_allclose(values(fit), [0.3, 100], rtol=1e-7)
    assert fit.converged


def test_order_gaps_and_repeats_are_taken_as_they_are(logistic):
    random = np.random.default_rng(1)
    days = random.choice(random.uniform(1, 40, 50), 81)
    data = pd.Series(logistic.curve(days=days) + random.normal(0, 2, 81), days, name="adults")
    data.iloc[::7] = np.nan
    fit, seen = logistic.fit(data), data.dropna()
    exact = optimize.curve_fit(
        lambda t, r, k: logistic.curve(r, k, t), seen.index, seen, [0.2, 150]
    )[0]
    np.testing.assert_allclose(values(fit), exact, rtol=1e-5)
    np.testing.assert_allclose(fit.predicted, logistic.curve(*exact, days), rtol=1e-5)
    assert fit.n_observations == len(seen)


def test_dates_count_from_the_first_or_from_the_origin(logistic):
    data, first = logistic.noisy(), pd.Timestamp("2024-02-20")
    dated = data.set_axis(first + pd.to_timedelta(logistic.days, unit="D"))
    assert logistic.fit(dated.iloc[::-1]).params == pytest.approx(logistic.fit(data).params)
    later = logistic.fit(dated.shift(6, freq="h"), origin=first)
    assert later.params == pytest.approx(logistic.fit(data.set_axis(logistic.days + 0.25)).params)
    assert later.origin == first


def test_poisson_with_a_scale_and_known_effort(logistic):
    random = np.random.default_rng(2)
    nights = random.integers(1, 9, 81)
    data = pd.Series(random.poisson(0.05 * nights * logistic.curve()), logistic.days)
    fit = logistic.fit(data, likelihood="poisson", scale=True, effort=nights)
    exact, best = best_of(
        lambda x: -stats.poisson.logpmf(data, x[2] * nights * logistic.curve(*x[:2])).sum(),
        [0.3, 100, 0.05],
    )
    np.testing.assert_allclose(values(fit), exact, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)


def test_a_table_of_count_and_effort_is_fitted_whole(logistic):
    random = np.random.default_rng(2)
    nights = pd.Series(random.integers(1, 9, 81), logistic.days)
    count = pd.Series(random.poisson(0.05 * nights * logistic.curve()), logistic.days)
    traps = pd.DataFrame({"count": count, "effort": nights})
    options = {"likelihood": "poisson", "scale": True}
    apart = logistic.fit(count, effort=nights, **options).params
    assert logistic.fit(traps, **options).params == pytest.approx(apart)
    with pytest.raises(mj.MosquitoJaxError, match="Leave out effort="):
        logistic.fit(traps, effort=nights)

    zones = pd.concat({"a": traps, "b": traps * [1, 2]}, axis=1).swaplevel(axis=1)
    fits = mj.fit_each(logistic.model(), zones, free=logistic.free, **options)
    assert fits["a"].params == pytest.approx(apart, rel=1e-4)
    assert fits["b"].params == pytest.approx(apart | {"scale": apart["scale"] / 2}, rel=1e-4)


def test_negative_binomial_fits_its_dispersion(logistic):
    data = logistic.counts()
    fit = logistic.fit(data, likelihood="negative-binomial")
    exact, best = best_of(
        lambda x: -stats.nbinom.logpmf(data, x[2], x[2] / (x[2] + logistic.curve(*x[:2]))).sum(),
        [0.3, 100, 8],
    )
    np.testing.assert_allclose(values(fit), exact, rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)


def test_counts_with_no_extra_variation_still_converge(logistic):
    data = pd.Series(np.random.default_rng(0).binomial(200, logistic.curve() / 200), logistic.days)
    fit = logistic.fit(data, likelihood="negative_binomial")
    assert fit.converged
    assert fit.intervals().loc["dispersion", "verdict"] != "determined"


def test_log_normal_is_least_squares_on_logs(logistic):
    data = np.exp(logistic.noisy(spread=0.2) - logistic.curve()) * logistic.curve()
    fit = logistic.fit(data, likelihood="log_normal")
    exact, best = best_of(
        lambda x: -stats.lognorm.logpdf(data, x[2], scale=logistic.curve(*x[:2])).sum(),
        [0.3, 100, 0.2],
    )
    np.testing.assert_allclose(values(fit), exact[:2], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("gaps", [False, True])
def test_several_series_have_their_full_covariance_profiled_out(logistic, gaps):
    noise = np.random.default_rng(3).multivariate_normal([0, 0], [[9, 1.2], [1.2, 0.25]], 81)
    data = (
        pd.DataFrame({"all": logistic.curve(), "root": logistic.curve() ** 0.5}, logistic.days)
        + noise
    )
    if gaps:
        data.iloc[::3, 0], data.iloc[1::5, 1] = np.nan, np.nan
    given = {name: column.dropna() for name, column in data.items()}
    fit = logistic.fit(given, observe={"all": "adults", "root": lambda run: run["adults"] ** 0.5})

    def cost(x):
        mean, root = logistic.curve(*x[:2]), np.array([[x[2], 0], [x[3], x[4]]])
        errors, covariance = data.to_numpy() - np.c_[mean, mean**0.5], root @ root.T
        both = ~np.isnan(errors).any(axis=1)
        alone = stats.norm.logpdf(errors[~both], 0, np.diag(covariance) ** 0.5)
        return -stats.multivariate_normal.logpdf(errors[both], cov=covariance).sum() - np.nansum(
            alone
        )

    exact, best = best_of(cost, [0.3, 100, 3, 0.4, 0.3])
    np.testing.assert_allclose(values(fit), exact[:2], rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)


class Importation(mj.Model):
    states = {"infectious": 0.0}
    time_unit = "week"
    arrivals: mj.Parameter = mj.parameter(mj.Seasonal(2e-6, 1e-6, 20.0))
    people: mj.Parameter = mj.parameter(3e6)

    def rates(self, t, x, u):
        return [self.arrivals * self.people - x.infectious]

    @mj.output(accumulated=True)
    def cases(self, t, x, u):
        return self.arrivals * self.people


def imported_cases(start, end, mean=4e-6, amplitude=3e-6, phase=3.0):
    def total(t):
        return 3e6 * (mean * t + amplitude * 20 / np.pi / 2 * np.sin(np.pi * t / 10 - phase))

    return total(end) - total(start)


CYCLE = {
    "arrivals.mean": (1e-9, 1),
    "arrivals.amplitude": (0, 1e-4),
    "arrivals.phase": (-np.pi, np.pi),
}
WEEKS = np.delete(np.arange(44.0), [9, 10, 11, 30])


def test_accumulated_counts_cover_their_own_week_and_not_a_gap():
    counts = imported_cases(WEEKS, WEEKS + 1)
    dates = pd.Timestamp("2020-01-05") + pd.to_timedelta(7 * WEEKS, unit="D")
    start = Importation().replace({"arrivals.phase": -2.5})
    for index in (WEEKS + 1, dates):
        fit = mj.fit(start, pd.Series(counts, index, name="cases"), free=CYCLE)
        np.testing.assert_allclose(values(fit), [4e-6, 3e-6, 3.0], rtol=1e-6)
        assert fit.converged


def test_predictions_of_totals_keep_the_reporting_interval():
    fit = mj.fit(
        Importation(),
        pd.Series(imported_cases(WEEKS, WEEKS + 1), WEEKS + 1, name="cases"),
        free=CYCLE,
    )
    later = np.array([36.0, 50.0, 57.5])
    np.testing.assert_allclose(
        fit.predict(later)["predicted"], imported_cases(later - 1, later), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("dates", "widths"),
    [
        (["2022-05-02", "2022-05-09", "2022-05-16", "2023-05-04", "2023-05-11"], [7] * 5),
        (["2019-10", "2019-11", "2019-12", "2021-01", "2021-02"], [31, 30, 31, 31, 28]),
    ],
)
def test_an_off_season_is_no_reporting_interval(dates, widths):
    index = pd.DatetimeIndex(dates)
    days = (index - index[0]).days.to_numpy(float)
    start, end = reporting_intervals(index, days, days, "day")
    assert (end - start).tolist() == widths


def test_irregular_accumulated_counts_are_read_as_simulate_gives_them():
    ends = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, 40))
    data = pd.Series(imported_cases(np.r_[0, ends[:-1]], ends), ends, name="cases")
    fit = mj.fit(Importation(), data, free=CYCLE)
    np.testing.assert_allclose(values(fit), [4e-6, 3e-6, 3.0], rtol=1e-6)


def test_a_start_with_no_amplitude_and_the_wrong_phase_is_not_taken_for_an_optimum():
    data = pd.Series(imported_cases(WEEKS, WEEKS + 1), WEEKS + 1, name="cases")
    fit = mj.fit(Importation().replace({"arrivals.amplitude": 0}), data, free=CYCLE)
    np.testing.assert_allclose(values(fit), [4e-6, 3e-6, 3.0], rtol=1e-6)


def test_a_forcing_stays_in_its_range_where_the_data_pull_it_out():
    data = pd.Series(imported_cases(WEEKS, WEEKS + 1, amplitude=6e-6), WEEKS + 1, name="cases")
    with pytest.warns(mj.MosquitoJaxWarning) as caught:
        fit = mj.fit(Importation(), data, free=CYCLE, starts=4)
    exact, _ = best_of(
        lambda x: np.sum(
            (imported_cases(WEEKS, WEEKS + 1, x[0] / 1e6, x[0] / 1e6, x[1]) - data) ** 2
        ),
        [4, 3],
    )
    np.testing.assert_allclose(values(fit), [exact[0] / 1e6, exact[0] / 1e6, exact[1]], rtol=1e-4)
    assert fit.converged
    assert any("limit of a forcing" in str(item.message) for item in caught)
    fit.model.replace({})


class Explosion(mj.Model):
    states = {"x": 1.0}
    rate: float = 0.5
    unused: float = 1.0

    def rates(self, t, x, u):
        return [self.rate * x.x**2]


def test_starts_that_blow_up_are_survived_and_counted():
    days = np.linspace(0, 10, 30)
    data = pd.Series(1 / (1 - 0.05 * days) + np.random.default_rng(0).normal(0, 0.01, 30), days)
    with pytest.raises(mj.MosquitoJaxError, match="blew up"):
        mj.fit(Explosion(), data, free={"rate": (0, 1)})
    fit = mj.fit(Explosion(), data, free={"rate": (0, 1)}, starts=21)
    assert fit.params["rate"] == pytest.approx(0.05, abs=1e-3)
    assert fit.starts_at_best == 2
    assert "2 of 21 starts reached the best value, and 19 could not be solved" in " ".join(
        str(fit).split()
    )
    with pytest.warns(mj.MosquitoJaxWarning, match="did not converge"):
        idle = mj.fit(Explosion(rate=0.05), data, free={"unused": (0, 2)})
    assert not idle.converged


def test_stopping_early_is_not_converging(logistic):
    with pytest.warns(mj.MosquitoJaxWarning) as caught:
        assert not logistic.fit(iterations=1).converged
    assert "did not converge" in str(caught[0].message)


def test_a_step_that_is_too_long_is_reported(logistic):
    with pytest.warns(mj.MosquitoJaxWarning, match="too long"):
        logistic.fit(solver=mj.solvers.RK4(step=8.0))
    assert logistic.fit(solver=mj.solvers.RK4(step=0.25)).converged


@pytest.mark.parametrize(
    "method",
    [
        "ga",
        "lbfgs",
        "differential_evolution",
        mj.GeneticAlgorithm(generations=5, polish=True),
        optax.adam(0.02),
    ],
    ids=["ga", "lbfgs", "de", "polished", "adam"],
)
def test_every_method_reaches_the_same_optimum(logistic, method):
    fit = logistic.fit(method=method)
    np.testing.assert_allclose(values(fit), values(logistic.fit()), rtol=2e-4)
    assert fit.converged
    assert fit.history[-1] < fit.history[0]


def test_the_ga_fits_counts_and_says_when_it_is_short(logistic):
    options = {"data": logistic.counts(), "likelihood": "negative_binomial"}
    exact = logistic.fit(**options)
    np.testing.assert_allclose(
        values(logistic.fit(**options, method="ga")), values(exact), rtol=1e-3
    )
    with pytest.warns(mj.MosquitoJaxWarning) as caught:
        assert not logistic.fit(**options, method="ga", iterations=1).converged
    assert "did not converge" in str(caught[0].message)


def test_penalties_move_the_estimate_as_scipy_finds(logistic):
    data = logistic.noisy()
    penalty = [mj.Ridge(2e3, ["growth"]), mj.LogBarrier(50), lambda m: (m["capacity"] - 99) ** 2]
    fit = logistic.fit(data, likelihood="least_squares", penalty=penalty)

    def cost(x):
        barrier = np.log([x[0], 1 - x[0], x[1] - 20, 500 - x[1]]).sum()
        return (
            np.sum((logistic.curve(*x) - data) ** 2) / 2
            + 1e3 * x[0] ** 2
            - 50 * barrier
            + (x[1] - 99) ** 2
        )

    exact, best = best_of(cost, [0.3, 100])
    np.testing.assert_allclose(values(fit), exact, rtol=1e-5)
    assert fit.cost == pytest.approx(-best)


@pytest.mark.filterwarnings("ignore:The estimate lies on a constraint")
def test_an_inequality_constraint_is_met_exactly_or_refused(logistic):
    data = logistic.noisy()

    def slow(model):
        return 29.5 - model["growth"] * model["capacity"]

    fit = logistic.fit(data, logistic.model(growth=0.6), constraints=slow)
    exact, _ = best_of(lambda x: np.sum((logistic.curve(x[0], 29.5 / x[0]) - data) ** 2), [0.3])
    np.testing.assert_allclose(values(fit), [exact[0], 29.5 / exact[0]], rtol=1e-5)
    assert fit.converged and slow(fit.model) >= 0
    assert fit.intervals("profile")["verdict"].eq("closed").all()
    with pytest.raises(mj.MosquitoJaxError, match="meet the constraints"):
        logistic.fit(data, constraints=slow, free={"growth": (0.5, 1), "capacity": (90, 500)})


def test_each_column_is_fitted_and_a_bad_one_is_reported(logistic):
    table = pd.DataFrame({"north": logistic.noisy(1), "empty": np.nan, "south": logistic.noisy(2)})
    models = dict.fromkeys(table, logistic.model()) | {
        "south": logistic.model(initial={"adults": 4.8})
    }
    with pytest.warns(mj.MosquitoJaxWarning, match="no fit for empty"):
        fits = mj.fit_each(models, table, free=logistic.free, starts=2)
    for name in ("north", "south"):
        assert fits[name].params == pytest.approx(
            logistic.fit(table[name], models[name]).params, rel=1e-5
        )
    row = fits.to_frame().loc["empty"]
    assert np.isnan(row["growth"]) and "missing" in row["status"]


def test_methods_are_compared_from_the_same_starts(logistic):
    methods = {"scoring": "gradient", "short": mj.GeneticAlgorithm(generations=2)}
    found = mj.compare_methods(
        logistic.model(), logistic.noisy(), free=logistic.free, methods=methods
    )
    table = found.to_frame()
    assert table["converged"].tolist() == [3, 0]
    assert table.loc["scoring", "distance"] < 1e-3 < table.loc["short", "distance"]
    assert "scoring is the quickest" in str(found)


def test_the_log_likelihood_is_pure(logistic):
    data = logistic.counts()

    def ours(x):
        model = logistic.model(growth=x[0], capacity=x[1])
        return mj.log_likelihood(
            model, data, likelihood="negative_binomial", dispersion=x[2], scale=0.9
        )

    def exact(x):
        return stats.nbinom.logpmf(data, x[2], x[2] / (x[2] + 0.9 * logistic.curve(*x[:2]))).sum()

    points = np.array([[0.25, 90, 5], [0.4, 120, 9]])
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(ours)))(points)
    np.testing.assert_allclose(found, [exact(x) for x in points], rtol=1e-7)
    np.testing.assert_allclose(slopes[0], optimize.approx_fprime(points[0], exact, 1e-7), rtol=1e-4)


def test_the_published_recovery_experiment_has_its_standard_errors():
    fit = mj.fit(mj.models.IndoorOutdoor().replace(START), mj.studies.recovery_data(), free=FREE)
    errors = np.sqrt(np.diag(fit.covariance))
    np.testing.assert_allclose(errors, [0.0018, 0.0011], atol=1e-4)
    assert np.all(np.abs(values(fit) - [2, 0.4]) < 3 * errors)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.iloc[:0], {}, "empty"),
        (lambda d: d * np.nan, {}, "missing"),
        (lambda d: d.iloc[:2], {}, "too few"),
        (lambda d: d - 50, {"likelihood": "poisson"}, "negative"),
        (lambda d: d - 50, {"likelihood": "log_normal"}, "above 0"),
        (lambda d: d * 0, {}, "Every value is 0"),
        (lambda d: {"a": d, "b": d.iloc[:2]}, {}, "its own variance"),
        (lambda d: d.to_numpy(), {}, "pandas"),
        (lambda d: d.astype(str) + "x", {}, "must be numbers"),
        (lambda d: d.set_axis(d.index - 1), {}, "before"),
        (lambda d: d.set_axis(d.index.astype(str)), {}, "dates or numbers"),
        (lambda d: d * np.inf, {}, "infinite"),
        (None, {"free": {"growth": (1, 0)}}, "reversed"),
        (None, {"free": {"growth": (-1, 1)}}, "valid range"),
        (None, {"free": {"growth": 0.3}}, "low, high"),
        (None, {"free": {"grwoth": (0, 1)}}, "Did you mean 'growth'"),
        (None, {"free": {}}, "Nothing is free"),
        (None, {"free": ["growth"], "method": "ga"}, "finite bounds"),
        (None, {"observe": "adult"}, "Did you mean 'adults'"),
        (None, {"likelihood": "normal"}, "Unknown likelihood"),
        (None, {"method": "newton"}, "Unknown method"),
        (None, {"starts": 0}, "starts"),
        (None, {"starts": {"growth": 3}}, "outside its bounds"),
        (None, {"effort": np.zeros(81)}, "effort above 0"),
        (None, {"effort": [1, 2]}, "each row"),
        (None, {"scale": -1}, "scale must"),
        (None, {"origin": "2020-01-01"}, "dated data"),
        (None, {"penalty": 3}, "functions of the model"),
    ],
)
def test_bad_input_is_refused_with_its_cause(logistic, change, options, message):
    data = logistic.noisy()
    with pytest.raises(mj.MosquitoJaxError, match=message):
        logistic.fit(change(data) if change else data, **options)
