"""`simulate` and its solvers: the one place that integrates."""

from mosquitojax.solvers.choices import Adaptive, Fixed, Stiff
from mosquitojax.solvers.methods.gauss_legendre import GaussLegendre
from mosquitojax.solvers.methods.local_linearization import LocalLinearization
from mosquitojax.solvers.methods.runge_kutta import RK4
from mosquitojax.solvers.simulation import simulate
from mosquitojax.solvers.trajectory import Trajectory

__all__ = [
    "RK4",
    "Adaptive",
    "Fixed",
    "GaussLegendre",
    "LocalLinearization",
    "Stiff",
    "Trajectory",
    "simulate",
]
