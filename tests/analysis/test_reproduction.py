import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj
from mosquitojax.analysis import persistence
from mosquitojax.analysis.numerics.matrices import log_spectral_radius

A = mj.models.IndoorOutdoor()
FADING = A.replace({"egg_laying.amplitude": 0.513, "egg_laying.mean": 0.54})


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (A.averaged(), 5.821428571),
        (A, 5.585735581),
        (FADING.averaged(), 1.047857),
        (FADING, 0.9574264),
        (mj.models.LifeCycle(), 60.17289102),
        (mj.models.HostVector(vector_to_host=0.07028), 1),
        (mj.models.DengueIR(), 1.009364029),
        (mj.models.SIRUV().averaged(), 1.009364029),
        (mj.models.ThermalDengue(), 3.292127),
        (mj.models.ThermalDengue(initial={"recovered": 4000, "vectors_susceptible": 2}), 3.292127),
        (mj.models.ThermalDengue(turnover=1e-12), 3.292127),
    ],
)
def test_published_numbers(model, expected):
    assert mj.reproduction_number(model) == pytest.approx(expected, rel=2e-7)


def test_no_mosquitoes_give_no_transmission():
    assert mj.reproduction_number(mj.models.ThermalDengue(temperature=12)) == 0


def test_ross_macdonald_has_its_closed_form_and_elasticities(own):
    found = mj.elasticities(own.RossMacdonald())
    assert found.reproduction_number == pytest.approx(2 * 0.3**2 * 0.5 * 0.4 / (0.05 * 0.12))
    expected = {"biting": 2, "to_people": 1, "to_mosquitoes": 1, "density": 1}
    expected |= {"recovery": -1, "death": -1}
    assert found.to_frame()["elasticity"].to_dict() == pytest.approx(expected)
    assert "A 1% rise in biting raises it by 2%." in str(found)
    with pytest.raises(mj.MosquitoJaxError, match="is 0"):
        mj.elasticities(own.RossMacdonald(biting=0))


def test_a_closed_population_counts_as_wholly_susceptible(own):
    def number(immune):
        return mj.reproduction_number(own.SIR(initial={"R": immune}))

    value, slope = jax.jit(jax.value_and_grad(number))(9e4)
    assert (value, slope) == pytest.approx((3e-7 * 1e6 / 0.1, 3e-7 / 0.1))


class SeasonalBirths(mj.Model):
    """The susceptibles of its disease-free orbit rise and fall."""

    states = {"S": 1.0, "I": 0.1}
    reproducing = ("I",)
    births: mj.Parameter = mj.parameter(mj.Seasonal(1, 0.8, 10))
    contact: mj.Parameter = mj.parameter(mj.Seasonal(2, 1.5, 10))

    def new_terms(self, t, x, u):
        return {"I": self.contact * x.S * x.I}

    def rates(self, t, x, u):
        new = self.contact * x.S * x.I
        return [self.births - new - 0.5 * x.S, new - 3 * x.I]


def test_number_around_a_periodic_free_state_under_jit_and_grad():
    def number(period):
        return mj.reproduction_number(
            SeasonalBirths().replace({"births.period": period, "contact.period": period})
        )

    periods = np.array([3.0, 10.0, 365.0, -1.0])
    compiled = jax.jit(jax.value_and_grad(number))
    values, slopes = np.array([compiled(period) for period in periods]).T
    # The mean of contact times S, whose swing lags behind the births.
    turn = 2 * np.pi / periods[:3]
    assert values[:3] == pytest.approx((4 + 0.3 / (0.25 + turn**2)) / 3, rel=1e-7)
    assert slopes[:3] == pytest.approx(
        0.2 * turn**2 / periods[:3] / (0.25 + turn**2) ** 2, abs=1e-8
    )
    assert np.isnan(values[3])


def test_second_derivatives_of_a_batch(own):
    curvature = jax.jit(jax.vmap(jax.hessian(lambda d: mj.reproduction_number(own.Allee(death=d)))))
    deaths = np.array([0.2, 3.0])
    assert curvature(deaths) == pytest.approx(2 * 0.1 / deaths**3)


def test_a_measured_record_is_taken_to_repeat(own):
    days = pd.date_range("2020-01-01", periods=101)
    record = mj.Measured(pd.Series(np.linspace(1, 5, 101), days), fill="mean")
    model = own.Allee(births=record).anchored("2020-02-01")
    verdict = persistence(model)
    assert verdict.reproduction_number == pytest.approx(3 * 0.1 / 0.2, rel=1e-7)
    assert (verdict.basis, verdict.origin) == ("record", pd.Timestamp("2020-02-01"))
    with pytest.raises(mj.MosquitoJaxError, match="does not repeat"):
        mj.periodic_orbit(model)


def test_mosquitoes_that_all_but_vanish_each_year_agree_with_scipy():
    model = mj.models.ThermalDengue(temperature=mj.Seasonal(32.5, 5, 365, phase=np.pi))
    days = np.linspace(0, 365, 36501)
    heat = np.asarray(model.temperature(days))
    names = ("biting", "vector_to_host", "host_to_vector", "virus_development")
    traits = jax.jit(
        lambda heat: [
            *model._birth_and_death(heat),
            model._capacity_at(heat),
            *(model.trait(name, heat) for name in names),
        ]
    )
    table = np.column_stack(traits(heat))

    def field(t, y, divisor):
        row, share = divmod(min(t * 100, 36499.999), 1)
        values = table[int(row)] * (1 - share) + table[int(row) + 1] * share
        birth, death, capacity, bites, to_host, to_vector, virus = values.tolist()
        vectors = np.exp(y[0])
        return [
            birth * (1 - vectors / capacity) - death,
            bites * to_vector * vectors / 1e4 * y[4] - (virus + death) * y[1],
            virus * y[1] - death * y[2],
            bites * to_host * y[2] / divisor - y[3] / 5.9,
            y[3] / 5.9 - y[4] / 5,
        ]

    def growth(divisor):
        state = np.array([9.0, 1, 1, 1, 1])
        for _ in range(2):
            state[1:] /= state[1:].sum()
            limits = {"rtol": 1e-8, "atol": 1e-60, "args": (divisor,)}
            state = solve_ivp(field, (0, 365), state, "LSODA", **limits).y[:, -1]
        return np.log(state[1:].sum())

    number = float(mj.reproduction_number(model))
    assert growth(number * (1 - 1e-5)) > 0 > growth(number * (1 + 1e-5))
    # The year may start anywhere, even where they are fewest.
    for phase in (0, 4.5, 5.2, 5.8):
        shifted = model.replace({"temperature.phase": phase})
        assert mj.reproduction_number(shifted) == pytest.approx(number, rel=1e-5)


def test_rates_that_read_the_time_are_not_taken_as_constant(own):
    with pytest.raises(mj.MosquitoJaxError, match="pass period="):
        mj.reproduction_number(own.Clocked())
    with pytest.raises(mj.MosquitoJaxError, match="do not repeat after 360"):
        mj.reproduction_number(own.Clocked(), period=360)
    with pytest.raises(mj.MosquitoJaxError, match="use the time t"):
        mj.equilibria(own.Clocked())
    assert mj.reproduction_number(own.Clocked(), period=365) == pytest.approx(2, rel=1e-8)


def test_new_values_compile_nothing(compilations):
    mj.reproduction_number(A)
    compilations.clear()
    assert mj.reproduction_number(A.replace({"adult_death": 0.5, "egg_laying.period": 30})) < 5
    assert compilations == []


def test_spectral_radius_of_any_matrix():
    matrices = np.random.default_rng(0).uniform(size=(30, 3, 3)) ** 8
    matrices[0] = [[0, 1e6, 0], [0, 0, 2], [4e-6, 0, 0]]
    found = np.exp(jax.jit(jax.vmap(log_spectral_radius))(jnp.asarray(matrices)))
    assert found == pytest.approx(np.abs(np.linalg.eigvals(matrices)).max(axis=1), rel=1e-11)


def test_models_that_say_too_little_are_refused(own):
    class Misplaced(own.RossMacdonald):
        reproducing = ("mosquitoes",)

    class Incomplete(own.RossMacdonald):
        reproducing = ("people",)

    with pytest.raises(mj.MosquitoJaxError, match="declares no new terms"):
        mj.reproduction_number(own.PredatorPrey())
    with pytest.raises(mj.MosquitoJaxError, match="not one of its reproducing states"):
        mj.reproduction_number(Misplaced())
    with pytest.raises(mj.MosquitoJaxError, match="lists every infected"):
        mj.reproduction_number(Incomplete())
    with pytest.raises(mj.MosquitoJaxError, match="decline without it"):
        mj.reproduction_number(own.Allee(death=0))
    with pytest.raises(mj.MosquitoJaxError, match="do not settle"):
        mj.reproduction_number(mj.models.HostVector(vector_death=0))


def test_arrivals_from_outside_are_pointed_out(own):
    class Open(own.Allee):
        def rates(self, t, x, u):
            return [1 + own.Allee.rates(self, t, x, u)[0]]

    with pytest.warns(mj.MosquitoJaxWarning, match="from outside"):
        assert mj.reproduction_number(Open()) == pytest.approx(0.5)
    assert persistence(Open()).persists


def test_verdicts(own):
    assert persistence(A).outcome == "persists"
    fading = persistence(FADING)
    assert not fading.persists
    assert "1.047857, on the wrong side of 1" in " ".join(fading.summary().findings)
    assert mj.simulate(FADING, [20_000])["total"][0] < 1e-3
    assert persistence(mj.models.ThermalDengue()).outcome == "burns out"
    assert persistence(mj.models.ThermalDengue(turnover=4e-5)).outcome == "persists"
    # The saddle is at 11.27.
    assert persistence(own.Allee(initial=[11.4])).outcome == "established"
    assert persistence(own.Allee(initial=[11.1])).outcome == "too few"
    assert persistence(own.Allee(births=0.5)).outcome == "dies out"
