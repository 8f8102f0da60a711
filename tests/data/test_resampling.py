import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_interp_spline
from scipy.ndimage import convolve1d, uniform_filter1d

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import moving_average, regrid

VALUES = np.random.default_rng(0).gamma(2, 5, 60)


@pytest.mark.parametrize("step", ["7D", "MS"])
def test_moving_averages_are_scipys(step):
    series = pd.Series(VALUES, pd.date_range("2010-01-01", periods=60, freq=step))
    np.testing.assert_allclose(moving_average(series, 13)[6:-6], uniform_filter1d(VALUES, 13)[6:-6])
    even = convolve1d(VALUES, np.array([0.5, 1, 1, 1, 0.5]) / 4)
    np.testing.assert_allclose(moving_average(series, 4)[2:-2], even[2:-2])


def test_absent_rows_and_missing_values_are_the_same_to_a_moving_average():
    series = pd.Series(VALUES.copy())
    series[[5, 20, 21, *range(30, 45)]] = np.nan
    expected = series.rolling(5, center=True, min_periods=3).mean()[series.notna()]
    np.testing.assert_allclose(moving_average(series, 5).dropna(), expected.dropna())
    np.testing.assert_allclose(moving_average(series.dropna(), 5), expected)
    np.testing.assert_allclose(
        moving_average(series.to_frame("a"), 5)["a"].dropna(), expected.dropna()
    )


@pytest.mark.parametrize("seed", range(4))
def test_regridding_is_scipys_linear_spline(seed):
    times = np.sort(np.random.default_rng(seed).uniform(0, 100, 60))
    result = regrid(pd.Series(VALUES, times).sample(frac=1, random_state=seed), 0.7)
    grid = np.arange(times[0], times[-1], 0.7)
    np.testing.assert_allclose(result.index, grid)
    np.testing.assert_allclose(result, make_interp_spline(times, VALUES, k=1)(grid))


def test_series_with_their_own_dates_share_one_grid():
    days = pd.date_range("2019-01-01", periods=7)
    series = {
        "a": pd.Series([0.0, 6.0], days[[0, 6]]),
        "b": pd.Series([1.0, 3.0, 8.0], days[[2, 2, 5]]),
    }
    result = regrid(series, 2)
    assert result.index.tolist() == days[::2].tolist()
    np.testing.assert_allclose(result.T, [[0, 2, 4, 6], [np.nan, 2, 6, np.nan]])
    assert regrid(series, 2, extrapolate=True)["b"].tolist() == [2, 2, 6, 8]


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (moving_average, 0, "whole number"),
        (moving_average, 61, "longer than the series"),
        (regrid, 0, "positive number"),
        (regrid, 1e-9, "Use a longer one"),
    ],
)
def test_refusals(function, argument, message):
    with pytest.raises(MosquitoJaxError, match=message):
        function(pd.Series(VALUES), argument)
