"""Wijaya, Götz and Soewono (2016), Mathematical Methods in the Applied Sciences 39, 4750."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import SHARE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time
from mosquitojax.forcings import Seasonal


class IndoorOutdoor(Model):
    """Eggs and larvae indoors and outdoors, and adults, under seasonal egg laying.

    The controls are a larvicide (temephos) indoors and an aerosol (ultra-low-volume spray).
    """

    states = {"eggs_in": 21, "eggs_out": 43, "larvae_in": 24, "larvae_out": 37, "adults": 8}
    controls = {"larvicide": (0, 1), "aerosol": (0, 1)}
    reproducing = tuple(states)
    control_problem = {
        "horizon": 151,
        "every": {"larvicide": 10, "aerosol": 20},
        "time_average": True,
    }

    egg_laying: Parameter = parameter(
        Seasonal(mean=3, amplitude=2, period=37), "α", "1/day", "eggs laid per adult"
    )
    indoor_share: Parameter = parameter(0.4, "p", "", "share of eggs laid indoors", range=SHARE)
    larvicide_on_eggs: Parameter = parameter(
        0.04, "q", "", "larvicide's effect on indoor eggs", range=SHARE
    )
    aerosol_on_larvae_in: Parameter = parameter(
        0.05, "r", "", "aerosol's effect on indoor larvae", range=SHARE
    )
    aerosol_on_larvae_out: Parameter = parameter(
        0.05, "s", "", "aerosol's effect on outdoor larvae", range=SHARE
    )
    hatching_in: Parameter = parameter(0.3, "β1", "1/day", "hatching indoors")
    hatching_out: Parameter = parameter(0.2, "β2", "1/day", "hatching outdoors")
    emergence_in: Parameter = parameter(0.08, "β3", "1/day", "emergence indoors")
    emergence_out: Parameter = parameter(0.05, "β4", "1/day", "emergence outdoors")
    crowding_in: Parameter = parameter(0.004, "γ1", "1/(larva day)", "competition indoors")
    crowding_out: Parameter = parameter(0.0026, "γ2", "1/(larva day)", "competition outdoors")
    egg_death_in: Parameter = parameter(0.02, "μ1", "1/day", "death of indoor eggs")
    egg_death_out: Parameter = parameter(0.01, "μ2", "1/day", "death of outdoor eggs")
    larva_death_in: Parameter = parameter(0.02, "μ3", "1/day", "death of indoor larvae")
    larva_death_out: Parameter = parameter(0.01, "μ4", "1/day", "death of outdoor larvae")
    adult_death: Parameter = parameter(0.4, "μ5", "1/day", "death of adults")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        eggs = self.egg_laying * x.adults
        return {"eggs_in": self.indoor_share * eggs, "eggs_out": (1 - self.indoor_share) * eggs}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        laid = self.new_terms(t, x, u)
        egg_loss_in = self.hatching_in + self.egg_death_in + self.larvicide_on_eggs * u.larvicide
        egg_loss_out = self.hatching_out + self.egg_death_out
        treated_in = u.larvicide + self.aerosol_on_larvae_in * u.aerosol
        treated_out = self.aerosol_on_larvae_out * u.aerosol
        larva_loss_in = (
            self.emergence_in + self.larva_death_in + treated_in + self.crowding_in * x.larvae_in
        )
        larva_loss_out = (
            self.emergence_out
            + self.larva_death_out
            + treated_out
            + self.crowding_out * x.larvae_out
        )
        emerging = self.emergence_in * x.larvae_in + self.emergence_out * x.larvae_out
        return {
            "eggs_in": laid["eggs_in"] - egg_loss_in * x.eggs_in,
            "eggs_out": laid["eggs_out"] - egg_loss_out * x.eggs_out,
            "larvae_in": self.hatching_in * x.eggs_in - larva_loss_in * x.larvae_in,
            "larvae_out": self.hatching_out * x.eggs_out - larva_loss_out * x.larvae_out,
            "adults": emerging - (self.adult_death + u.aerosol) * x.adults,
        }

    @output
    def total(self, t: Time, x: State, u: Doses) -> Scalar:
        """All stages together."""
        return sum(x)

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        young = x.eggs_in**2 + x.eggs_out**2 + x.larvae_in**2 + x.larvae_out**2
        return (young + 2 * x.adults**2 + 4000 * (u.larvicide**2 + u.aerosol**2)) / 2
