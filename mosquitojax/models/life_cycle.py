"""dos Reis, Florentino, Cólón, Fleury Rosa and Cantane: exact linearisation for Aedes aegypti."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, SHARE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time


class LifeCycle(Model):
    """An aquatic stage, unmated and mated females, and males, with removal from the water.

    It starts at the positive equilibrium of the default parameters.
    """

    states = {
        "aquatic": 2.95014366,
        "unmated": 0.14654166,
        "mated": 4.25843629,
        "males": 2.31340432,
    }
    controls = {"removal": (0, 100)}
    reproducing = tuple(states)
    control_problem = {
        "horizon": 150,
        "intervals": 150,
        "limits": ({"name": "total", "at_most": 1.0, "start": 70, "every": 0.25},),
        "output": {"unmated": 1.0, "mated": (1.0, 150.0)},
    }

    capacity: Parameter = parameter(3.0, "C", "density", "capacity of the water", range=POSITIVE)
    egg_laying: Parameter = parameter(6.353, "φ", "1/day", "eggs laid per mated female")
    emergence: Parameter = parameter(0.0941, "γ", "1/day", "emergence from the water")
    female_share: Parameter = parameter(0.5, "r", "", "share that emerges female", range=SHARE)
    mating: Parameter = parameter(0.927, "β", "1/day", "mating")
    aquatic_death: Parameter = parameter(0.0583, "μ1", "1/day", "death in the water")
    unmated_death: Parameter = parameter(0.0202, "μ2", "1/day", "death of unmated females")
    mated_death: Parameter = parameter(0.0319, "μ3", "1/day", "death of mated females")
    male_death: Parameter = parameter(0.06, "μ4", "1/day", "death of males")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        return {"aquatic": self.egg_laying * x.mated * (1 - x.aquatic / self.capacity)}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        laid, emerging = self.new_terms(t, x, u)["aquatic"], self.emergence * x.aquatic
        return {
            "aquatic": laid - emerging - (self.aquatic_death + u.removal) * x.aquatic,
            "unmated": self.female_share * emerging
            - (self.mating + self.unmated_death) * x.unmated,
            "mated": self.mating * x.unmated - self.mated_death * x.mated,
            "males": (1 - self.female_share) * emerging - self.male_death * x.males,
        }

    @output
    def total(self, t: Time, x: State, u: Doses) -> Scalar:
        """All stages together."""
        return sum(x)

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        return u.removal
