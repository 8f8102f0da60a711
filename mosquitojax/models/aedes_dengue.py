"""Dengue with its mosquitoes written out, so that treating them changes the cases."""

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import POSITIVE, SHARE, Parameter, parameter
from mosquitojax.core.types import Doses, Rates, Scalar, State, Time


class AedesDengue(Model):
    """Dengue in people and Aedes aegypti, under a larvicide and an aerosol.

    Mosquitoes are counted per person, so only `population` depends on the size of the place.
    What the two treatments kill is an assumption, until it is fitted to a place's own records. Its
    own problem is the fewest cases in 26 weeks, for the price of six full one-day treatments.
    """

    states = {
        "larvae": 6.4,
        "vectors_susceptible": 3,
        "vectors_exposed": 0,
        "vectors_infectious": 0,
        "exposed": 0,
        "infectious": 10,
        "recovered": 0,
    }
    controls = {"larvicide": (0, 1), "aerosol": (0, 1)}
    reproducing = ("vectors_exposed", "vectors_infectious", "exposed", "infectious")
    control_problem = {"horizon": 182, "every": 7, "budget": {"at_most": 6}}

    population: Parameter = parameter(1e5, "N", "people", "population", range=POSITIVE)
    egg_laying: Parameter = parameter(6.353, "φ", "1/day", "eggs laid per female")
    capacity: Parameter = parameter(
        6.7, "K", "larvae/person", "capacity of the water", range=POSITIVE
    )
    emergence: Parameter = parameter(0.0941, "γ", "1/day", "emergence from the water")
    larva_death: Parameter = parameter(0.0583, "μL", "1/day", "death in the water")
    female_share: Parameter = parameter(0.5, "r", "", "share that emerges female", range=SHARE)
    adult_death: Parameter = parameter(0.1, "μ", "1/day", "death of females")
    biting: Parameter = parameter(0.3, "a", "1/day", "bites per female")
    vector_to_host: Parameter = parameter(
        0.55, "b", "", "chance that a bite infects a person", range=SHARE
    )
    host_to_vector: Parameter = parameter(
        0.55, "c", "", "chance that a bite infects a mosquito", range=SHARE
    )
    virus_development: Parameter = parameter(
        1 / 9, "σ", "1/day", "exposed mosquitoes becoming infectious"
    )
    onset: Parameter = parameter(1 / 5.9, "η", "1/day", "exposed people becoming infectious")
    recovery: Parameter = parameter(0.2, "ρ", "1/day", "recovery")
    turnover: Parameter = parameter(1 / 27394, "h", "1/day", "births and deaths of people")
    waning: Parameter = parameter(
        1 / 2922, "κ", "1/day", "loss of immunity, which stands for the other serotypes"
    )
    larvicide_kill: Parameter = parameter(1.0, "kL", "1/day", "death of larvae at a full dose")
    aerosol_kill: Parameter = parameter(2.0, "kA", "1/day", "death of females at a full dose")

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        infecting = self.biting * self.vector_to_host * x.vectors_infectious
        return {"exposed": infecting * self.susceptible(t, x, u)}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        laid = self.egg_laying * self.vectors(t, x, u) * (1 - x.larvae / self.capacity)
        larva_loss = self.emergence + self.larva_death + self.larvicide_kill * u.larvicide
        emerging = self.female_share * self.emergence * x.larvae
        death = self.adult_death + self.aerosol_kill * u.aerosol
        bites = self.biting * x.vectors_susceptible * x.infectious / self.population
        infected = self.host_to_vector * bites
        incubated = self.virus_development * x.vectors_exposed
        cases = self.new_terms(t, x, u)["exposed"]
        return {
            "larvae": laid - larva_loss * x.larvae,
            "vectors_susceptible": emerging - infected - death * x.vectors_susceptible,
            "vectors_exposed": infected - incubated - death * x.vectors_exposed,
            "vectors_infectious": incubated - death * x.vectors_infectious,
            "exposed": cases - (self.onset + self.turnover) * x.exposed,
            "infectious": self.onset * x.exposed - (self.recovery + self.turnover) * x.infectious,
            "recovered": self.recovery * x.infectious - (self.waning + self.turnover) * x.recovered,
        }

    @output
    def susceptible(self, t: Time, x: State, u: Doses) -> Scalar:
        """People who can be infected."""
        return self.population - x.exposed - x.infectious - x.recovered

    @output
    def vectors(self, t: Time, x: State, u: Doses) -> Scalar:
        """Female mosquitoes per person."""
        return x.vectors_susceptible + x.vectors_exposed + x.vectors_infectious

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """People who fall ill."""
        return self.onset * x.exposed

    def running_cost(self, t: Time, x: State, u: Doses) -> Scalar:
        return self.incidence(t, x, u)
