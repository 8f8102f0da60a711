"""The five-state model that Wijaya, Aldila and Schäfer reduce to `DengueIR`."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time
from mosquitojax.models.dengue_ir import JAKARTA_TRANSMISSION, DengueIR

_PEOPLE, _CASES, _SATURATION = 1e7, 114.701, 6.23095e-4
_CARRIERS = _PEOPLE * _CASES / (_CASES + _SATURATION * _PEOPLE)


class SIRUV(Model):
    """Susceptible, infectious and recovered people, and susceptible and infectious mosquitoes.

    Mosquitoes are infected at the rate ρ = θ/ν and born at Λ = θN, so there is one for each
    person. They start at their quasi-steady state. The states of people add up to `population`
    in the long run, so change the initial state along with it.
    """

    states = {
        "susceptible": _PEOPLE - _CASES,
        "infectious": _CASES,
        "recovered": 0,
        "vectors_susceptible": _PEOPLE - _CARRIERS,
        "vectors_infectious": _CARRIERS,
    }
    time_unit = "week"
    reproducing = ("infectious", "vectors_infectious")

    population: Parameter = parameter(_PEOPLE, "N", "people", "population", range=POSITIVE)
    transmission: Parameter = parameter(JAKARTA_TRANSMISSION, "β", "1/week", "transmission")
    saturation: Parameter = parameter(
        _SATURATION, "ν", "", "mosquitoes' death rate over their infection rate", range=POSITIVE
    )
    recovery: Parameter = parameter(1 / 4, "γ", "1/week", "recovery")
    turnover: Parameter = parameter(1 / 3120, "μ", "1/week", "births and deaths")
    waning: Parameter = parameter(1 / 36, "κ", "1/week", "loss of immunity")
    vector_death: Parameter = parameter(0.5, "θ", "1/week", "death of mosquitoes")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        carrying = x.vectors_infectious / (x.vectors_susceptible + x.vectors_infectious)
        return {"infectious": self.transmission * x.susceptible * carrying}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        cases, lapsing = self.new_terms(t, x, u)["infectious"], self.waning * x.recovered
        exposure = self.vector_death / self.saturation * x.infectious / self.population
        carriers = exposure * x.vectors_susceptible
        return {
            "susceptible": self.turnover * (self.population - x.susceptible) - cases + lapsing,
            "infectious": cases - (self.recovery + self.turnover) * x.infectious,
            "recovered": self.recovery * x.infectious - self.turnover * x.recovered - lapsing,
            "vectors_susceptible": self.vector_death * (self.population - x.vectors_susceptible)
            - carriers,
            "vectors_infectious": carriers - self.vector_death * x.vectors_infectious,
        }

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """New cases."""
        return self.new_terms(t, x, u)["infectious"]

    def reduced(self) -> DengueIR:
        """The `DengueIR` that this model tends to as `vector_death` grows."""
        shared = {name: self[name] for name in DengueIR.declarations()}
        return DengueIR(**shared, initial={name: self.initial[name] for name in DengueIR.states})
