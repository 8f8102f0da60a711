import numpy as np
import pandas as pd
import pytest
from scipy.signal import lombscargle

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data import read_series, spectrum


@pytest.mark.parametrize("seed", range(6))
def test_power_is_scipys(seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0, 300, 150)) if seed % 2 else np.arange(150.0)
    values = 5 + np.sin(times / 4) + random.normal(size=150)
    values[random.random(150) < 0.2] = np.nan
    result = spectrum(pd.Series(values, index=times))
    seen = ~np.isnan(values)
    angular = 2 * np.pi * result.frequencies
    expected = lombscargle(times[seen], values[seen], angular, normalize=True, floating_mean=True)
    np.testing.assert_allclose(result.power, expected, atol=1e-8)


def test_planted_periods_are_found_in_order_across_gaps():
    days = np.delete(np.arange(0, 7300, 7), slice(300, 420))
    values = 3 * np.sin(2 * np.pi * days / 365.25) + np.cos(2 * np.pi * days / 1100)
    result = spectrum(
        pd.Series(values, pd.Timestamp("2000-01-02") + pd.to_timedelta(days, "D")), leading=2
    )
    np.testing.assert_allclose(result.periods, [365.25, 1100], rtol=5e-3)
    np.testing.assert_allclose(result.shares, [0.9, 0.1], atol=0.02)
    assert "365" in str(result) and result.unit == "day"


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(8))
def test_a_swing_that_is_not_seen_twice_is_no_cycle_and_hides_none(seed):
    random, t = np.random.default_rng(seed), np.arange(300.0)
    slow = 3 * np.sin(2 * np.pi * t / random.uniform(180, 300) + random.uniform(0, 6))
    result = spectrum(pd.Series(slow + np.sin(2 * np.pi * t / 25), t))
    assert result.periods[0] == pytest.approx(25, rel=0.02) and len(result.periods) == 3
    assert max(result.periods.max(), 1 / result.frequencies.min()) <= 150
    assert result.slow_share == pytest.approx(0.9, abs=0.04) and "half the data" in str(result)


@pytest.mark.parametrize("phase", range(6))
def test_two_years_show_the_yearly_cycle(phase):
    weeks = np.arange(104.0)
    result = spectrum(pd.Series(np.sin(2 * np.pi * weeks / 52.18 + phase), weeks), leading=1)
    assert 51 < result.periods[0] <= 52


def test_san_juan_has_a_yearly_cycle(data_dir):
    cases = read_series(data_dir / "dengue/san_juan_testing_data.csv", "total_cases")
    assert spectrum(cases).periods[0] == pytest.approx(365.25, rel=0.01)


def test_a_spectrum_can_be_saved(tmp_path):
    import mosquitojax as mj

    result = spectrum(pd.Series(np.sin(np.arange(60.0))))
    mj.save(result, tmp_path / "s.json")
    again = mj.load(tmp_path / "s.json")
    np.testing.assert_array_equal(again.power, result.power)
    assert str(again) == str(result)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.Series(np.ones(20)), "constant"),
        (pd.Series([1.0, 2.0]), "6 or more"),
        (pd.Series(range(6), index=list("abcdef")), "dates or numbers"),
        (pd.Series([*range(9), np.inf]), "infinite"),
        (np.arange(20.0), "pandas Series"),
    ],
)
def test_refusals(series, message):
    with pytest.raises(MosquitoJaxError, match=message):
        spectrum(series)
