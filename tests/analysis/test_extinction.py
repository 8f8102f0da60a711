"""Rates that are 0/0 at extinction."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mosquitojax as mj

NUMBER = 10 * 0.49 * 0.05 / (0.04 * 0.08)


class Sterile(mj.Model):
    states = {"E": 20000.0, "M": 5000.0, "F": 12000.0, "Ms": 0.0}
    reproducing = ("E", "M", "F")
    laying: mj.Parameter = mj.parameter(10.0)
    release: mj.Parameter = mj.parameter(0.0)

    def mated(self, x):
        return x.M / (x.M + x.Ms)

    def new_terms(self, t, x, u):
        return {"E": self.laying * x.F * (1 - x.E / 22200)}

    def rates(self, t, x, u):
        return {
            "E": self.laying * x.F * (1 - x.E / 22200) - 0.08 * x.E,
            "M": 0.51 * 0.05 * x.E - 0.1 * x.M,
            "F": 0.49 * 0.05 * x.E * self.mated(x) - 0.04 * x.F,
            "Ms": self.release - 0.12 * x.Ms,
        }


class TwoSexes(mj.Model):
    """Births follow the harmonic mean of the sexes, so their limit depends on the direction."""

    states = {"F": 30.0, "M": 5.0}
    reproducing = ("F", "M")
    births: mj.Parameter = mj.parameter(1.0)
    male_death: mj.Parameter = mj.parameter(0.5)

    def new_terms(self, t, x, u):
        born = 2 * self.births * x.F * x.M / (x.F + x.M)
        return {"F": 0.4 * born, "M": 0.6 * born}

    def rates(self, t, x, u):
        born, crowding = self.new_terms(t, x, u), (x.F + x.M) / 1000
        return [born["F"] - (0.1 + crowding) * x.F, born["M"] - (self.male_death + crowding) * x.M]


class Fatal(mj.Model):
    """Frequency-dependent infection of hosts that breed."""

    states = {"S": 90.0, "I": 1.0}
    births: mj.Parameter = mj.parameter(0.3)

    def rates(self, t, x, u):
        hosts = x.S + x.I
        new = 2 * x.S * x.I / hosts
        return [self.births * x.S - (0.1 + hosts / 1000) * x.S - new, new - 0.5 * x.I]


@pytest.mark.quick
def test_sterile_males_have_a_number_with_and_without_releases():
    assert mj.reproduction_number(Sterile()) == pytest.approx(NUMBER, rel=1e-12)
    assert mj.reproduction_number(Sterile(initial={"Ms": 1e5})) == pytest.approx(NUMBER, rel=1e-12)
    assert mj.reproduction_number(Sterile(release=1e-3)) == 0
    assert mj.persistence(Sterile()).outcome == "persists"
    assert mj.persistence(Sterile(laying=0.1)).outcome == "dies out"


def test_elasticities_in_the_limit():
    found = mj.elasticities(Sterile())
    assert found.values == pytest.approx([1, 0])
    assert found.derivatives == pytest.approx([NUMBER / 10, -np.inf])


def test_extinction_is_an_equilibrium_with_the_eigenvalues_of_a_full_share():
    empty, full = mj.equilibria(Sterile())
    assert not empty.state.any() and full["E"] == pytest.approx(22200 * (1 - 1 / NUMBER))
    expected = [*np.linalg.eigvals([[-0.08, 10], [0.0245, -0.04]]), -0.1, -0.12]
    assert empty.eigenvalues == pytest.approx(sorted(expected, reverse=True))
    assert [each.verdict for each in mj.equilibria(Sterile(laying=0.1))] == ["stable"]


def test_a_branch_leaves_extinction_at_the_threshold():
    diagram = mj.continuation(Sterile(), "laying", (0.05, 1))
    assert list(diagram.points["value"]) == pytest.approx([10 / NUMBER], rel=1e-9)
    assert (diagram.direction, diagram.elimination_number) == ("forward", 1)


def test_the_advice_names_the_release_that_eliminates():
    diagram = mj.continuation(Sterile(), "release", (0, 2e4))
    critical = 0.12 * 22200 * 0.51 * 0.05 * (NUMBER - 1) ** 2 / (4 * NUMBER * 0.1)
    assert list(diagram.points["value"]) == pytest.approx([critical], rel=1e-9)
    assert f"only with release above {critical:.7g}" in diagram.summary().findings[-1]
    assert np.isnan(diagram.elimination_number)


def test_a_guarded_share_and_males_left_out_of_reproducing_give_the_same_number():
    class Guarded(Sterile):
        reproducing = ("E", "F")

        def mated(self, x):
            return jnp.where(x.M + x.Ms > 0, x.M / (x.M + x.Ms), 0)

    assert mj.reproduction_number(Guarded()) == pytest.approx(NUMBER, rel=1e-12)
    assert mj.equilibria(Guarded())[0].verdict == "unstable"


def test_a_limit_that_depends_on_the_direction_under_jit_and_grad():
    def expected(death):
        females, males = 0.4 / 0.1, 0.6 / death
        return 2 * females * males / (females + males)

    def number(death):
        return mj.reproduction_number(TwoSexes(male_death=death))

    deaths = np.random.default_rng(0).uniform(0.02, 3, 8)
    found, wanted = (jax.jit(jax.vmap(jax.value_and_grad(f)))(deaths) for f in (number, expected))
    assert np.array(found) == pytest.approx(np.array(wanted), rel=1e-9)


def two_sex_growth(births):
    """The long-run rate of growth of a few, over a period of 10."""

    def field(t, logs):
        males = 1 / (1 + np.exp(logs[0] - logs[1]))
        return [0.8 * births(t) * males - 0.1, 1.2 * births(t) * (1 - males) - 0.5]

    logs = solve_ivp(field, (0, 210), [0, 0], "DOP853", [200, 210], rtol=1e-11, atol=1e-11).y
    return (logs[0, 1] - logs[0, 0]) / 10


def test_extinction_grows_at_the_rate_of_the_stable_sex_ratio():
    empty = mj.equilibria(TwoSexes())[0]
    assert empty.eigenvalues[0] == pytest.approx(two_sex_growth(lambda t: 1), rel=1e-8)


def test_a_seasonal_limit_agrees_with_scipy():
    model = TwoSexes(births=mj.Seasonal(1, 0.9, 10))
    number = float(mj.reproduction_number(model))
    growth = two_sex_growth(lambda t: (1 + 0.9 * np.cos(2 * np.pi * t / 10)) / number)
    assert growth == pytest.approx(0, abs=1e-8)
    growth = two_sex_growth(lambda t: 1 + 0.9 * np.cos(2 * np.pi * t / 10))
    assert mj.floquet(model, 0).exponents[0] == pytest.approx(growth, rel=1e-6)


@pytest.mark.parametrize(("births", "rate"), [(0.3, 0.2), (0.05, -0.05)])
def test_infection_among_vanishing_hosts_does_not_decide_their_stability(births, rate):
    empty = mj.equilibria(Fatal(births=births))[0]
    assert not empty.state.any() and empty.eigenvalues[0] == pytest.approx(rate)


def test_rates_with_no_limit_are_refused():
    class Root(mj.Model):
        states = {"N": 1.0}
        reproducing = ("N",)

        def new_terms(self, t, x, u):
            return {"N": jnp.sqrt(x.N)}

        def rates(self, t, x, u):
            return [jnp.sqrt(x.N) - x.N]

    with pytest.raises(mj.MosquitoJaxError, match="no reproduction number"):
        mj.reproduction_number(Root())
    assert [each.verdict for each in mj.equilibria(Root())] == ["undecided", "stable"]
