"""Huber, Childs, Caldwell and Mordecai (2018): dengue driven by temperature."""

import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.model import Model, output
from mosquitojax.core.parameters import ANY, POSITIVE, Parameter, parameter
from mosquitojax.core.types import Doses, Numbers, Rates, Scalar, State, Time
from mosquitojax.forcings.responses import briere, quadratic

_BOLTZMANN = 8.617e-5  # eV/K
_ZERO_CELSIUS = 273.0


def _trait(
    symbol: str, meaning: str, scale: float, minimum: float, maximum: float
) -> tuple[Parameter, ...]:
    """The three fields of a thermal curve. A quadratic's scale is negative."""
    limits = (0.0, jnp.inf) if scale > 0 else (-jnp.inf, 0.0)
    return (
        parameter(scale, f"c({symbol})", "", f"scale of {meaning}", range=limits),
        parameter(minimum, f"T0({symbol})", "°C", f"lowest temperature for {meaning}", range=ANY),
        parameter(maximum, f"Tm({symbol})", "°C", f"highest temperature for {meaning}", range=ANY),
    )


_BITING = _trait("a", "biting", 2.02e-4, 13.35, 40.08)
_EGGS = _trait("EFD", "egg laying", 8.56e-3, 14.58, 34.61)
_SURVIVAL = _trait("pEA", "survival from egg to adult", -5.99e-3, 13.56, 38.29)
_DEVELOPMENT = _trait("MDR", "mosquito development", 7.86e-5, 11.36, 39.17)
_LIFESPAN = _trait("lf", "adult life", -0.148, 9.16, 37.73)
_TO_HOST = _trait("b", "transmission to people", 8.49e-4, 17.05, 35.83)
_TO_VECTOR = _trait("pMI", "infection of mosquitoes", 4.91e-4, 12.22, 37.46)
_VIRUS = _trait("PDR", "virus development", 6.65e-5, 10.68, 45.90)


class ThermalDengue(Model):
    """Dengue in people and Aedes aegypti, whose eight traits follow the temperature.

    Mosquitoes are susceptible, exposed or infectious; people are also recovered. Susceptible
    people are the rest of the population, and are read as an output.
    """

    states = {
        "vectors_susceptible": 18000,
        "vectors_exposed": 0,
        "vectors_infectious": 0,
        "exposed": 0,
        "infectious": 1,
        "recovered": 0,
    }
    reproducing = ("vectors_exposed", "vectors_infectious", "exposed", "infectious")

    temperature: Parameter = parameter(25.0, "T", "°C", "temperature", range=(-90, 60))
    population: Parameter = parameter(1e4, "N", "people", "population", range=POSITIVE)
    capacity: Parameter = parameter(
        2e4, "Nmax", "mosquitoes", "largest carrying capacity", range=POSITIVE
    )
    best_temperature: Parameter = parameter(29.0, "Tref", "°C", "temperature of largest capacity")
    activation_energy: Parameter = parameter(0.05, "EA", "eV", "fall of capacity away from Tref")
    highest_death: Parameter = parameter(
        1.0, "μmax", "1/day", "cap on the death rate of mosquitoes", range=POSITIVE
    )
    onset: Parameter = parameter(1 / 5.9, "δ", "1/day", "exposed people becoming infectious")
    recovery: Parameter = parameter(1 / 5, "η", "1/day", "recovery")
    turnover: Parameter = parameter(0.0, "μh", "1/day", "births and deaths of people")
    waning: Parameter = parameter(0.0, "κ", "1/day", "loss of immunity")

    biting_scale: Parameter = _BITING[0]
    biting_minimum: Parameter = _BITING[1]
    biting_maximum: Parameter = _BITING[2]
    egg_laying_scale: Parameter = _EGGS[0]
    egg_laying_minimum: Parameter = _EGGS[1]
    egg_laying_maximum: Parameter = _EGGS[2]
    survival_scale: Parameter = _SURVIVAL[0]
    survival_minimum: Parameter = _SURVIVAL[1]
    survival_maximum: Parameter = _SURVIVAL[2]
    development_scale: Parameter = _DEVELOPMENT[0]
    development_minimum: Parameter = _DEVELOPMENT[1]
    development_maximum: Parameter = _DEVELOPMENT[2]
    lifespan_scale: Parameter = _LIFESPAN[0]
    lifespan_minimum: Parameter = _LIFESPAN[1]
    lifespan_maximum: Parameter = _LIFESPAN[2]
    vector_to_host_scale: Parameter = _TO_HOST[0]
    vector_to_host_minimum: Parameter = _TO_HOST[1]
    vector_to_host_maximum: Parameter = _TO_HOST[2]
    host_to_vector_scale: Parameter = _TO_VECTOR[0]
    host_to_vector_minimum: Parameter = _TO_VECTOR[1]
    host_to_vector_maximum: Parameter = _TO_VECTOR[2]
    virus_development_scale: Parameter = _VIRUS[0]
    virus_development_minimum: Parameter = _VIRUS[1]
    virus_development_maximum: Parameter = _VIRUS[2]

    def trait(self, name: str, temperature: Numbers) -> Array:
        """A trait, such as "biting" or "lifespan", at one or several temperatures."""
        curve = quadratic if name in ("survival", "lifespan") else briere
        coefficients = (self[f"{name}_{part}"] for part in ("scale", "minimum", "maximum"))
        return curve(jnp.asarray(temperature), *coefficients)

    def new_terms(self, t: Time, x: State, u: Doses) -> dict[str, Scalar]:
        bites = self.trait("biting", self.temperature) * x.vectors_infectious / self.population
        infecting = bites * self.trait("vector_to_host", self.temperature)
        return {"exposed": infecting * (self.population - x.exposed - x.infectious - x.recovered)}

    def rates(self, t: Time, x: State, u: Doses) -> Rates:
        heat = self.temperature
        birth, death = self._birth_and_death(heat)
        vectors = x.vectors_susceptible + x.vectors_exposed + x.vectors_infectious
        emerging = birth * vectors * (1 - vectors / self._capacity_at(heat))
        bites = self.trait("biting", heat) * x.vectors_susceptible * x.infectious / self.population
        infected = bites * self.trait("host_to_vector", heat)
        incubated = self.trait("virus_development", heat) * x.vectors_exposed
        cases = self.new_terms(t, x, u)["exposed"]
        return {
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
        """All mosquitoes."""
        return x.vectors_susceptible + x.vectors_exposed + x.vectors_infectious

    @output(accumulated=True)
    def incidence(self, t: Time, x: State, u: Doses) -> Scalar:
        """People who fall ill."""
        return self.onset * x.exposed

    def _birth_and_death(self, temperature: Array) -> tuple[Array, Array]:
        lifespan = jnp.maximum(self.trait("lifespan", temperature), 1 / self.highest_death)
        eggs, survival, development = (
            self.trait(name, temperature) for name in ("egg_laying", "survival", "development")
        )
        return eggs * survival * development * lifespan, 1 / lifespan

    def _capacity_at(self, temperature: Array) -> Array:
        birth, death = self._birth_and_death(self.best_temperature)
        # Traits that let no mosquitoes live even at the best temperature leave next to no room.
        occupied = 1 - death / jnp.maximum(birth, death * (1 + 1e-6))
        kelvins = (temperature + _ZERO_CELSIUS) * (self.best_temperature + _ZERO_CELSIUS)
        strain = self.activation_energy * (temperature - self.best_temperature) ** 2
        return occupied * self.capacity * jnp.exp(-strain / (_BOLTZMANN * kelvins))
