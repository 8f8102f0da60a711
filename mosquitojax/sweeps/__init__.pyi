from .designs import latin_hypercube as latin_hypercube
from .designs import sobol_design as sobol_design
from .running import sweep as sweep
from .sensitivity import Sensitivity as Sensitivity
from .sensitivity import prcc as prcc
from .sensitivity import sobol_indices as sobol_indices
