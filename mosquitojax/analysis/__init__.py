"""The long run of any model: reproduction numbers, equilibria, orbits and bifurcations."""

from mosquitojax.analysis.elasticity import Elasticities, elasticities
from mosquitojax.analysis.periodic.floquet import floquet, periodic_orbit
from mosquitojax.analysis.periodic.lyapunov import lyapunov_exponent
from mosquitojax.analysis.periodic.orbit import Orbit
from mosquitojax.analysis.reproduction import reproduction_number
from mosquitojax.analysis.steady.branches import continuation
from mosquitojax.analysis.steady.diagram import Diagram
from mosquitojax.analysis.steady.equilibrium import Equilibria, Equilibrium, equilibria
from mosquitojax.analysis.verdict import Persistence, persistence

__all__ = [
    "Diagram",
    "Elasticities",
    "Equilibria",
    "Equilibrium",
    "Orbit",
    "Persistence",
    "continuation",
    "elasticities",
    "equilibria",
    "floquet",
    "lyapunov_exponent",
    "periodic_orbit",
    "persistence",
    "reproduction_number",
]
