import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import PchipInterpolator

import mosquitojax as mj
from mosquitojax.core.paths import scalar_paths

DATES = pd.date_range("2010-01-01", "2013-12-31")
DAYS = np.arange(len(DATES), dtype=float)
CLIMATE = 26 + 4 * np.sin(2 * np.pi * DAYS / 365.25)
DAILY = pd.Series(CLIMATE + np.random.default_rng(0).normal(0, 1, DAYS.size), DATES)
CURVE = PchipInterpolator(DAYS, DAILY)
at = jax.jit(lambda forcing, t: forcing(t))


class Tank(mj.Model):
    states = {"water": 1.0}
    time_unit = "week"
    inflow: mj.Parameter = mj.parameter(1.0)
    share: mj.Parameter = mj.parameter(0.5, range=(0, 1))

    def rates(self, t, x, u):
        return {"water": self.inflow - self.share * x.water}


@pytest.mark.parametrize("seed", range(3))
def test_lag_and_smoothing_of_an_uneven_series_match_scipy(seed):
    random = np.random.default_rng(seed)
    times, values = 5 + np.cumsum(random.uniform(0.5, 1.5, 60)), random.gamma(0.5, 4, 60)
    series, curve = pd.Series(values, times).iloc[::-1], PchipInterpolator(times, values)
    lag, width, t = random.uniform(0, 5), random.uniform(0.1, 9), random.uniform(25, 50, 20)
    np.testing.assert_allclose(at(mj.Measured(series, lag=lag), t), curve(t - lag), atol=1e-12)
    means = [curve.integrate(end - width, end) / width for end in t - lag]
    np.testing.assert_allclose(at(mj.Measured(series, lag=lag, smoothing=width), t), means)
    mean = curve.integrate(times[0], times[-1]) / np.ptp(times)
    assert mj.Measured(series).average() == pytest.approx(mean)


def test_dates_are_aligned_in_the_models_unit():
    model = Tank(inflow=mj.Measured(DAILY, lag=2)).anchored("2011-03-01")
    start = DATES.get_loc("2011-03-01")
    assert model.inflow(3.0) == pytest.approx(DAILY["2011-03-08"])
    assert model.inflow.origin == pd.Timestamp("2011-03-01")
    expected = solve_ivp(
        lambda t, x: CURVE(start + 7 * (t - 2)) - x / 2, (0, 8), [1.0], rtol=1e-10, max_step=0.05
    )
    assert mj.simulate(model, [8])["water"][0] == pytest.approx(expected.y[0, -1], rel=1e-6)
    first = Tank(inflow=mj.Measured(DAILY.tz_localize("America/Lima"))).anchored(None)
    assert first.inflow(1.0) == pytest.approx(DAILY.iloc[7])
    with pytest.raises(mj.MosquitoJaxError, match="anchored"):
        mj.Measured(DAILY)(0.0)


def test_derivatives_through_a_solve_match_finite_differences():
    response = mj.Briere(mj.Measured(DAILY, lag=1.3), 1e-3, 14.0, 30.0)
    model = Tank(inflow=response).anchored("2011-01-01")
    paths = ["inflow.weather.lag", "inflow.weather.smoothing", "inflow.minimum", "inflow.scale"]

    def water(values):
        return mj.simulate(model.replace(dict(zip(paths, values, strict=True))), [6])["water"][0]

    both = jax.jit(jax.value_and_grad(water))
    for smoothing in (0.6, 0.0):
        point = np.array([1.3, smoothing, 14.0, 1e-3])
        value, gradient = both(point)
        steps = np.diag([1e-5, 1e-5, 1e-5, 1e-9])
        differences = [(both(point + step)[0] - value) / step.sum() for step in steps]
        np.testing.assert_allclose(gradient, differences, rtol=2e-3)


def test_only_coefficients_are_parameters():
    model = Tank(inflow=mj.LogLinear(mj.Measured(DAILY), 1.0, 0.1))
    inflow = {path for path in scalar_paths(model) if path.startswith("inflow")}
    names = ["weather.lag", "weather.smoothing", "scale", "slope", "reference"]
    assert inflow == {f"inflow.{name}" for name in names}


def test_a_long_gap_and_a_run_past_the_end_need_a_fill():
    holed = DAILY.mask((DATES >= "2012-03-01") & (DATES < "2012-07-01"))
    with pytest.raises(mj.MosquitoJaxError, match=r"between 2012-02-29 and 2012-07-01.*fill"):
        mj.Measured(holed)
    assert mj.Measured(holed, max_gap=200).fill is None
    assert mj.Measured(DAILY.mask(DATES.day == 5)).fill is None
    model = Tank(inflow=mj.Measured(DAILY, smoothing=1))
    for start in ("2013-12-01", "2010-01-03"):
        with pytest.raises(mj.MosquitoJaxError, match="give the forcing a fill"):
            mj.simulate(model.anchored(start), [8])
    assert np.isnan(at(mj.Briere(model.anchored("2013-12-01").inflow, 1.0, 10, 35), 8.0))


def test_fills():
    holed = DAILY.mask((DATES >= "2012-03-01") & (DATES < "2012-07-01"))
    days = np.array([-4000.3, -100, DATES.get_loc("2012-05-01"), 1500, 2000, 9000.7])
    usual, mean, line = (
        mj.Measured(holed, fill=fill).anchored(None, 1)
        for fill in ("climatology", "mean", "interpolate")
    )
    np.testing.assert_allclose(
        at(usual, days), 26 + 4 * np.sin(days / 365.25 * 2 * np.pi), atol=0.3
    )
    np.testing.assert_allclose(at(mean, days), holed.mean())
    np.testing.assert_allclose(at(line, days), np.interp(days, DAYS[holed.notna()], holed.dropna()))
    np.testing.assert_allclose(at(usual, DAYS[:6]), DAILY[:6])
    smooth = mj.Measured(holed, fill="climatology", smoothing=500).anchored(None, 1)
    share = np.linspace(0, 1, 20001)
    means = [np.trapezoid(at(usual, day - 500 * share), share) for day in days]
    np.testing.assert_allclose(at(smooth, days), means, rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mj.Measured(DAILY.to_frame()), "one pandas Series"),
        (lambda: mj.Measured(pd.concat([DAILY, DAILY])), "several values at 2010-01-01"),
        (lambda: mj.Measured(DAILY * np.nan), "at least two"),
        (lambda: mj.Measured(pd.Series([1, 2], ["a", "b"])), "dates or numbers"),
        (lambda: mj.Measured(DAILY, smoothing=-1), "0 or more"),
        (lambda: mj.Measured(DAILY, fill="climate"), "climatology"),
        (lambda: mj.Measured(DAILY[:200], fill="climatology"), "every part of the year"),
        (lambda: mj.Measured(DAILY).anchored("soon", 1), "not a date"),
        (lambda: mj.Briere(DAILY, 1, 10, 30), "mj.Measured"),
        (lambda: mj.Briere(25, 1, 30, 10), "below maximum"),
        (lambda: Tank(inflow=mj.Quadratic(25, 1, 10, 30)), "0 or less"),
        (lambda: Tank(share=mj.Measured(DAILY)), "between 0 and 1"),
        (lambda: Tank(share=mj.LogLinear(mj.Measured(DAILY), 0.5, 0.2, 26)), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        make()


@pytest.mark.parametrize(("kind", "scale"), [(mj.Briere, 2e-4), (mj.Quadratic, -2e-3)])
def test_humps_vanish_outside_their_limits_with_finite_gradients(kind, scale):
    def curve(values):
        return kind(*values)(0.0)

    points = np.array([[heat, scale, 13.0, 35.0] for heat in (-5, 0, 13, 35, 50, 25)], float)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(curve)))(points)
    assert not values[:5].any() and values[5] > 0 and np.isfinite(gradients).all()
    wide = kind(mj.Seasonal(25.0, 15.0, 10.0), scale, 13.0, 35.0)
    sampled = at(wide, np.linspace(0, 10, 20001))
    np.testing.assert_allclose(wide.extent(), [sampled.min(), sampled.max()], rtol=1e-6)


def test_the_average_is_the_mean_of_the_response():
    heat = mj.Seasonal(26.0, [4.0, 1.0], 52.0)
    wave = mj.LogLinear(heat, 2.0, 0.3, 26.0)
    exact = quad(lambda t: 2 * np.exp(0.3 * (heat._at(t, np) - 26)), 0, 52)[0] / 52
    assert wave.average() == pytest.approx(exact)
    measured = Tank(inflow=mj.LogLinear(mj.Measured(DAILY), 2.0, 0.3, 26.0)).anchored(None)
    fine = 2 * np.exp(0.3 * (CURVE(np.linspace(0, DAYS[-1], 50000)) - 26))
    assert measured.averaged().inflow == pytest.approx(fine.mean(), rel=1e-3)
    assert mj.Quadratic(20, -1, 10, 30).average() == pytest.approx(100)


def test_a_driven_model_is_saved_whole(tmp_path):
    rain = mj.LogLinear(mj.Measured(DAILY, fill="mean"), mj.Seasonal(2.0, 1.0, 52.0), 0.1, 26)
    model = Tank(inflow=rain).anchored("2012-01-01")
    mj.save(model, tmp_path / "model.json")
    expected = 3 * np.exp(0.1 * (DAILY["2012-01-01"] - 26))
    assert at(mj.load(tmp_path / "model.json", classes=[Tank]).inflow, 0) == pytest.approx(expected)
