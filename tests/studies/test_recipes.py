import re

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

pytestmark = pytest.mark.filterwarnings("ignore:Neighbouring residuals")


@pytest.mark.quick
def test_abundance_recovers_a_planted_season():
    cycle = mj.Seasonal(1.5, 0.6, 365.25, 2.0, relative=True)
    days = 7.0 * np.arange(156)
    truth = mj.models.IndoorOutdoor(egg_laying=cycle, adult_death=0.3)
    mean = 3 * np.asarray(mj.simulate(truth, 1461 + days)["adults"])
    counts = np.random.default_rng(0).negative_binomial(50, 50 / (50 + mean))
    fit = mj.studies.fit_abundance(pd.Series(counts, days), fixed={"adult_death": 0.3}, starts=3)
    table = fit.intervals(level=0.999)
    planted = [1.5, 0.6, 2.0, 3, 50]
    assert fit.converged and np.all((table["lower"] < planted) & (table["upper"] > planted))
    np.testing.assert_allclose(fit.predicted, mean, rtol=0.15)
    first, last = peak_interval(fit)
    peak = np.argmax(mj.simulate(truth, 1461 + np.arange(365))["adults"])
    assert first < peak < last < first + 20

    traps = np.where(np.cos(days / 58.13 - 5) > 0, 8.0, 1.0)  # Most traps when adults are fewest.
    counts = np.random.default_rng(0).negative_binomial(50, 50 / (50 + mean * traps))
    table = pd.DataFrame({"count": counts, "effort": traps}, days)
    fit = mj.studies.fit_abundance(table, fixed={"adult_death": 0.3}, starts=3)
    np.testing.assert_allclose(fit.predict(days)["predicted"], mean, rtol=0.15)


def peak_interval(fit):
    return map(int, re.search(r"interval from day (\d+) to day (\d+)", fit.notes[0]).groups())


def weekly_fit(swing, seed):
    """Counts around 10 that peak on day 135, and their fit."""
    days = 7.0 * np.arange(156)
    mean = 10 + swing * np.cos(2 * np.pi * (days - 135) / 365.25)
    counts = pd.Series(np.random.default_rng(seed).poisson(mean), days)
    return mj.studies.fit_abundance(counts, fixed={"adult_death": 0.3}, starts=3)


@pytest.mark.filterwarnings("ignore:The counts do not show how far")
def test_a_faint_season_has_its_peak_though_the_phase_trades_with_the_mean(tmp_path):
    fit = weekly_fit(2, seed=1)
    first, last = peak_interval(fit)
    # That of a cosine fitted to Poisson counts, by its closed form.
    width = 2 * 1.96 * np.sqrt(2 * 10 / 156) / 2 * 365.25 / (2 * np.pi)
    assert first < 135 < last and last - first == pytest.approx(width, rel=0.4)
    phase = fit.intervals().loc["egg_laying.phase"]
    assert phase["verdict"] == "determined" and phase["upper"] - phase["lower"] < 2
    assert "for egg_laying.phase, from the peak" in str(fit)
    mj.save(fit, tmp_path / "fit.json")
    assert str(mj.load(tmp_path / "fit.json")) == str(fit)


@pytest.mark.filterwarnings("ignore:The counts do not show how far")
def test_counts_without_a_season_get_no_peak():
    fit = weekly_fit(0, seed=0)
    assert fit.intervals().loc["egg_laying.phase", "verdict"] == "not identified"
    assert "peak" not in str(fit) and "do not show at what time of year" in str(fit)


@pytest.fixture(scope="module")
def cases():
    cycle = mj.Seasonal(0.25032 * 1.2e-3, [0.2], [52.0], [1.0], relative=True)
    initial = {"infectious": 150, "recovered": 1500}
    truth = mj.models.DengueIR(1e6, cycle, 1e-3, initial=initial)
    run = mj.simulate(truth, np.arange(260.0)).to_frame()
    return run["infectious"] + np.random.default_rng(0).normal(0, 2, 260)


@pytest.mark.slow
def test_the_four_schemes_find_a_planted_cycle_and_never_see_the_tail(cases, tmp_path):
    options = {"harmonics": 1, "held_out": 52, "starts": 4, "ridge": (1e3, 10)}
    study = mj.studies.compare_schemes(cases, 1e6, **options)
    raw = study.to_frame().loc["raw"]
    np.testing.assert_allclose(raw["r0"], 1.2, rtol=0.03)
    np.testing.assert_allclose(raw["transmission.period[0]"], 52, rtol=2e-3)
    np.testing.assert_allclose(raw["held_out_error"], 2, rtol=0.3)
    assert study.table["verdict"].eq("persists").all()
    assert raw.loc[1, "sum_of_squares"] <= raw["sum_of_squares"].min() * (1 + 1e-6)

    changed = mj.studies.compare_schemes(cases.mask(cases.index >= 208, 999), 1e6, **options)
    assert [f.params for f in changed.fits.values()] == [f.params for f in study.fits.values()]
    mj.save(study, tmp_path / "study.json")
    assert str(mj.load(tmp_path / "study.json")) == str(study)


def test_under_two_years_the_yearly_cycle_is_left_out_until_it_is_fixed(cases):
    short, options = cases.mask(cases.index >= 80), {"harmonics": 1, "starts": 4}
    with pytest.warns(mj.MosquitoJaxWarning) as caught:
        fit = mj.studies.fit_seasonality(short, 1e6, **options)
    assert fit.params["transmission.period[0]"] <= 40 + 1e-9
    assert "fix transmission.period[0] at 52.18" in str(caught[0].message)
    fit = mj.studies.fit_seasonality(short, 1e6, fixed={"transmission.period[0]": 52.18}, **options)
    assert fit.params["transmission.amplitude[0]"] == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {}, "population"),
        (lambda d: d - 500, {"population": 1e6}, "negative"),
        (lambda d: d * 0, {"population": 1e6}, "Every count is 0"),
        (lambda d: d * np.nan, {"population": 1e6}, "missing"),
        (lambda d: d.iloc[:10], {"population": 1e6}, "too few"),
        (lambda d: d, {"population": 1e6, "harmonics": 0}, "harmonics"),
        (lambda d: pd.DataFrame({"a": d, "b": d}), {"population": 1e6}, "one series"),
    ],
)
def test_a_recipe_refuses_what_it_cannot_fit(cases, change, options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.studies.fit_seasonality(change(cases), **options)


def test_a_declining_population_is_flagged_and_still_predicts_its_own_fit():
    months = np.arange(36)
    mean = (60 + 30 * np.sin(months * np.pi / 6)) * np.exp(-months / 18)
    counts = pd.Series(np.random.default_rng(0).poisson(mean), 30.4375 * months)
    with pytest.warns(mj.MosquitoJaxWarning, match="not on a yearly cycle"):
        fit = mj.studies.fit_abundance(counts, fixed={"egg_laying.mean": 0.5})
    np.testing.assert_allclose(fit.predict(counts.index)["predicted"], fit.predicted, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mosquitojax.MosquitoJaxWarning")
def test_most_starts_reach_the_same_optimum_on_real_cases(data_dir):
    file = data_dir / "dengue/san_juan_testing_data.csv"
    cases = mj.read_series(file, "total_cases")[:"2009-04-28"]
    assert mj.studies.fit_seasonality(cases, 2.4e6, starts=10).starts_at_best >= 6
