import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.cli.options.model import ModelOptions
from mosquitojax.cli.options.weather import WeatherOptions

DATES = pd.date_range("2020-01-01", periods=400, name="date")
HEAT = pd.Series(26 + 4 * np.sin(np.arange(400) / 58), DATES, name="heat")


@pytest.fixture
def file(tmp_path):
    pd.DataFrame({"heat": HEAT, "fahrenheit": 32 + 1.8 * HEAT}).to_csv(tmp_path / "weather.csv")
    return tmp_path / "weather.csv"


def test_temperature_is_driven_directly_and_set_reaches_it(file):
    options = WeatherOptions(file, "heat", weather_start="2020-03-01")
    model, _ = options.load(ModelOptions("thermal-dengue", ["temperature.lag=10"]))
    assert model.temperature(0.0) == pytest.approx(HEAT["2020-02-20"])
    assert options.origin(model) == pd.Timestamp("2020-03-01")


@pytest.mark.parametrize("response", ["log-linear", "briere", "quadratic"])
def test_a_response_starts_at_the_parameters_mean_and_outlives_its_file(file, response):
    options = WeatherOptions(file, "heat", None, "egg_laying", response)
    model = options.apply(mj.models.IndoorOutdoor())
    assert model.averaged().egg_laying == pytest.approx(3)
    newer = WeatherOptions(file, "fahrenheit").apply(model.replace({"egg_laying.weather.lag": 2}))
    assert newer.egg_laying.scale == model.egg_laying.scale
    assert newer.egg_laying.weather(2.0) == pytest.approx(32 + 1.8 * 26)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "In the weather file"),
        (("heat",), "has no temperature"),
        (("heat", None, "egg_laying"), "--weather-response"),
        (("heat", None, "eggs", "briere"), "Unknown parameter"),
        (("fahrenheit", None, "egg_laying", "briere"), "°C"),
    ],
)
def test_mistakes_are_named(file, arguments, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        WeatherOptions(file, *arguments).apply(mj.models.IndoorOutdoor())
    with pytest.raises(mj.MosquitoJaxError, match="needs --weather FILE"):
        WeatherOptions(weather_fill="mean").apply(mj.models.IndoorOutdoor())


@pytest.mark.parametrize(
    ("written", "named", "unit"),
    [
        (32 + 1.8 * HEAT, "°F", "F"),
        (HEAT + 273.15, "kelvin", "K"),
        ((10 * HEAT).round(), "tenths of °C", "tenths"),
    ],
)
def test_another_unit_of_temperature_is_named_and_converted(tmp_path, written, named, unit):
    written.to_csv(path := tmp_path / "weather.csv")
    with pytest.raises(mj.MosquitoJaxError, match=f"{named}.*--weather-unit (K or )?{unit}"):
        WeatherOptions(path).apply(mj.models.ThermalDengue())
    model = WeatherOptions(path, weather_unit=unit).apply(mj.models.ThermalDengue())
    np.testing.assert_allclose(model.temperature.table[:, 0], HEAT, atol=0.051)
