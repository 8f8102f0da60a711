"""Models with exponentials and high powers, whose rates overflow far from their equilibria."""

import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj


class Pond(mj.Model):
    states = {"L": 50.0, "A": 10.0}
    laying: mj.Parameter = mj.parameter(2.0)
    crowding: mj.Parameter = mj.parameter(0.01)

    def rates(self, t, x, u):
        deaths = 0.05 * jnp.exp(self.crowding * x.L) * x.L
        return [self.laying * x.A - 0.1 * x.L - deaths, 0.1 * x.L - 0.25 * x.A]


class LogSIR(mj.Model):
    states = {"s": -0.1, "i": -5.0}
    non_negative = False
    contact: mj.Parameter = mj.parameter(0.5)

    def rates(self, t, x, u):
        births = 0.01 * jnp.exp(-x.s) - 0.01
        return [births - self.contact * jnp.exp(x.i), self.contact * jnp.exp(x.s) - 0.1]


class Ricker(mj.Model):
    """Three stages in a loop: with x = ln(laying), a Hopf point is at 1 − x = −8."""

    states = {"E": 100.0, "L": 100.0, "A": 100.0}
    laying: mj.Parameter = mj.parameter(5.0)

    def rates(self, t, x, u):
        return [self.laying * x.A * jnp.exp(-x.A / 100) - x.E, x.E - x.L, x.L - x.A]


@pytest.mark.quick
def test_exponential_mortality_has_only_its_true_equilibria():
    for seed, crowding in enumerate([0.01, *10 ** np.random.default_rng(0).uniform(-5, 0, 4)]):
        found = mj.equilibria(Pond(crowding=crowding), seed=seed)
        assert [each["L"] for each in found] == pytest.approx([0, np.log(14) / crowding])


def test_exponential_mortality_has_its_threshold():
    assert list(mj.continuation(Pond(), "laying", (0.1, 3)).points["value"]) == pytest.approx(
        [0.375]
    )


def test_a_search_that_mostly_overflows_says_so():
    with pytest.warns(mj.MosquitoJaxWarning, match="may have been missed"):
        diagram = mj.continuation(Pond(crowding=1e12), "laying", (1, 3))
    assert "No equilibrium appears" not in str(diagram)


def test_an_epidemic_in_logarithms():
    (endemic,) = mj.equilibria(LogSIR())
    assert np.exp(endemic.state) == pytest.approx([0.2, 0.08])


def test_ricker_births_have_a_threshold_and_a_hopf_point():
    points = mj.continuation(Ricker(), "laying", (0.5, 1e4)).points
    assert list(points["kind"]) == ["threshold", "hopf"]
    assert list(points["value"]) == pytest.approx([1, np.exp(9)], rel=1e-8)


def test_the_fold_of_a_steep_hill_term():
    class Hill(mj.Model):
        states = {"N": 2.0}
        births: mj.Parameter = mj.parameter(2.0)

        def rates(self, t, x, u):
            return [self.births * x.N**40 / (1 + x.N**40) - x.N]

    points = mj.continuation(Hill(), "births", (0.5, 3)).points
    assert list(points["value"]) == pytest.approx([40 / 39 * 39 ** (1 / 40)], rel=1e-8)


def test_a_rate_that_underflows_is_not_at_rest():
    class Fading(mj.Model):
        states = {"N": 2.0}

        def rates(self, t, x, u):
            return [x.N * jnp.exp(-x.N)]

    assert [each["N"] for each in mj.equilibria(Fading())] == [0]
