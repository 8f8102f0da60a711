"""The most probable unknowns: BFGS on the gradient of the filter's likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import fft

from mosquitojax.core import paths, validity
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.filtering.kalman import Rows, filter_rows
from mosquitojax.estimation.filtering.priors import JointPrior
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.forcings import Seasonal
from mosquitojax.optimisers.scipy_methods import bfgs
from mosquitojax.runtime.programs import jit

# BFGS first tries a step of length 1, which is this share of a prior's standard deviation.
_FIRST_STEP = 0.1
# In log likelihood: what a model's own cycles must gain over the annual one alone to be kept.
_CYCLES_MUST_GAIN = 10.0
# The loss of a trial that fails. It is finite, so that the line search backs away from it.
_REFUSED = 1e15
_NUDGE = 1e-4


class _Optimum(NamedTuple):
    loss: float
    normal: np.ndarray
    converged: bool


def best_fit(
    space: StateSpace, prior: JointPrior, rows: Rows, may_drop_cycles: bool
) -> tuple[StateSpace, np.ndarray, bool]:
    """The fitted space, the unknowns as standard normal numbers, and whether they converged.

    A `Seasonal` rate may be another place's, so it is tried with and without its cycles.
    """
    names = np.array(prior.paths)

    def best_of(candidate: StateSpace, starts: list[np.ndarray]) -> _Optimum:
        found = (_descend(candidate, prior, start, rows) for start in starts)
        return min(found, key=lambda optimum: optimum.loss)

    # Rough data can be put down to shocks, or to drift and reporting. Start from both.
    drifting = 1.0 * np.isin(names, ["settings.drift_size", "settings.report_noise"])
    unscaled = np.where(names == "settings.scale", -prior.centre / prior.spread, 0)
    starts = [np.zeros(names.size), drifting, drifting + unscaled]
    base = f"model.{space.drift}.base"
    if isinstance(paths.get(space, base), Seasonal) and may_drop_cycles:
        # Zero amplitudes keep the model's shape, so both candidates share one compiled program.
        plain = paths.put(space, f"{base}.amplitude", 0.0)
        without = best_of(plain, starts)
        best = best_of(space, [starts[0], without.normal])
        if best.loss + _CYCLES_MUST_GAIN < without.loss:
            without = best_of(plain, [best.normal, without.normal])
        if not best.loss + _CYCLES_MUST_GAIN < without.loss:
            space, best = plain, without
    else:
        best = best_of(space, starts)
    if best.loss >= _REFUSED:
        raise MosquitoJaxError(
            f"The filter could not follow the data with {type(space.model).__name__}: its states "
            "became undefined. Check the parameter values and observe=, or pass a solver with a "
            "shorter step."
        )
    return prior.apply(space, best.normal), best.normal, best.converged


def sigma_points(space: StateSpace, prior: JointPrior, best: np.ndarray, rows: Rows) -> np.ndarray:
    """Rows of unknowns with the mean and covariance of Laplace's approximate posterior.

    They lie in opposite pairs along orthogonal directions, each of which mixes all the unknowns.
    """
    given, count = (space, prior, rows), best.size
    lowest, slope = jax.device_get(_loss(best, *given))
    slopes = np.array([_loss(best + step, *given)[1] for step in _NUDGE * np.eye(count)])
    hessian = np.nan_to_num(slopes - slope) / _NUDGE
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # No direction may be wider than the prior, whose curvature is 1.
    root = axes / np.sqrt(curvatures.clip(1)) @ axes.T
    offsets = np.sqrt(count) * fft.dct(np.eye(count), norm="ortho") @ root
    offsets = np.concatenate([offsets, -offsets])
    for offset in offsets:
        # The approximation expects a rise of count / 2. Far more means that it fails out there.
        while offset.any() and not _loss(best + offset, *given)[0] < lowest + 2 * count:
            offset *= 0.7 * (np.abs(offset).max() > 1e-3)
    return best + offsets


def _descend(space: StateSpace, prior: JointPrior, start: np.ndarray, rows: Rows) -> _Optimum:
    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = map(np.asarray, _loss(scaled * _FIRST_STEP, space, prior, rows))
        if np.isfinite(value) and np.isfinite(slope).all():
            return float(value), slope * _FIRST_STEP
        return _REFUSED, np.zeros_like(scaled)

    found, slope, inverse_hessian = bfgs(loss, start / _FIRST_STEP, iterations=300, gtol=3e-3)
    # Rounding can stop the line search at the optimum, so judge by what a step could still gain.
    converged = slope @ inverse_hessian @ slope < 0.05 and np.abs(slope).max() < 1
    return _Optimum(found.value, found.best * _FIRST_STEP, bool(converged))


@jit
@jax.value_and_grad
def _loss(normal: FloatArray, space: StateSpace, prior: JointPrior, rows: Rows) -> Array:
    space = prior.apply(space, normal)
    loss = jnp.sum(normal**2) / 2 - filter_rows(space, *rows).log_likelihood.sum()
    return jnp.where(validity.is_valid(jax.lax.stop_gradient(space.model)), loss, jnp.inf)
