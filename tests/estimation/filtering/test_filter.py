"""The filter, the reports and the scores, against answers worked out another way."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mosquitojax as mj
from mosquitojax.estimation.filtering.kalman import Rows, run_filter
from mosquitojax.estimation.filtering.reports import Counts, Readings
from mosquitojax.estimation.filtering.state_space import QUIET, StateSpace
from mosquitojax.forcings.cycles import AnnualCycle
from mosquitojax.forecasting import LEVELS, defaults, weighted_interval_score
from mosquitojax.forecasting.baselines import Baselines, normal_log_score, restore
from mosquitojax.forecasting.paths import sample_signals
from mosquitojax.forecasting.timeline import Timeline, one_series
from mosquitojax.forecasting.trained import Members


class Anomaly(mj.Model):
    states = {"level": 0.0}
    non_negative = False
    decay: mj.Parameter = mj.parameter(0.3)

    def rates(self, t, x, u):
        return {"level": -self.decay * x.level}


class Flu(mj.Model):
    states = {"well": 990.0, "ill": 10.0}
    reproducing = ("ill",)
    recovery: mj.Parameter = mj.parameter(0.2)
    contact: mj.Parameter = mj.parameter(3e-4)

    def new_terms(self, t, x, u):
        return {"ill": self.contact * x.well * x.ill}

    def rates(self, t, x, u):
        net = self.new_terms(t, x, u)["ill"] - self.recovery * x.ill
        return [-net, net]

    @mj.output
    def everyone(self, t, x, u):
        return sum(x)


def test_on_a_linear_model_the_filter_and_the_paths_are_exact():
    settings = QUIET | {"scale": [1], "report_noise": [0.4], "shock_size": 0.7}
    settings |= {"start_spread": 0.5, "first_shock": 2}
    cycle = AnnualCycle(0.3, 0.0, np.zeros(1), np.zeros(1), 52.0, (0, np.inf))
    space = StateSpace(
        Anomaly(decay=cycle),
        {name: np.asarray(value, float) for name, value in settings.items()},
        (Readings(np.asarray(1.0)),),
        *(np.asarray(1.0), np.ones(1), np.ones(1), None),
        *(mj.solvers.RK4(1), ("level",), "decay", 8),
    )
    random, count, kept = np.random.default_rng(0), 300, np.exp(-0.3)
    values = np.where(random.random(count) < 0.2, np.nan, random.normal(size=count))
    found = run_filter(space, Rows.of(np.arange(count + 1.0), values))

    ages = np.arange(1, count + 6)[:, None] - np.arange(count + 5)
    effects = np.where(ages > 0, kept**ages, 0)
    joint = 0.7**2 * effects @ effects.T + 4.25 * np.outer(effects[:, 0], effects[:, 0])
    seen = np.flatnonzero(~np.isnan(values))
    reported = joint[np.ix_(seen, seen)] + 0.4**2 * np.eye(seen.size)
    exact = stats.multivariate_normal(cov=reported).logpdf(values[seen])
    assert found.log_likelihood.sum() == pytest.approx(exact, rel=1e-7)

    gains = np.linalg.solve(reported, joint[seen, count:]).T
    variances = np.diag(joint[count:, count:] - gains @ joint[seen, count:])
    edges = count + np.arange(6.0)
    known = Members(np.zeros((1, 0)), ())
    beliefs = found.mean[-1:], found.covariance[-1:]
    signals = sample_signals(space, known, beliefs, edges, 40000, random)[0]
    np.testing.assert_allclose(signals.mean(axis=1), gains @ values[seen], atol=1e-6)
    np.testing.assert_allclose(signals.var(axis=1), variances * 25 / 23, rtol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_count_updates_the_signal_as_bayes_rule_does(seed):
    random = np.random.default_rng(seed)
    mean, spread, noise = random.uniform(-2, 2 + seed), *random.uniform(0.05, 0.8, 2)
    count = float(random.poisson(np.exp(random.normal(mean, spread)))) if seed else 0.0
    signals = np.linspace(mean - 9 * spread, mean + 9 * spread, 20001)
    weights = stats.norm.pdf(signals, mean, spread) * sum(
        share * stats.nbinom.pmf(count, size, size / (size + np.exp(signals)))
        for share, size in ((1 - 2e-4, noise**-2), (2e-4, 1 / (1 + noise**2)))
    )
    total = integrate.trapezoid(weights, signals)
    centre = np.average(signals, weights=weights)
    expected = np.log(total), centre, np.average((signals - centre) ** 2, weights=weights)
    found = jax.jit(Counts.update)(Counts(np.asarray(1.0)), count, mean, spread**2, noise)
    np.testing.assert_allclose(found[:3], expected, rtol=3e-3, atol=1e-3)
    # The same count from four times the effort, on a quarter of the mosquitoes.
    given = count / 4, mean - np.log(4), spread**2, noise, 4.0
    found = np.array(jax.jit(Counts.update)(Counts(np.asarray(1.0)), *given)[:3])
    np.testing.assert_allclose(found + np.log([1 / 4, 4, 1]), expected, rtol=3e-3, atol=1e-3)


def test_log_scores_are_probabilities_of_what_is_drawn():
    counts, random, values = Counts(np.asarray(1.0)), np.random.default_rng(0), np.arange(900.0)
    signals = random.normal(1, 0.5, 200)
    chances = np.exp(counts.log_score(values, np.tile(signals, (900, 1)), 0.3))
    drawn = counts.draw(np.tile(signals, 1000), 0.3, random).astype(int)
    np.testing.assert_allclose(np.bincount(drawn, minlength=900) / drawn.size, chances, atol=3e-3)
    normal = np.exp(normal_log_score(counts, values, 1.0, 0.8))
    drawn = restore(counts, random.normal(1.0, 0.8, 200_000)).astype(int)
    np.testing.assert_allclose(np.bincount(drawn, minlength=900) / drawn.size, normal, atol=3e-3)
    assert [chances.sum(), normal.sum()] == pytest.approx([1, 1])
    assert np.isfinite(normal_log_score(counts, 1e6, 0.0, 0.1))


def test_the_weighted_interval_score_is_brachers():
    random = np.random.default_rng(0)
    quantiles, truth = np.sort(random.gamma(2, 5, (50, 23))), random.gamma(1, 10, 50)
    total = np.abs(truth - quantiles[:, 11]) / 2
    for k, level in enumerate(LEVELS[:11]):
        low, high = quantiles[:, k], quantiles[:, -1 - k]
        total += level * (high - low) + (low - truth).clip(0) + (truth - high).clip(0)
    np.testing.assert_allclose(weighted_interval_score(quantiles, truth), total / 11.5)


def test_baselines_recover_the_processes_that_they_describe():
    random, years, origins = np.random.default_rng(0), np.arange(5200) / 52, np.arange(5000, 5100)
    season, noise, memory = np.sin(2 * np.pi * years), random.normal(0, 0.2, 5200), np.zeros(5200)
    for row in range(1, 5200):
        memory[row] = 0.8 * memory[row - 1] + noise[row]

    def baselines(values):
        return Baselines(values, years, 1 / 52, 5000)

    mean, deviation = baselines(noise.cumsum()).persistence(origins, 4)
    assert (mean == noise.cumsum()[origins]).all() and deviation == pytest.approx(0.4, rel=0.05)
    mean, deviation = baselines(season + noise).climatology(origins, 7)
    np.testing.assert_allclose(mean, season[origins + 7], atol=0.05)
    mean, deviation = baselines(season + memory).autoregression(origins, 2)
    np.testing.assert_allclose(mean, season[origins + 2] + 0.64 * memory[origins], atol=0.05)
    assert deviation == pytest.approx(0.2 * np.hypot(1, 0.8), rel=0.05)
    short = Baselines(season[:20], years[:20], 1 / 52, 9)
    for method in (short.persistence, short.climatology, short.autoregression):
        assert all(np.isfinite(part).all() for part in method(np.arange(9, 20), 30))


@pytest.mark.parametrize(
    ("frequency", "name"), [("D", "day"), ("W", "week"), ("MS", "month"), ("ME", "month")]
)
def test_the_calendar_is_followed_into_gaps_and_onward(frequency, name):
    dates = pd.date_range("2019-01-01", periods=40, freq=frequency)
    series = one_series(pd.Series(1.0, dates[:30].delete([4, 5, 17])[::-1]))
    timeline = Timeline.of(series.index, "week", None)
    assert timeline.period_name == name
    assert list(timeline.with_gaps(series).index) == list(dates[:30])
    assert list(timeline.ahead(dates[29], 10)) == list(dates[30:])


@pytest.mark.parametrize(
    ("kind", "observe", "drift"),
    [
        (mj.models.DengueIR, "incidence", "transmission"),
        (Flu, "ill", "contact"),
        (mj.models.IndoorOutdoor, "total", "egg_laying"),
        (mj.models.ThermalDengue, "incidence", "biting_scale"),
    ],
)
def test_default_choices(kind, observe, drift):
    assert defaults.choose_observed(kind(), None, "cases") == observe
    assert defaults.choose_drift(kind(), None, observe, 0.0) == drift
