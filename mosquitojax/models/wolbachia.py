"""Replacing wild mosquitoes by ones that carry Wolbachia."""

from mosquitojax.core.arrays import array_module
from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, SHARE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time
from mosquitojax.models.shares import share


def _young_at_rest(m: "Wolbachia") -> Scalar:
    surplus = m.egg_laying * m.maturation / (2 * m.adult_death) - m.maturation - m.young_death
    return m.capacity * array_module(surplus).maximum(surplus, 0.0)


def _females_at_rest(m: "Wolbachia") -> Scalar:
    return m.maturation * _young_at_rest(m) / (2 * m.adult_death)


class Wolbachia(Model):
    """Young and adult females, wild or infected with Wolbachia, which spreads once it is common.

    It starts at the wild equilibrium of its parameters. Males are infected in the same share as
    females, and `release` is in infected females a day. The reproduction number is that of the
    infection, while it is rare among wild mosquitoes. Its own problem is the fewest females, in
    twelve weekly releases, that leave 90% infected after a year.
    """

    states = {
        "young_wild": _young_at_rest,
        "young_infected": 0,
        "wild": _females_at_rest,
        "infected": 0,
    }
    controls = {"release": (0, 1e6)}
    reproducing = ("young_infected", "infected")
    control_problem = {
        "horizon": 364,
        "days": {"release": tuple(range(0, 84, 7))},
        "duration": 0,
        "limits": ({"name": "infected_share", "at_least": 0.9, "start": 364},),
    }

    egg_laying: Parameter = parameter(4.0, "φ", "1/day", "eggs laid per wild female")
    maturation: Parameter = parameter(1 / 14, "d", "1/day", "young becoming adults")
    young_death: Parameter = parameter(0.03, "m", "1/day", "death of uncrowded young")
    capacity: Parameter = parameter(
        5e4, "K", "young day", "young whose crowding adds 1/day to their death", range=POSITIVE
    )
    adult_death: Parameter = parameter(0.1, "μ", "1/day", "death of wild females", range=POSITIVE)
    death_factor: Parameter = parameter(1.25, "k", "", "death of infected females, relative")
    fecundity: Parameter = parameter(1.0, "f", "", "eggs of infected females, relative")
    passed_on: Parameter = parameter(
        1.0, "v", "", "share of an infected female's eggs that is infected", range=SHARE
    )
    incompatibility: Parameter = parameter(
        1.0, "c", "", "share of a wild female's eggs lost to an infected mate", range=SHARE
    )
    exchange: Parameter = parameter(
        0.0, "e", "1/day", "infected females that leave, and are replaced by wild ones"
    )

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        return {"young_infected": self.egg_laying * self.passed_on * self.fecundity * x.infected}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        compatible = x.wild * (1 - self.incompatibility * self.infected_share(t, x, u))
        cleared = (1 - self.passed_on) * self.fecundity * x.infected
        crowding = (x.young_wild + x.young_infected) / self.capacity
        loss = self.maturation + self.young_death + crowding
        emergence, exchanged = self.maturation / 2, self.exchange * x.infected
        dying = self.death_factor * self.adult_death * x.infected
        return {
            "young_wild": self.egg_laying * (compatible + cleared) - loss * x.young_wild,
            "young_infected": self.new_terms(t, x, u)["young_infected"] - loss * x.young_infected,
            "wild": emergence * x.young_wild - self.adult_death * x.wild + exchanged,
            "infected": emergence * x.young_infected - dying - exchanged + u.release,
        }

    @output
    def females(self, t: Time, x: State, u: Doses) -> Scalar:
        """Wild and infected females together."""
        return x.wild + x.infected

    @output
    def infected_share(self, t: Time, x: State, u: Doses) -> Scalar:
        """The share of females that carry Wolbachia."""
        return share(x.infected, x.wild + x.infected, of_none=0.0)

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        return u.release
