"""Any function of a model over many parameter values, and which of them matter."""

from mosquitojax.sweeps.designs import latin_hypercube, sobol_design
from mosquitojax.sweeps.running import sweep
from mosquitojax.sweeps.sensitivity import Sensitivity, prcc, sobol_indices

__all__ = ["Sensitivity", "latin_hypercube", "prcc", "sobol_design", "sobol_indices", "sweep"]
