"""The most probable unknowns: BFGS on the gradient of the filter's likelihood."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, optimize

from mosquitojax.core import paths, validity
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.filtering.kalman import filter_rows, padded
from mosquitojax.estimation.filtering.priors import Unknowns
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.forcings import Seasonal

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
    space: StateSpace, unknowns: Unknowns, edges: Any, values: Any, may_drop_cycles: bool
) -> tuple[StateSpace, np.ndarray, bool]:
    """The fitted space, the unknowns as standard normal numbers, and whether they converged.

    A `Seasonal` rate may be another place's, so it is tried with and without its cycles.
    """
    rows, names = padded(edges, values), np.array(unknowns.paths)

    def best_of(candidate: StateSpace, starts: list[np.ndarray]) -> _Optimum:
        found = (_descend(candidate, unknowns, start, rows) for start in starts)
        return min(found, key=lambda optimum: optimum.loss)

    # Rough data can be put down to shocks, or to drift and reporting. Start from both.
    drifting = 1.0 * np.isin(names, ["settings.drift_size", "settings.report_noise"])
    unscaled = np.where(names == "settings.scale", -unknowns.centre / unknowns.spread, 0)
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
    return unknowns.placed(space, best.normal), best.normal, best.converged


def plausible(
    space: StateSpace, unknowns: Unknowns, best: np.ndarray, edges: Any, values: Any
) -> np.ndarray:
    """Rows of unknowns with the mean and covariance of Laplace's approximate posterior.

    They lie in opposite pairs along orthogonal directions, each of which mixes all the unknowns.
    """
    given, count = (space, unknowns, *padded(edges, values)), best.size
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


def _descend(space: StateSpace, unknowns: Unknowns, start: np.ndarray, rows: Any) -> _Optimum:
    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = map(np.asarray, _loss(scaled * _FIRST_STEP, space, unknowns, *rows))
        if np.isfinite(value) and np.isfinite(slope).all():
            return float(value), slope * _FIRST_STEP
        return _REFUSED, np.zeros_like(scaled)

    options = {"gtol": 3e-3, "maxiter": 300}
    found = optimize.minimize(loss, start / _FIRST_STEP, jac=True, method="BFGS", options=options)
    # Rounding can stop the line search at the optimum, so judge by what a step could still gain.
    converged = found.jac @ found.hess_inv @ found.jac < 0.05 and np.abs(found.jac).max() < 1
    return _Optimum(found.fun, found.x * _FIRST_STEP, bool(converged))


@eqx.filter_jit
@eqx.filter_value_and_grad
def _loss(normal: Any, space: StateSpace, unknowns: Any, edges: Any, values: Any) -> Any:
    space = unknowns.placed(space, normal)
    loss = jnp.sum(normal**2) / 2 - filter_rows(space, edges, values).log_likelihood.sum()
    return jnp.where(validity.is_valid(jax.lax.stop_gradient(space.model)), loss, jnp.inf)
