"""The extended Kalman filter: the likelihood of each report, and the states given the reports."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.filtering.state_space import StateSpace, Vector
from mosquitojax.runtime.packing import packed_jit

Belief: TypeAlias = tuple[FloatArray, FloatArray]  # A mean and a covariance.

# Rows come in blocks, so that next week's run, or another city's, finds its program compiled.
_ROW_BLOCK = 256


class Rows(NamedTuple):
    """Stretches of time, each with the reports that are read at its end.

    Attributes:
        values: Per unit of effort. NaN is missing.
        kept: 1 where a series' total goes on from the row before; None if none ever does.
    """

    starts: Float[np.ndarray, " rows"]
    ends: Float[np.ndarray, " rows"]
    values: Float[np.ndarray, "rows series"]
    effort: Float[np.ndarray, "rows series"]
    kept: Float[np.ndarray, "rows series"] | None = None

    @classmethod
    def of(cls, edges: np.ndarray, values: np.ndarray, effort: np.ndarray | None = None) -> "Rows":
        """Of one series, between each pair of `edges`."""
        effort = np.ones(len(values)) if effort is None else effort
        return cls(edges[:-1], edges[1:], values[:, None], effort[:, None])

    def padded(self, size: int | None = None) -> "Rows":
        """The same, followed by missing rows that take no time, to one of a few sizes."""
        count = len(self.ends)
        unit = max(32, 1 << max((count - 1).bit_length() - 2, 0))
        extra = (size or max(-(-count // unit) * unit, 4 * 32)) - count
        longer = jax.tree.map(lambda x: np.concatenate([x, x[-1:].repeat(extra, axis=0)]), self)
        longer.starts[count:], longer.values[count:] = self.ends[-1], np.nan
        return longer


class Filtered(NamedTuple):
    """For each row, what is known once its reports are in, and what was foreseen before them.

    Attributes:
        outlier_probability: The chance that a report was a mistake.
        overshot: Whether the step to this row took an amount below 0.
        link: The covariance of the vector at the row before with this one's, before its reports.
    """

    log_likelihood: Float[FloatArray, " rows"]
    mean: Float[FloatArray, "rows size"]
    covariance: Float[FloatArray, "rows size size"]
    outlier_probability: Float[FloatArray, " rows"]
    overshot: Array | np.ndarray
    foreseen: Float[FloatArray, "rows size"]
    foreseen_covariance: Float[FloatArray, "rows size size"]
    link: Float[FloatArray, "rows size size"]


def filter_rows(space: StateSpace, rows: Rows, belief: Belief | None = None) -> Filtered:
    """Carry the vector through the reports, from the beginning or from a `belief`.

    It can be differentiated.
    """
    directions, first = space.directions(), space.count + 2
    # The signals of the row before matter only to a total that goes on.
    acting = first if rows.kept is None else first + len(space.reports)

    def step(belief: Belief, row: Rows) -> tuple[Belief, Filtered]:
        mean, earlier = belief
        variances = space.variances(mean, row.ends - row.starts)
        covariance = earlier + fused_matmul(directions.T * variances[None], directions)

        def transition(inputs: Array) -> tuple[Vector, tuple[Vector, Array]]:
            vector = jnp.pad(inputs, (0, len(mean) - acting))
            outcome = space.advance(vector, row.starts, row.ends, row.kept)  # type: ignore[arg-type]
            return outcome[0], outcome

        jacobian, (mean, overshot) = jax.jacfwd(transition, has_aux=True)(mean[:acting])
        covariance = fused_matmul(fused_matmul(jacobian, covariance[:acting, :acting]), jacobian.T)
        covariance = (covariance + covariance.T) / 2
        foreseen = mean, covariance, fused_matmul(earlier[:, :acting], jacobian.T)

        total, outliers = jnp.zeros(()), jnp.zeros(())
        for series, reports in enumerate(space.reports):
            value, place = row.values[series], first + series
            seen, variance = ~jnp.isnan(value), covariance[place, place] + 1e-10
            noise, value = space.settings["report_noise"][series], jnp.where(seen, value, 0.5)
            log_likelihood, signal, narrowed, outlier = reports.update(
                value, mean[place], variance, noise, row.effort[series]
            )
            # The report speaks only of its signal; the rest follows by regression on it.
            gain = jnp.where(seen, covariance[place] / variance, 0)
            mean += gain * (signal - mean[place])
            covariance -= jnp.outer(gain, gain) * (variance - narrowed)
            total, outliers = total + jnp.where(seen, log_likelihood, 0), outliers + seen * outlier
        return (mean, covariance), Filtered(total, mean, covariance, outliers, overshot, *foreseen)

    # Recomputing each row for the gradient, rather than storing its parts, compiles far faster.
    again = jax.checkpoint(step, prevent_cse=False)
    return jax.lax.scan(again, belief or space.initial_belief(), rows)[1]


def run_filter(space: StateSpace, rows: Rows) -> Filtered:
    """`filter_rows`, compiled, with NumPy arrays."""
    size = space.count + 2 + len(space.reports)
    blocks, count = list[Filtered](), len(rows.ends)
    belief: tuple[FloatArray, FloatArray] = np.zeros(size), np.eye(size)
    for first in range(0, count, _ROW_BLOCK):
        part = jax.tree.map(lambda x, at=first: x[at : at + _ROW_BLOCK], rows).padded(_ROW_BLOCK)
        blocks.append(jax.device_get(_block(space, part, belief, np.bool_(first))))
        belief = blocks[-1].mean[-1], blocks[-1].covariance[-1]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


def smoothed(found: Filtered) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance at each row given all the reports, by Rauch, Tung and Striebel."""
    means, covariances = np.array(found.mean), np.array(found.covariance)
    inverses = np.linalg.pinv(found.foreseen_covariance, rtol=1e-9, hermitian=True)
    for row in reversed(range(1, len(means))):
        gain = found.link[row] @ inverses[row]
        means[row - 1] += gain @ (means[row] - found.foreseen[row])
        covariances[row - 1] += gain @ (covariances[row] - found.foreseen_covariance[row]) @ gain.T
    return means, covariances


def fused_matmul(left: FloatArray, right: FloatArray) -> Array:
    """A matrix product that XLA fuses into the loop; a library call would cost more than it."""
    return jnp.sum(left[:, :, None] * right[None, :, :], axis=1)


@packed_jit
def _block(space: StateSpace, rows: Rows, belief: Belief, goes_on: Array) -> Filtered:
    start = jax.tree.map(lambda *both: jnp.where(goes_on, *both), belief, space.initial_belief())
    return filter_rows(space, rows, start)
