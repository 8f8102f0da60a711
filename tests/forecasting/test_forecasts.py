"""Forecasts and backtests of a model defined here. Most tests share one compiled filter."""

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.estimation.search.quasi_newton import FilterExpander
from mosquitojax.forecasting import LEVELS, forecaster
from mosquitojax.forecasting.forecaster import skip_warnings
from mosquitojax.forecasting.problem import Options, pose
from mosquitojax.forecasting.timeline import Timeline
from mosquitojax.reporting.plots import detached_plot, kinds_of


class ForecastColony(mj.Model):
    states = {"adults": 40.0}
    time_unit = "week"
    births: mj.Parameter = mj.parameter(0.5)
    crowding: mj.Parameter = mj.parameter(0.004)

    def rates(self, t, x, u):
        return {"adults": (self.births - 0.2 - self.crowding * x.adults) * x.adults}


class TwoPonds(mj.Model):
    states = {"north": 1.0, "south": 1.0}

    def rates(self, t, x, u):
        return [x.south - x.north, x.north - x.south]


def simulated_counts(weeks=400):
    """Births with a planted season and drift, solved here by Euler's method."""
    random, adults, drift, counts = np.random.default_rng(1), 40.0, 0.0, []
    for week in range(weeks):
        counts.append(random.poisson(adults * random.gamma(25, 1 / 25)))
        drift = 0.9 * drift + random.normal(0, 0.15 * np.sqrt(1 - 0.81))
        for t in week + np.arange(20) / 20:
            births = 0.5 * np.exp(0.4 * np.cos(2 * np.pi * t / 52.18) + drift)
            adults += (births - 0.2 - 0.004 * adults) * adults / 20
    return pd.Series(counts, pd.date_range("2010-01-03", periods=weeks, freq="W"), float, "traps")


COUNTS = simulated_counts()
START = COUNTS.index[250]


def backtest(data=COUNTS, **options):
    return mj.backtest(ForecastColony(), data, start=START, horizon=8, paths=500, **options)


def forecast(data=COUNTS[:250], model=None, **options):
    return mj.forecast(model or ForecastColony(), data, **{"horizon": 8, "paths": 500} | options)


@pytest.fixture(scope="module")
def scored():
    return backtest()


@pytest.fixture(scope="module")
def ahead():
    return forecast()


def test_planted_values_are_found(ahead):
    assert (ahead.observe, ahead.drift, ahead.converged) == ("adults", "births", True)
    assert ahead.params["report_noise"] == pytest.approx(0.2, abs=0.04)
    assert ahead.params["births.cosine[0]"] == pytest.approx(0.4, abs=0.12)
    assert ahead.params["births.sine[0]"] == pytest.approx(0, abs=0.12)


def test_the_likelihoods_gradient_matches_finite_differences():
    data, options = COUNTS[:250].mask(COUNTS[:250] > 150), Options(None, None, None, 2, True, None)
    problem = pose(ForecastColony(), data, None, options, data.index, 8).problem
    centre, spread = problem.unknowns.centre, problem.unknowns.precision**-0.5
    point = np.random.default_rng(0).normal(centre, 0.2 * spread)
    expand = FilterExpander(problem, point)
    differences = [
        (expand.cost(point + step) - expand.cost(point - step)) / 2e-6
        for step in 1e-6 * np.eye(point.size)
    ]
    np.testing.assert_allclose(expand(point).gradient, differences, rtol=1e-4, atol=1e-5)


def test_a_right_model_is_calibrated_and_beats_the_naive_baselines(scored):
    wis = scored.scores["wis"].groupby("method").mean()
    assert wis["model"] < 0.9 * wis[["persistence", "climatology"]].min()
    # These data are nearly a seasonal autoregression, so a week ahead that is near the limit.
    next_week = scored.scores["wis"].xs(1, level="horizon")
    assert next_week["model"] == pytest.approx(next_week["autoregression"], rel=0.02)
    np.testing.assert_allclose(scored.calibration["model"], scored.calibration.index, atol=0.1)
    four = scored.quantiles.xs(4, level="horizon")[:-4]
    assert scored.scores.loc[("model", 4), "forecasts"] == len(four) == 146
    errors = np.abs(four[0.5].to_numpy() - COUNTS[254:].to_numpy())
    assert scored.scores.loc[("model", 4), "absolute_error"] == pytest.approx(errors.mean())


def test_later_data_cannot_change_an_earlier_forecast(scored):
    cut = COUNTS.index[300]
    altered = COUNTS.where(COUNTS.index <= cut, COUNTS * 3.5 + 1).drop(COUNTS.index[301:330:2])
    for other in (backtest(altered), backtest(COUNTS[:301])):
        assert other.params == scored.params
        assert other.quantiles.loc[:cut].equals(scored.quantiles.loc[:cut])
    later = COUNTS.index[340:]
    assert not backtest(altered).quantiles.loc[later].equals(scored.quantiles.loc[later])


def test_same_targets_scores_every_later_value_once_at_each_horizon(scored):
    data = COUNTS[:290].drop(COUNTS.index[[260, 261]]).mask(lambda s: s.index == s.index[270])
    usual, same = backtest(data), backtest(data, same_targets=True)
    assert same.params == usual.params and same.quantiles.equals(usual.quantiles)
    assert (same.scores["forecasts"] == 37).all()
    weekly = data.asfreq("W")
    errors = [(weekly - weekly.ffill().shift(h)).abs()[START:].mean() for h in range(1, 9)]
    np.testing.assert_allclose(same.scores["absolute_error"]["persistence"], errors)
    assert "those same weeks" in str(same) and "those same weeks" not in str(scored)


@pytest.mark.filterwarnings("ignore:The annual cycle")
def test_same_targets_counts_skipped_periods_and_draws_a_short_backtest():
    found = backtest(COUNTS[:253].drop(COUNTS.index[10:247]), same_targets=True)
    assert (found.scores["forecasts"] == 3).all()
    axes = detached_plot(found, "rolling").axes[0]
    assert "2 weeks before" in axes.get_title(loc="left") + axes.get_title()
    assert axes.lines[-1].get_ydata() == found.quantiles[0.5][START, 2]


@pytest.mark.filterwarnings("ignore:The last value")
def test_same_targets_adds_forecasts_that_have_not_seen_their_targets():
    def first_forecasts(value):
        """Targets above every median give those medians away by their errors."""
        data = COUNTS[:252].mask(COUNTS.index[:252] >= START, value)
        errors = backtest(data, same_targets=True).scores["absolute_error"]
        return value - errors.drop(1, level="horizon")

    np.testing.assert_allclose(first_forecasts(500), first_forecasts(900))


def test_later_data_cannot_change_a_baseline():
    from mosquitojax.forecasting.baselines import Baselines

    values, years, origins = np.log1p(COUNTS.to_numpy()), np.arange(400) / 52, np.arange(250, 301)
    values[295:301] = np.nan
    both = [Baselines(v, years, 1 / 52, 250) for v in (values, values + (np.arange(400) > 300))]
    for name in ("persistence", "climatology", "autoregression"):
        np.testing.assert_equal(*(getattr(each, name)(origins, 5) for each in both))


def test_seasons_thresholds_and_the_hub_layout(ahead):
    assert ahead.quantiles.index[0] == START and ahead.paths.shape == (8, 500)
    assert (ahead.quantiles.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    season = ahead.season(COUNTS.index[240], COUNTS.index[253])
    whole = pd.concat([COUNTS[240:250], ahead.paths[7][:4]])
    assert tuple(season.loc[7]) == (whole.idxmax(), whole.max(), whole.sum())
    limit = ahead.quantiles[0.75].iloc[2]
    chances = ahead.chance_above(limit)
    assert chances["then"].iloc[2] == pytest.approx(0.25, abs=0.03)
    assert chances["by_then"].iloc[-1] == (ahead.season()["peak"] > limit).mean()
    with pytest.raises(mj.MosquitoJaxError, match="lengthen the horizon"):
        ahead.season(end="2030-01-01")
    rows = ahead.to_frame()
    assert list(rows) == [
        *("reference_date", "horizon", "output_type", "output_type_id", "value"),
        *("location", "target", "target_end_date"),
    ]
    assert tuple(rows.iloc[0, :4]) == (COUNTS.index[249], 1, "quantile", 0.01)
    assert tuple(rows["output_type_id"][:23]) == LEVELS and len(rows) == 8 * 23


def test_other_data_compile_nothing_and_seeds_repeat(ahead, compilations):
    assert forecast().paths.equals(ahead.paths)
    assert not forecast(seed=1).paths.equals(ahead.paths)
    forecast(COUNTS[5:200] * 2, ahead)
    assert compilations == []


def test_gaps_zeros_fractions_and_model_time(ahead):
    usual = ahead.quantiles[0.5].to_numpy()
    blank = COUNTS[:253].mask((np.arange(253) % 7 == 3) | (np.arange(253) >= 250))
    with pytest.warns(mj.MosquitoJaxWarning, match="no report for the last 3 weeks"):
        assert forecast(blank).quantiles.index[0] == COUNTS.index[253]
    holed = forecast(blank[:250])
    assert holed.quantiles.equals(forecast(blank.dropna()).quantiles)
    np.testing.assert_allclose(holed.quantiles[0.5], usual, rtol=0.2)
    np.testing.assert_allclose(forecast(COUNTS[:250] / 7).quantiles[0.5] * 7, usual, rtol=0.2)
    numbered = forecast(COUNTS[:250].reset_index(drop=True))
    assert numbered.quantiles.index[0] == 250 and (numbered.quantiles[0.5] == usual).all()
    assert forecast(COUNTS[:250] * 0).quantiles[0.9].max() == 0


def test_a_false_last_report_and_a_short_series_are_doubted(ahead):
    data = COUNTS[:250] * 20
    with pytest.warns(mj.MosquitoJaxWarning, match="last value, 0 at 2014-10-12"):
        found = forecast(data.mask(data.index == data.index[-1], 0))
    assert found.quantiles[0.5].iloc[0] > 5 * ahead.quantiles[0.5].iloc[0]
    with pytest.warns(mj.MosquitoJaxWarning, match="only 0.6 years"):
        forecast(COUNTS[:30])


@pytest.mark.parametrize(("kept", "first"), [(0, 225), (0, 240), (1, 230), (5, 230)])
def test_members_too_fast_for_the_step_do_not_wreck_a_backtest(kept, first):
    """So few values leave the rates so unsure that some make the usual step unstable."""
    rows = np.arange(280)
    data = COUNTS[:280].mask((rows >= kept) & (rows < first))
    for given in (data, data.dropna()):
        with pytest.warns(mj.MosquitoJaxWarning, match=r"learnt from only [01]\.\d years"):
            found = backtest(given)
        wis = found.scores["wis"]
        assert (wis["model"] < wis["persistence"]).all()
        assert found.quantiles[0.01].min() > 0 and found.quantiles[0.99].max() < 20 * data.max()


@pytest.mark.filterwarnings("ignore:The annual cycle")
def test_a_finer_step_leaves_earlier_forecasts_and_blanks_leave_the_baselines_alone():
    whole, early = backtest(COUNTS[225:280]), backtest(COUNTS[225:252])
    assert early.quantiles.equals(whole.quantiles[: len(early.quantiles)])
    blank = backtest(COUNTS[:280].mask(np.arange(280) < 225))
    np.testing.assert_allclose(blank.scores.drop("model"), whole.scores.drop("model"))


def test_a_step_that_fails_when_finer_too_is_refused_or_doubted(monkeypatch):
    monkeypatch.setattr(forecaster, "_REFINEMENT", 1)
    with pytest.raises(mj.MosquitoJaxError, match=r"became undefined.*shorter step"):
        backtest(COUNTS[225:280])
    monkeypatch.setattr(forecaster, "_MOST_PATHS_LOST", 1)
    with pytest.warns(mj.MosquitoJaxWarning) as doubts:
        backtest(COUNTS[225:280])
    assert "At 2015-01-04 a state fell below 0" in str(doubts[0].message)


def test_a_backtest_of_a_result_that_saw_the_answers_is_doubted(ahead):
    with pytest.warns(mj.MosquitoJaxWarning, match="flatters"):
        mj.backtest(ahead, COUNTS[:250], start=COUNTS.index[245], horizon=8, paths=500)


def test_skipped_zeros_and_longer_periods_are_doubted():
    def doubts(series):
        return " ".join(skip_warnings(series, Timeline.of(series.index, "week", None), True))

    rare = pd.Series(np.random.default_rng(0).poisson(1.5, 400), COUNTS.index)
    assert doubts(rare) == doubts(rare.drop(rare.index[::9])) == ""
    assert "never show 0" in doubts(rare[rare > 0])
    assert "more than a week apart" in doubts(pd.concat([COUNTS[:60:4], COUNTS[60:]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forecast(COUNTS[:5]), "at least 8"),
        (lambda: forecast(COUNTS * np.nan), "missing"),
        (lambda: forecast(COUNTS - 30), "counts amounts"),
        (lambda: forecast(pd.concat([COUNTS, COUNTS])), "several values at 2010-01-03"),
        (lambda: forecast(pd.concat([COUNTS, COUNTS], axis=1, keys=["a", "a"])), "same name"),
        (lambda: forecast(list(COUNTS)), "pandas"),
        (lambda: forecast(model=ForecastColony), "Did you mean"),
        (lambda: forecast(model=TwoPonds()), "observe="),
        (lambda: forecast(horizon=0), "horizon"),
        (lambda: forecast(observe="adult"), "adults"),
        (lambda: forecast(drift="birth"), "births"),
        (lambda: forecast(free={"crowding": (1, 0)}), "bounds"),
        (lambda: forecast(free={"crowding": (-1, 1)}), "0 or more"),
        (lambda: forecast(solver=mj.solvers.Stiff()), "fixed step"),
        (lambda: backtest(COUNTS[:200]), "both sides"),
        (lambda: backtest(COUNTS[240:], same_targets=True), "needs 16 periods before"),
        (lambda: backtest(COUNTS.mask(np.arange(400) < 240), same_targets=True), "got 10"),
        (lambda: mj.backtest(ForecastColony(), COUNTS, start=2014), "must be a date"),
        (lambda: mj.backtest(ForecastColony(), COUNTS, start="01/02/2014"), "must be a date"),
        (lambda: mj.backtest(ForecastColony(), COUNTS, start="201405"), "must be a date"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        call()


def test_results_are_saved_summarised_and_drawn(ahead, scored, tmp_path):
    for result in (ahead, scored):
        mj.save(result, tmp_path / "result.json")
        loaded = mj.load(tmp_path / "result.json", classes=[ForecastColony])
        assert str(loaded) == str(result) and loaded.to_frame().equals(result.to_frame())
        assert all(detached_plot(loaded, kind).axes[0].lines for kind in kinds_of(loaded))
    assert "best baseline, autoregression" in " ".join(scored.summary().findings)


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
def test_the_command_takes_a_saved_fit(cli, tmp_path):
    model = ForecastColony()
    fit = mj.fit(model, COUNTS[:100], free={"births": (0.3, 1)}, observe="adults")
    mj.save(fit, tmp_path / "fit.json")
    COUNTS[20:250].rename_axis("date").to_csv(tmp_path / "traps.csv")
    options = "--horizon", 8, "--paths", 500, "--threshold", 90, "--json"
    facts = cli("forecast", tmp_path / "fit.json", tmp_path / "traps.csv", *options).json
    expected = forecast(COUNTS[20:250], fit)
    assert expected.origin == fit.origin and facts["reference_date"] == "2014-10-12"
    assert facts["quantiles"]["0.5"] == list(expected.quantiles[0.5])
    assert facts["chance_above"]["then"] == list(expected.chance_above(90)["then"])


def test_a_weather_driven_model_needs_weather_ahead_and_owns_up_to_it():
    days = pd.date_range("2009-12-01", "2018-06-01", freq="W")
    heat = pd.Series(26 + 4 * np.cos(2 * np.pi * (days - COUNTS.index[0]).days / 365.25), days)

    def driven(weather):
        return ForecastColony(births=mj.LogLinear(mj.Measured(weather), 0.5, 0.0, 26.0))

    with pytest.raises(mj.MosquitoJaxError, match=r"known from 2009-12-06 to 2012.*fill"):
        forecast(model=driven(heat[:"2012"]))
    with pytest.warns(mj.MosquitoJaxWarning, match="no effect on births"):
        forecast(COUNTS[:150], driven(heat), horizon=2, paths=100, harmonics=0)
    options = {"horizon": 2, "paths": 100, "harmonics": 0, "free": {"births.slope": (-1, 1)}}
    with pytest.warns(mj.MosquitoJaxWarning, match="perfect weather forecast"):
        found = mj.backtest(driven(heat), COUNTS[:260], start=START, **options)
    assert found.params["births.base.slope"] == pytest.approx(0.1, abs=0.03)


@pytest.mark.slow
def test_indoor_outdoor_on_trap_counts(data_dir):
    traps = mj.datasets.load("key-west", missing=0)[:330]
    options = {"observe": "adults", "horizon": 8, "paths": 200, "free": {}}
    found = mj.backtest(mj.models.IndoorOutdoor(), traps, start=traps.index[250], **options)
    wis = found.scores["wis"].groupby("method").mean()
    assert wis["model"] < 0.9 * wis["persistence"] and found.calibration["model"][0.95] > 0.85


def trapped():
    """Catches by 2 traps in one quarter and 20 in the next, of a tenth of the colony each."""
    effort = pd.Series(np.where(np.arange(400) // 13 % 2, 20.0, 2.0), COUNTS.index)
    count = np.random.default_rng(2).poisson(COUNTS * effort / 10)
    return pd.DataFrame({"count": count, "effort": effort})


def test_a_forecast_from_counts_and_effort_is_per_unit_of_effort(tmp_path):
    traps = trapped()[:250]
    found, steady = forecast(traps), forecast()
    assert found.effort == 2 and "per unit of effort" in str(found)
    np.testing.assert_allclose(found.data, traps["count"] / traps["effort"])
    np.testing.assert_allclose(found.paths.mean(axis=1), steady.paths.mean(axis=1) / 10, rtol=0.2)
    np.testing.assert_allclose(2 * found.paths, np.rint(2 * found.paths), atol=1e-9)  # Two traps.
    mj.save(found, tmp_path / "forecast.json")
    assert mj.load(tmp_path / "forecast.json").effort == 2


def test_the_unit_of_effort_only_scales_a_forecast():
    hours = pd.DataFrame({"count": COUNTS[:250], "effort": 12.0})
    hourly, whole = (forecast(data).paths.mean(axis=1) for data in (hours, COUNTS[:250]))
    np.testing.assert_allclose(12 * hourly, whole, rtol=0.03)
    hours.iloc[5, 1] = 0
    with pytest.raises(mj.MosquitoJaxError, match="2010-02-07 needs an effort above 0"):
        forecast(hours)


def test_a_backtest_is_calibrated_under_little_effort_and_much():
    traps = trapped()
    found = backtest(traps)
    ahead = found.quantiles.xs(1, level="horizon")[:-1].set_axis(traps.index[251:])
    inside = found.data[251:].between(ahead[0.1], ahead[0.9])
    for _, share in inside.groupby(traps["effort"]).mean().items():
        assert 0.68 < share < 0.95
    wis = found.scores["wis"].groupby("method").mean()
    assert wis["model"] < wis["persistence"]
