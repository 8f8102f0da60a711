"""Wijaya, Aldila and Schäfer: learning the seasonality of disease from empirical data."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time
from mosquitojax.forcings import Seasonal

JAKARTA_TRANSMISSION = Seasonal(
    mean=1.57434e-4,
    amplitude=[-8.50356e-6, 3.18808e-5, -2.09876e-5],
    period=[1 / 0.00609, 1 / 0.01882, 1 / 0.02476],
)


class DengueIR(Model):
    """Infectious and recovered people, with mosquitoes at their quasi-steady state.

    The defaults are the paper's fit to weekly cases in Jakarta.
    """

    states = {"infectious": 114.701, "recovered": 0}
    time_unit = "week"
    reproducing = ("infectious",)

    population: Parameter = parameter(1e7, "N", "people", "population", range=POSITIVE)
    transmission: Parameter = parameter(JAKARTA_TRANSMISSION, "β", "1/week", "transmission")
    saturation: Parameter = parameter(
        6.23095e-4,
        "ν",
        "",
        "infectious share at which half of mosquitoes carry the virus",
        range=POSITIVE,
    )
    recovery: Parameter = parameter(1 / 4, "γ", "1/week", "recovery")
    turnover: Parameter = parameter(1 / 3120, "μ", "1/week", "births and deaths")
    waning: Parameter = parameter(1 / 36, "κ", "1/week", "loss of immunity")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        susceptible = self.population - x.infectious - x.recovered
        carrying = x.infectious / (x.infectious + self.saturation * self.population)
        return {"infectious": self.transmission * susceptible * carrying}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        cases = self.new_terms(t, x, u)["infectious"]
        return {
            "infectious": cases - (self.recovery + self.turnover) * x.infectious,
            "recovered": self.recovery * x.infectious - (self.turnover + self.waning) * x.recovered,
        }

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """New cases."""
        return self.new_terms(t, x, u)["infectious"]
