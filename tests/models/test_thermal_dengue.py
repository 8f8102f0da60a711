import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj

AT_25 = {
    "biting": 0.2285,
    "egg_laying": 6.9126,
    "survival": 0.9107,
    "development": 0.1009,
    "lifespan": 29.8432,
    "vector_to_host": 0.5553,
    "host_to_vector": 0.5537,
    "virus_development": 0.1088,
}


def published(t, state):
    """The seven published equations, written apart from the model."""

    def briere(heat, c, low, high):
        return c * heat * (heat - low) * np.sqrt(high - heat) if low < heat < high else 0

    def growth(heat):
        eggs = briere(heat, 8.56e-3, 14.58, 34.61) * briere(heat, 7.86e-5, 11.36, 39.17)
        lifespan = -0.148 * (heat - 9.16) * (heat - 37.73)
        return eggs * -5.99e-3 * (heat - 13.56) * (heat - 38.29), 1 / lifespan

    sv, ev, iv, s, e, i, _ = state
    heat = 25 + 9 * np.cos(2 * np.pi * t / 365)
    (eggs, mu), (best_eggs, best_mu) = growth(heat), growth(29)
    room = (1 - best_mu**2 / best_eggs) * 2e4
    room *= np.exp(-0.05 * (heat - 29) ** 2 / (8.617e-5 * (heat + 273) * 302))
    a, pdr = briere(heat, 2.02e-4, 13.35, 40.08), briere(heat, 6.65e-5, 10.68, 45.90)
    to_vector = a * briere(heat, 4.91e-4, 12.22, 37.46) * i / 1e4 * sv
    to_host = a * briere(heat, 8.49e-4, 17.05, 35.83) * iv / 1e4 * s
    born = eggs / mu * (sv + ev + iv) * (1 - (sv + ev + iv) / room)
    vectors = [born - to_vector - mu * sv, to_vector - (pdr + mu) * ev, pdr * ev - mu * iv]
    return [*vectors, -to_host, to_host - e / 5.9, e / 5.9 - i / 5, i / 5]


def test_traits_at_25_degrees():
    model = mj.models.ThermalDengue()
    assert {name: model.trait(name, 25.0) for name in AT_25} == pytest.approx(AT_25, abs=6e-5)


def test_a_year_matches_the_published_equations():
    times = [100, 365]
    start = [18000, 0, 0, 9999, 0, 1, 0]
    expected = solve_ivp(published, (0, 365), start, "LSODA", times, rtol=1e-10, atol=1e-10).y
    run = mj.simulate(mj.models.ThermalDengue(temperature=mj.Seasonal(25, 9, 365)), times)
    np.testing.assert_allclose(run.values.T, np.delete(expected, 3, axis=0), rtol=1e-5)
    np.testing.assert_allclose(run["susceptible"], expected[3], rtol=1e-5)
    assert run["incidence"].sum() == pytest.approx(expected[5:, -1].sum() - 1, rel=1e-5)


def test_gradients_are_finite_at_any_temperature():
    def size(model):
        return model.vector_field(0.0, np.full(6, 100.0)).sum()

    def gradient(heat):
        return jax.grad(size)(mj.models.ThermalDengue(temperature=heat))

    heats = np.array([-20, 0, 9.16, 13.35, 25, 34.61, 37.73, 45.9, 55])
    assert all(
        np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.jit(jax.vmap(gradient))(heats))
    )
    with pytest.raises(mj.MosquitoJaxError, match="temperature"):
        mj.models.ThermalDengue(temperature=298)
