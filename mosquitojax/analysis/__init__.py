"""The long run of any model: reproduction numbers, equilibria, orbits and bifurcations."""

from mosquitojax.analysis.branches import continuation
from mosquitojax.analysis.diagram import Diagram
from mosquitojax.analysis.elasticity import Elasticities, elasticities
from mosquitojax.analysis.equilibrium import Equilibria, Equilibrium, equilibria
from mosquitojax.analysis.lyapunov import lyapunov_exponent
from mosquitojax.analysis.orbit import Orbit
from mosquitojax.analysis.orbits import floquet, periodic_orbit
from mosquitojax.analysis.reproduction import reproduction_number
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
