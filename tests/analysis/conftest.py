"""Models as users write them. Tests share them, so that each is compiled once."""

import types

import jax.numpy as jnp
import pytest

import mosquitojax as mj


class RossMacdonald(mj.Model):
    states = {"people": 0.01, "mosquitoes": 0.0}
    reproducing = ("people", "mosquitoes")
    biting: mj.Parameter = mj.parameter(0.3)
    to_people: mj.Parameter = mj.parameter(0.5)
    to_mosquitoes: mj.Parameter = mj.parameter(0.4)
    density: mj.Parameter = mj.parameter(2.0)
    recovery: mj.Parameter = mj.parameter(0.05)
    death: mj.Parameter = mj.parameter(0.12)

    def new_terms(self, t, x, u):
        bites = self.density * self.biting * x.mosquitoes
        return {"people": bites * self.to_people * (1 - x.people)}

    def rates(self, t, x, u):
        infected = self.biting * self.to_mosquitoes * x.people * (1 - x.mosquitoes)
        return [
            self.new_terms(t, x, u)["people"] - self.recovery * x.people,
            infected - self.death * x.mosquitoes,
        ]


class SIR(mj.Model):
    """Its total is conserved, and `cases` is a running total."""

    states = {"S": 9e5, "I": 1e4, "R": 9e4, "cases": 0}
    reproducing = ("I",)
    contact: mj.Parameter = mj.parameter(3e-7)
    recovery: mj.Parameter = mj.parameter(0.1)
    waning: mj.Parameter = mj.parameter(0.0)

    def new_terms(self, t, x, u):
        return {"I": self.contact * x.S * x.I}

    def rates(self, t, x, u):
        new, recovered, lapsed = self.contact * x.S * x.I, self.recovery * x.I, self.waning * x.R
        return [lapsed - new, new - recovered, recovered - lapsed, new]


class SEIR(mj.Model):
    """Measles, in shares of the population."""

    states = {"S": 0.9, "E": 0.0, "I": 1e-3, "R": 0.099}
    time_unit = "year"
    reproducing = ("E", "I")
    births: mj.Parameter = mj.parameter(mj.Seasonal(0.02, 0.01, 1))
    contact: mj.Parameter = mj.parameter(mj.Seasonal(1250, 50, 1))

    def new_terms(self, t, x, u):
        return {"E": self.contact * x.S * x.I}

    def rates(self, t, x, u):
        new = self.contact * x.S * x.I
        return [
            self.births - new - 0.02 * x.S,
            new - 45.62 * x.E,
            45.6 * x.E - 73.02 * x.I,
            73 * x.I - 0.02 * x.R,
        ]


class Allee(mj.Model):
    """Births per head rise with density, so R0 = births · alone / death."""

    states = {"adults": 50.0}
    reproducing = ("adults",)
    births: mj.Parameter = mj.parameter(1.0)
    alone: mj.Parameter = mj.parameter(0.1)
    death: mj.Parameter = mj.parameter(0.2)

    def new_terms(self, t, x, u):
        return {"adults": self.births * x.adults * (self.alone + x.adults / 100)}

    def rates(self, t, x, u):
        return [self.new_terms(t, x, u)["adults"] - (self.death + x.adults**2 / 1e4) * x.adults]


class PredatorPrey(mj.Model):
    """Rosenzweig and MacArthur. At rest the prey number 1, so the Hopf point is at capacity 3."""

    states = {"prey": 1.5, "predators": 1.0}
    capacity: mj.Parameter = mj.parameter(4.0)

    def rates(self, t, x, u):
        eaten = x.prey * x.predators / (1 + x.prey)
        return [x.prey * (1 - x.prey / self.capacity) - eaten, eaten - 0.5 * x.predators]


class Rings(mj.Model):
    """r' = r (growth + r² − r⁴), turning once in 2π: a cycle wherever the bracket is 0."""

    states = {"a": 1.0, "b": 0.0}
    non_negative = False
    growth: float = -0.16

    def rates(self, t, x, u):
        square = x.a**2 + x.b**2
        radial = self.growth + square - square**2
        return [radial * x.a - x.b, radial * x.b + x.a]


class Clocked(mj.Model):
    """Its season is written into the rates, so only the user knows the period: a year."""

    states = {"adults": 5.0}
    reproducing = ("adults",)
    births: mj.Parameter = mj.parameter(6.0)
    death: mj.Parameter = mj.parameter(3.0)

    def new_terms(self, t, x, u):
        return {"adults": self.births * (1 + 0.9 * jnp.cos(2 * jnp.pi * t / 365)) * x.adults}

    def rates(self, t, x, u):
        return [self.new_terms(t, x, u)["adults"] - (self.death + x.adults / 100) * x.adults]


@pytest.fixture(scope="session")
def own():
    models = (RossMacdonald, SIR, SEIR, Allee, PredatorPrey, Rings, Clocked)
    return types.SimpleNamespace(**{model.__name__: model for model in models})
