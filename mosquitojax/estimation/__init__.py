"""Fitting models to data, and the uncertainty of what is found."""

from mosquitojax.estimation.comparison import Comparison, compare_methods
from mosquitojax.estimation.fitting import fit, log_likelihood
from mosquitojax.estimation.many import Fits, fit_each
from mosquitojax.estimation.penalties import LogBarrier, Ridge
from mosquitojax.estimation.result import Fit
from mosquitojax.estimation.uncertainty.profiles import Profiles
from mosquitojax.optimisers.genetic import GeneticAlgorithm

__all__ = [
    "Comparison",
    "Fit",
    "Fits",
    "GeneticAlgorithm",
    "LogBarrier",
    "Profiles",
    "Ridge",
    "compare_methods",
    "fit",
    "fit_each",
    "log_likelihood",
]
