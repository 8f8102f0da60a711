import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mosquitojax as mj
from mosquitojax.reporting.plots.weather import PLOTS
from mosquitojax.studies.weather_link import least_squares_on_sphere

CYCLE = mj.Seasonal(2e-4, 0.3, 52.18, 1.0, relative=True)
MODEL = mj.models.DengueIR(transmission=CYCLE)
WEIGHTS, LAGS = np.array([0.72, -0.54, 0.436]), [3, 11, 7]


def drawn(result):
    (draw,) = PLOTS[type(result)].values()
    draw(result, ax := Figure().subplots())
    return ax


def planted_weather(weeks=40000):
    """Uncorrelated factors whose lagged, weighted sum is the normalised Fisher transform."""
    fisher = np.arctanh(np.cos(2 * np.pi * np.arange(weeks) / 52.18 - 1).clip(-0.99, 0.99))
    unit = WEIGHTS / np.linalg.norm(WEIGHTS)
    noise = np.random.default_rng(0).normal(size=(weeks, 3)) @ (np.eye(3) - np.outer(unit, unit))
    normal = pd.DataFrame(np.outer(fisher / fisher.std(), unit) + noise)
    factors = {
        name: 20 + size * normal[k].shift(-LAGS[k])
        for k, (name, size) in enumerate({"heat": 2, "wind": 0.5, "rain": 30}.items())
    }
    return pd.DataFrame(factors).dropna()


def test_planted_lags_and_weights_are_found(tmp_path):
    link = mj.studies.link_weather(MODEL, planted_weather(), max_lag=14, smoothing=0)
    assert list(link.lags.iloc[0]) == LAGS
    np.testing.assert_allclose(link.weights.iloc[0], WEIGHTS, atol=5e-3)
    times = np.arange(100.0, 300)
    np.testing.assert_allclose(link.rate["rebuilt"].loc[times], CYCLE(times), rtol=5e-3)
    mj.save(link, tmp_path / "link.json")
    loaded = mj.load(tmp_path / "link.json")
    assert str(loaded) == str(link) and "heat, 3 weeks earlier" in str(link)
    np.testing.assert_allclose(loaded.model.transmission(times), link.rate["rebuilt"].loc[times])
    assert len(drawn(loaded).lines) == 2


def test_weather_that_explains_nothing_is_doubted():
    dates = pd.date_range("2001-01-01", periods=3000)
    noise = pd.DataFrame({"rain": np.random.default_rng(0).random(3000)}, dates)
    with pytest.warns(mj.MosquitoJaxWarning, match="explains little"):
        assert mj.studies.link_weather(MODEL, noise).origin == dates[0]
    with pytest.raises(mj.MosquitoJaxError, match="does not vary"):
        mj.studies.link_weather(MODEL, noise * 0 + 3)
    with pytest.raises(mj.MosquitoJaxError, match="Seasonal"):
        mj.studies.link_weather(MODEL.averaged(), noise)


@pytest.mark.parametrize("seed", range(6))
def test_no_point_of_the_sphere_does_better(seed):
    random = np.random.default_rng(seed)
    design, target = random.normal(size=(9, 3)), random.normal(size=9) * [0, 0.01, 1, 9, 1, 1][seed]
    if seed > 3:
        design[:, 1] = design[:, 0]
    weights, others = least_squares_on_sphere(design, target), random.normal(size=(3, 100_000))
    misses = design @ (others / np.linalg.norm(others, axis=0)) - target[:, None]
    assert np.linalg.norm(weights) == pytest.approx(1)
    assert np.sum((design @ weights - target) ** 2) <= np.sum(misses**2, axis=0).min()


def test_the_thermal_curve_follows_the_closed_form():
    model, curve = mj.models.ThermalDengue(), mj.studies.thermal_curve()
    heat = curve.numbers.index.to_numpy()

    def traits(heat, *names):
        return np.prod([model.trait(name, heat) for name in names], axis=0)

    def occupied(heat):
        growth = traits(heat, "egg_laying", "survival", "development", "lifespan", "lifespan")
        return 1 - 1 / np.maximum(growth, 1)

    room = 2 * occupied(29.0) * np.exp(-0.05 * (heat - 29) ** 2 / (8.617e-5 * (heat + 273) * 302))
    passed = traits(heat, "biting", "biting", "vector_to_host", "host_to_vector", "lifespan")
    incubation = traits(heat, "virus_development", "lifespan")
    expected = 5 * passed * room * occupied(heat) * incubation / (1 + incubation)
    np.testing.assert_allclose(curve.numbers, expected, rtol=1e-6, atol=1e-9)
    assert curve.numbers[25.0] == pytest.approx(3.292127, rel=1e-6)
    assert curve.limits[0] < curve.optimum < curve.limits[1] and "highest at" in str(curve)
    assert drawn(curve).get_xlabel() == "temperature (°C)"
