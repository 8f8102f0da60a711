"""The three models of releases and treatments, against SciPy's answers and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.models import AedesDengue, SterileMales, Wolbachia


@pytest.mark.parametrize(
    ("model", "expected"),
    [(SterileMales(), 76.5625), (Wolbachia(), 1 / 1.25), (AedesDengue(), 2.14248995)],
)
def test_full_cycle_numbers(model, expected):
    assert mj.reproduction_number(model) == pytest.approx(expected, rel=1e-8)


@pytest.mark.quick
@pytest.mark.parametrize("model", [SterileMales(), Wolbachia()])
def test_an_empty_population_has_finite_rates_and_derivatives(model):
    rates = jax.jit(lambda state: model.vector_field(0.0, state))
    assert not np.any(rates(jnp.zeros(4)))
    assert np.all(np.isfinite(jax.jacrev(rates)(jnp.zeros(4))))


@pytest.mark.quick
def test_wolbachia_starts_at_the_wild_equilibrium_of_its_parameters():
    np.testing.assert_allclose(Wolbachia().initial_state, [66357.14286, 0, 23698.97959, 0])
    other = Wolbachia(capacity=900, adult_death=0.15)
    np.testing.assert_allclose(other.vector_field(0, other.initial_state), 0, atol=1e-9)
    seasonal = other.replace({"capacity": mj.Seasonal(600, 300, 365)})
    np.testing.assert_allclose(seasonal.initial_state, other.initial_state)
    assert not np.any(Wolbachia(egg_laying=0.1).initial_state)


def test_cases_in_180_days_untreated_and_after_six_weekly_treatments():
    days = np.arange(30, 66, 7)
    for doses, expected in [([0, 0], 5214.8488), ([0, 1], 38.390158), ([1, 0], 4817.6633)]:

        def control(t, doses=doses):
            return np.array(doses, float) * jnp.any((t >= days) & (t < days + 1))

        run = mj.simulate(AedesDengue(), [0, 180], control=control)
        assert run["incidence"].sum() == pytest.approx(expected, rel=1e-5)
