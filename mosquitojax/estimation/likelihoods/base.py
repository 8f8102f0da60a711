"""What every likelihood provides.

Throughout, `values` and `mean` are rows by series, and NaN in `values` is missing. `noise` is
what describes the scatter: a covariance, found from the residuals, or the fitted dispersions.

The density and the noise work in NumPy or under JAX, as their arguments do. The rest is NumPy's.
"""

import abc
import importlib
from typing import ClassVar, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.arrays import is_traced
from mosquitojax.core.types import FloatArray, Scalar

Table: TypeAlias = Float[Array | np.ndarray, "rows series"]
Jacobian: TypeAlias = Float[Array | np.ndarray, "rows series unknowns"]
Noise: TypeAlias = Float[Array | np.ndarray, "series ..."]


class Likelihood(eqx.Module):
    """A distribution of the data, and its Fisher information."""

    counts: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False

    # Equinox would wrap each method in a new module, which a fit of milliseconds can feel.
    __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """The log of the density of the values, constants included."""

    @abc.abstractmethod
    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """The covariance of the series, or their dispersions."""

    @abc.abstractmethod
    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        """The derivative of `cost` by each mean, at this noise."""

    @abc.abstractmethod
    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        """The expected Hessian of `cost`, from the derivatives of the mean."""

    @abc.abstractmethod
    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        """Each residual in standard deviations."""

    @abc.abstractmethod
    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        """One new data set."""

    @abc.abstractmethod
    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        """A quantile of a new value whose mean has the standard error `spread`."""

    def cost(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """What a fit minimises."""
        return -self.log_likelihood(values, mean, dispersion)

    def by_dispersion(self, values: Table, mean: Table, size: FloatArray) -> tuple[np.ndarray, ...]:
        """The first and second derivative of `cost` by the log of each series' dispersion."""
        raise NotImplementedError

    def by_series(self, series: int) -> tuple["Likelihood", ...]:
        """The kind of each series."""
        return (self,) * series

    def unit(self, noise: Noise) -> Scalar:
        """The change in `cost` that equals one unit of log-likelihood."""
        return 1.0

    def variances(self, series: int) -> int:
        """How many variances and covariances are estimated beside the unknowns."""
        return 0


def log_gamma(x: FloatArray) -> FloatArray:
    """SciPy's or JAX's, as the argument needs."""
    return importlib.import_module(f"{'jax.' if is_traced(x) else ''}scipy.special").gammaln(x)


def weighted(jacobian: Jacobian, weights: FloatArray) -> np.ndarray:
    """Jᵀ W J, with a weight for each value."""
    flat = jacobian.reshape(-1, jacobian.shape[-1])
    return np.matmul(flat.T, weights.reshape(-1, 1) * flat)
