"""The sterile insect technique, in the form of Agbo Bidi, Almeida and Coron."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, SHARE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time
from mosquitojax.models.shares import share


class SterileMales(Model):
    """Eggs, males and fertile females, among released males that sire no young.

    A female mates once, as she emerges. `release` is in sterile males a day. Its own problem is
    the fewest males, in weekly releases, that leave 1% of the females after a year.
    """

    states = {"eggs": 21910, "males": 5587, "females": 13420, "sterile": 0}
    controls = {"release": (0, 1e6)}
    reproducing = ("eggs", "males", "females")
    control_problem = {
        "horizon": 364,
        "every": 7,
        "duration": 0,
        "limits": ({"name": "females", "at_most": 134, "start": 364},),
    }

    egg_laying: Parameter = parameter(10.0, "βE", "1/day", "eggs laid per fertile female")
    capacity: Parameter = parameter(22200.0, "K", "eggs", "capacity of the water", range=POSITIVE)
    hatching: Parameter = parameter(0.05, "νE", "1/day", "eggs becoming adults")
    egg_death: Parameter = parameter(0.03, "δE", "1/day", "death of eggs")
    female_share: Parameter = parameter(0.49, "ν", "", "share that emerges female", range=SHARE)
    male_death: Parameter = parameter(0.1, "δM", "1/day", "death of wild males")
    female_death: Parameter = parameter(0.04, "δF", "1/day", "death of females")
    sterile_death: Parameter = parameter(0.12, "δs", "1/day", "death of sterile males")
    competitiveness: Parameter = parameter(
        1.0, "γ", "", "a sterile male's success in mating, relative to a wild one's"
    )

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        return {"eggs": self.egg_laying * x.females * (1 - x.eggs / self.capacity)}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        emerging = self.hatching * x.eggs
        fertile = self.female_share * emerging * self.fertile_share(t, x, u)
        return {
            "eggs": self.new_terms(t, x, u)["eggs"] - emerging - self.egg_death * x.eggs,
            "males": (1 - self.female_share) * emerging - self.male_death * x.males,
            "females": fertile - self.female_death * x.females,
            "sterile": u.release - self.sterile_death * x.sterile,
        }

    @output
    def fertile_share(self, t: Time, x: State, u: Doses) -> Scalar:
        """The share of matings that are with a wild male."""
        return share(x.males, x.males + self.competitiveness * x.sterile, of_none=1.0)

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        return u.release
