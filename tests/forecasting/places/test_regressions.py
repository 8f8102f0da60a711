import numpy as np
import pytest

from mosquitojax.forecasting.places.regressions import Panel

pytestmark = pytest.mark.quick


def wandering(rows=240, places=30):
    random, values = np.random.default_rng(0), np.zeros((rows, places))
    for row in range(1, rows):
        values[row] = 0.7 * values[row - 1] + random.normal(0, 0.3, places)
    return values


def test_the_pooled_autoregression_finds_the_law_of_an_ar1():
    values, years = wandering(), np.arange(242) / 12
    season = 3 + np.sin(2 * np.pi * years)[:, None]
    found = Panel(values + season[:-2], years, 200).autoregression()
    assert np.std(found.mean[200:, :, 1] - (season[202:] + 0.49 * values[200:])) < 0.08
    assert found.deviation[-1].mean(axis=0) == pytest.approx([0.3, 0.3 * 1.49**0.5], rel=0.06)


def test_no_later_value_or_weather_changes_a_forecast():
    values, years, random = 3 + wandering(), np.arange(242) / 12, np.random.default_rng(1)
    given = [values, np.repeat(values[..., None], 2, axis=2), random.normal(size=values.shape)]
    changed = [np.concatenate([x[:210], 5 * x[210:]]) for x in given]
    first, second = (
        Panel(v, years, 200).correction(c, {"rain": w})[0] for v, c, w in (given, changed)
    )
    np.testing.assert_array_equal(np.array(first)[:, :210], np.array(second)[:, :210])
    assert np.isfinite(first).all() and not np.allclose(first.mean[210:], second.mean[210:])


def test_a_place_with_under_two_years_has_none():
    values = 3 + wandering(60, 6)
    values[:40, 0] = np.nan
    found = Panel(values, np.arange(61) / 12, 60).autoregression().mean[-1, :, 0]
    assert np.isnan(found).tolist() == [True] + [False] * 5
