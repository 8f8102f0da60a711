"""The extended Kalman filter: the likelihood of each report, and the states given it."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.filtering.state_space import StateSpace, Vector
from mosquitojax.runtime.programs import jit

Belief: TypeAlias = tuple[FloatArray, FloatArray]  # A mean and a covariance.
Rows: TypeAlias = tuple[
    np.ndarray, np.ndarray, np.ndarray
]  # The edges, values and effort of `filter_rows`.

# Rows come in blocks, so that next week's run, or another city's, finds its program compiled.
_ROW_BLOCK = 256


class Filtered(NamedTuple):
    """For each row, what is known once its report is in."""

    log_likelihood: Float[FloatArray, " rows"]
    mean: Float[FloatArray, "rows size"]
    covariance: Float[FloatArray, "rows size size"]
    outlier_probability: Float[FloatArray, " rows"]  # The chance that the report was a mistake.
    overshot: Array | np.ndarray  # Whether the step to this row took an amount below 0.


def pad_rows(edges: np.ndarray, values: np.ndarray, effort: np.ndarray) -> Rows:
    """The same rows, followed by missing ones that take no time, to a power of two."""
    extra = (0, max(_ROW_BLOCK, 1 << (len(values) - 1).bit_length()) - len(values))
    values = np.pad(values, extra, constant_values=np.nan)
    return np.pad(edges, extra, "edge"), values, np.pad(effort, extra, "edge")


def filter_rows(
    space: StateSpace,
    edges: FloatArray,
    values: FloatArray,
    effort: FloatArray,
    belief: Belief | None = None,
) -> Filtered:
    """Carry the vector through the reports, in order. It can be differentiated.

    Args:
        edges: The start, then the time at which each row is read.
        values: The reports. NaN is missing.
        effort: Behind each report, as a share of the usual.
        belief: The mean and covariance to go on from, if not the beginning.
    """
    directions = space.directions()

    def row(belief: Belief, given: tuple[Array, ...]) -> tuple[Belief, Filtered]:
        (mean, covariance), (start, end, value, effort) = belief, given
        variances = space.variances(mean, end - start)
        covariance += fused_matmul(directions.T * variances[None], directions)

        def transition(inputs: Array) -> tuple[Vector, tuple[Vector, Array]]:
            outcome = space.advance(jnp.append(inputs, 0), start, end)
            return outcome[0], outcome

        jacobian, (mean, overshot) = jax.jacfwd(transition, has_aux=True)(mean[:-1])
        covariance = fused_matmul(fused_matmul(jacobian, covariance[:-1, :-1]), jacobian.T)
        covariance = (covariance + covariance.T) / 2

        seen, variance = ~jnp.isnan(value), covariance[-1, -1] + 1e-10
        log_likelihood, signal, narrowed, outlier = space.reports.update(
            jnp.where(seen, value, 0), mean[-1], variance, space.settings["report_noise"], effort
        )
        # The report speaks only of the signal; the rest follows by regression on it.
        gain = jnp.where(seen, covariance[-1] / variance, 0)
        mean += gain * (signal - mean[-1])
        covariance -= jnp.outer(gain, gain) * (variance - narrowed)
        log_likelihood, outlier = jnp.where(seen, log_likelihood, 0), seen * outlier
        return (mean, covariance), Filtered(log_likelihood, mean, covariance, outlier, overshot)

    # Recomputing each row for the gradient, rather than storing its parts, compiles far faster.
    step = jax.checkpoint(row, prevent_cse=False)
    rows = edges[:-1], edges[1:], values, effort
    return jax.lax.scan(step, belief or space.initial_belief(), rows)[1]


def run_filter(
    space: StateSpace, edges: np.ndarray, values: np.ndarray, effort: np.ndarray | None = None
) -> Filtered:
    """`filter_rows`, compiled, with NumPy arrays."""
    blocks, belief = [], _initial_belief(space)
    effort = np.ones(len(values)) if effort is None else effort
    for first in range(0, len(values), _ROW_BLOCK):
        last = first + _ROW_BLOCK
        rows = pad_rows(edges[first : last + 1], values[first:last], effort[first:last])
        blocks.append(block := jax.device_get(_filter_rows(space, *rows, belief)))
        belief = block.mean[-1], block.covariance[-1]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(values)], *blocks)


def fused_matmul(left: Array, right: FloatArray) -> Array:
    """A matrix product that XLA fuses into the loop; a library call would cost more than it."""
    return jnp.sum(left[:, :, None] * right[None, :, :], axis=1)


_filter_rows = jit(filter_rows)
_initial_belief = jit(StateSpace.initial_belief)
