"""The papers' own threshold quantities, to set beside the exact verdict of `mj.analysis`.

Each is a formula for one published model. Those with seasons use the mean of each forcing.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from mosquitojax.analysis import equilibria, periodic_orbit
from mosquitojax.analysis.numerics.time_dependence import checked_period, cycle_of, require_constant
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.types import Scalar
from mosquitojax.models import SIRUV, DengueIR, HostVector, IndoorOutdoor
from mosquitojax.solvers import simulate

__all__ = [
    "basic_offspring_number",
    "crowded_offspring_number",
    "dengue_r0",
    "endemic_quadratic",
    "host_vector_r0",
    "orbit_offspring_number",
    "quantities",
    "r_max",
]

_Kind = TypeVar("_Kind", bound=Model)
_POINTS_PER_WEEK = 20
_WEEKS_IN_PAPER = 505.0
_LONG_RUN = (20_000.0, 120_000.0)  # The paper's three cycles align after 100,000 weeks.


def basic_offspring_number(model: IndoorOutdoor) -> float:
    """Equation (5) of Wijaya, Götz and Soewono: the cube root of the averaged full-cycle number.

    >>> import mosquitojax as mj
    >>> round(basic_offspring_number(mj.models.IndoorOutdoor()), 6)
    1.798912
    """
    return _offspring_number(_checked(model, IndoorOutdoor).averaged(), 0.0, 0.0)


def crowded_offspring_number(model: IndoorOutdoor) -> float:
    """The same with larvae crowded as at the averaged model's positive equilibrium (Lemma 2.7)."""
    steady = _checked(model, IndoorOutdoor).averaged()
    positive = equilibria(steady)[-1]
    if not positive.state.any():
        raise MosquitoJaxError(
            "The averaged model has no positive equilibrium, so it has no crowded offspring "
            "number. See basic_offspring_number."
        )
    return _offspring_number(steady, float(positive["larvae_in"]), float(positive["larvae_out"]))


def orbit_offspring_number(model: IndoorOutdoor) -> float:
    """The same at the lowest running means of the larvae on the periodic orbit (Theorem 2.10)."""
    if cycle_of(_checked(model, IndoorOutdoor)) is None:
        return crowded_offspring_number(model)
    run = periodic_orbit(model).trajectory(4001)
    lowest = []
    for larvae in (np.asarray(run["larvae_in"]), np.asarray(run["larvae_out"])):
        means = np.cumsum(larvae[1:] + larvae[:-1]) / (2 * np.arange(1, len(larvae)))
        lowest.append(min(larvae[0], means.min()))
    return _offspring_number(model.averaged(), *lowest)


def host_vector_r0(model: HostVector) -> float:
    """Equation (8) of Lashari, Hattaf, Zaman and Li."""
    m = _checked(model, HostVector).averaged()
    host_exit, vector_exit = _exits(m)
    vectors_per_host = m.vector_recruitment * m.host_death / (m.vector_death * m.host_recruitment)
    by_vectors = vectors_per_host * m.vector_to_host * m.host_to_vector / vector_exit
    return float((by_vectors + m.direct_transmission) / host_exit)


class Quadratic(NamedTuple):
    """The coefficients of a I² + b I + c."""

    a: float
    b: float
    c: float


def endemic_quadratic(model: HostVector) -> Quadratic:
    """Their equations (9) and (10), whose roots are the infectious hosts at equilibrium.

    The paper's B has μv in its term K1 K2 μv b1 β3, where μh is right. The bifurcation is
    backward if b < 0 where R0 is 1.
    """
    require_constant(m := _checked(model, HostVector), "equilibria")
    (k1, k2), births, disease = _exits(m), m.host_recruitment, m.host_disease_death
    direct, exposure = m.direct_transmission, m.host_death * m.host_to_vector
    a = k1 * k2 * (direct - disease) * (exposure - m.vector_death * disease)
    b = (
        k1 * k2 * births * (m.vector_death * (direct - 2 * disease) + exposure)
        + k2 * births * direct * (m.vector_death * disease - exposure)
        + k1 * exposure * m.vector_recruitment * m.vector_to_host
    )
    c = m.vector_death * births**2 * k1 * k2 * (1 - host_vector_r0(m))
    return Quadratic(float(a) + 0.0, float(b), float(c))


def dengue_r0(model: DengueIR | SIRUV) -> float:
    """Mean β / ((γ + μ) ν), of Wijaya, Aldila and Schäfer. For `DengueIR` it is exact."""
    m = _dengue(model).averaged()
    return float(m.transmission / ((m.recovery + m.turnover) * m.saturation))


def r_max(
    model: DengueIR | SIRUV, horizon: float = _WEEKS_IN_PAPER, *, attractor: bool = False
) -> float:
    """R_max of their Theorem 3.2. Below 1 it proves the endemic solution stable; above, nothing.

    Args:
        model: A `SIRUV` is first reduced.
        horizon: The maximum is over the weeks from 0 to this. The default is the paper's window.
        attractor: Take it over the long run instead, once the initial state is forgotten.
    """
    m = _dengue(model)
    try:
        start, end = 0.0, float(checked_period(horizon))
    except MosquitoJaxError:
        raise MosquitoJaxError(f"horizon must be one number above 0; got {horizon!r}.") from None
    if attractor:
        start, end = _LONG_RUN
    count = int(min((end - start) * _POINTS_PER_WEEK, 400_000)) + 2
    infectious, recovered = np.asarray(simulate(m, np.linspace(start, end, count)).values).T
    mean = m.averaged()
    half = infectious + mean.saturation * mean.population
    carrying, susceptible = infectious / half, mean.population - infectious - recovered
    phi = mean.saturation * (susceptible / half * (1 - carrying) - carrying)
    return dengue_r0(m) * float(phi.max())


def quantities(model: Model) -> dict[str, float]:
    """Those of the quantities above that this model has, by name. Empty for any other model."""
    formulas: dict[type, list[Callable[..., float | Quadratic]]] = {
        IndoorOutdoor: [basic_offspring_number, crowded_offspring_number, orbit_offspring_number],
        HostVector: [host_vector_r0, endemic_quadratic],
        DengueIR: [dengue_r0, r_max],
        SIRUV: [dengue_r0, r_max],
    }
    found: dict[str, float] = {}
    for formula in formulas.get(type(model), []):
        try:
            value = formula(model)
        except MosquitoJaxError:  # Such as a crowded number for a population that dies out.
            continue
        parts = value._asdict() if isinstance(value, Quadratic) else {"": value}
        found |= {f"{formula.__name__} {part}".strip(): item for part, item in parts.items()}
    return found


def _offspring_number(m: IndoorOutdoor, larvae_in: float, larvae_out: float) -> float:
    def adults_per_egg(place: str, larvae: float) -> float:
        hatching, emergence = m[f"hatching_{place}"], m[f"emergence_{place}"]
        loss = emergence + m[f"larva_death_{place}"] + 2 * m[f"crowding_{place}"] * larvae
        return hatching / (hatching + m[f"egg_death_{place}"]) * emergence / loss

    indoors = m.indoor_share * adults_per_egg("in", larvae_in)
    outdoors = (1 - m.indoor_share) * adults_per_egg("out", larvae_out)
    return float(np.cbrt(m.egg_laying / m.adult_death * (indoors + outdoors)))


def _exits(m: HostVector) -> tuple[Scalar, Scalar]:
    """The paper's K1 and K2."""
    return m.recovery + m.host_disease_death + m.host_death, m.vector_death + m.vector_disease_death


def _dengue(model: Model) -> DengueIR:
    return model.reduced() if isinstance(model, SIRUV) else _checked(model, DengueIR)


def _checked(model: Model, kind: type[_Kind]) -> _Kind:
    if not isinstance(model, kind):
        raise MosquitoJaxError(
            f"This formula is for a {kind.__name__}; got {type(model).__name__}. For any model, "
            "use mj.reproduction_number."
        )
    return model
