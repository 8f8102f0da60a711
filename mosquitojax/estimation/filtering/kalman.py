"""The extended Kalman filter, and sample paths onward from any of its rows."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.estimation.filtering.priors import Unknowns
from mosquitojax.estimation.filtering.state_space import StateSpace

# Rows come in blocks, so that next week's run, or another city's, finds its program compiled.
_ROW_BLOCK = 256
# Outbreaks have heavier tails than a normal. Each path scales all its noise, as a Student's t
# of this many degrees of freedom does.
_DEGREES_OF_FREEDOM = 25
_CHECKING_REFINEMENT = 4


class Filtered(NamedTuple):
    """For each row, what is known once its report is in."""

    log_likelihood: Any
    mean: Any
    covariance: Any
    wild: Any  # The chance that the report was a mistake.
    overshot: Any  # Whether the step to this row took an amount below 0.


def padded(edges: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same rows, followed by missing ones that take no time, to a power of two."""
    extra = (0, max(_ROW_BLOCK, 1 << (len(values) - 1).bit_length()) - len(values))
    return np.pad(edges, extra, "edge"), np.pad(values, extra, constant_values=np.nan)


def filter_rows(space: StateSpace, edges: Any, values: Any, belief: Any = None) -> Filtered:
    """Carry the vector through the reports, in order. It can be differentiated.

    Args:
        edges: The start, then the time at which each row is read.
        values: The reports. NaN is missing.
        belief: The mean and covariance to go on from, if not the beginning.
    """
    directions = space.directions()

    def row(belief: Any, given: Any) -> Any:
        (mean, covariance), (start, end, value) = belief, given
        covariance += _product(directions.T * space.variances(mean, end - start)[None], directions)

        def advanced(inputs: Any) -> Any:
            outcome = space.advance(jnp.append(inputs, 0), start, end)
            return outcome[0], outcome

        jacobian, (mean, overshot) = jax.jacfwd(advanced, has_aux=True)(mean[:-1])
        covariance = _product(_product(jacobian, covariance[:-1, :-1]), jacobian.T)
        covariance = (covariance + covariance.T) / 2

        seen, variance = ~jnp.isnan(value), covariance[-1, -1] + 1e-10
        log_likelihood, signal, narrowed, wild = space.reports.update(
            jnp.where(seen, value, 0), mean[-1], variance, space.settings["report_noise"]
        )
        # The report speaks only of the signal; the rest follows by regression on it.
        gain = jnp.where(seen, covariance[-1] / variance, 0)
        mean += gain * (signal - mean[-1])
        covariance -= jnp.outer(gain, gain) * (variance - narrowed)
        log_likelihood = jnp.where(seen, log_likelihood, 0)
        return (mean, covariance), Filtered(log_likelihood, mean, covariance, seen * wild, overshot)

    # Recomputing each row for the gradient, rather than storing its parts, compiles far faster.
    step = jax.checkpoint(row, prevent_cse=False)
    return jax.lax.scan(step, belief or space.beginning(), (edges[:-1], edges[1:], values))[1]


def filtered(space: StateSpace, edges: np.ndarray, values: np.ndarray) -> Filtered:
    """`filter_rows`, compiled, with NumPy arrays."""
    blocks, belief = [], _beginning(space)
    for first in range(0, len(values), _ROW_BLOCK):
        rows = padded(edges[first : first + _ROW_BLOCK + 1], values[first : first + _ROW_BLOCK])
        blocks.append(block := jax.device_get(_filter_rows(space, *rows, belief)))
        belief = block.mean[-1], block.covariance[-1]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(values)], *blocks)


def sample_signals(
    space: StateSpace,
    unknowns: Unknowns,
    members: np.ndarray,
    beliefs: tuple[np.ndarray, np.ndarray],
    edges: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The signal at each of `edges[1:]` (rows) on `count` paths (columns) of the full model.

    Args:
        members: Rows of `unknowns`. The paths take them in turn.
        beliefs: For each member, the mean and the covariance to start from.

    Returns:
        The signals, which are NaN on a path that ran away, and whether each path overshot 0.
    """
    means, (variances, axes) = beliefs[0], np.linalg.eigh(beliefs[1])
    shape, size = (len(members), -(-count // (2 * len(members)))), means.shape[1]
    widths = np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (*shape, 1)))
    offsets = random.standard_normal((*shape, size)) * np.sqrt(variances.clip(0))[:, None] * widths
    offsets = offsets @ axes.mT
    noises = 3 if space.reports.logarithmic else size - 1
    shocks = random.standard_normal((len(edges) - 1, *shape, noises)) * widths
    # Each path has a mirror image, which halves the work of drawing and steadies the median.
    vectors = means[:, None] + np.concatenate([offsets, -offsets], axis=1)
    shocks = np.concatenate([shocks, -shocks], axis=2)

    def run(space: StateSpace) -> list[np.ndarray]:
        found = _signals(space, unknowns, members, vectors, edges, shocks)
        return [np.asarray(each).reshape(len(edges) - 1, -1)[:, :count] for each in found]

    signals, overshot, suspect = run(space)
    if suspect.any():
        finer = run(space.refined(_CHECKING_REFINEMENT))[0]
        signals = np.where(suspect.any(axis=0) & ~_agree(signals, finer), np.nan, signals)
    return signals, np.asarray(overshot.any(axis=0))


def _agree(signals: np.ndarray, finer: np.ndarray) -> Any:
    """Whether each path stays as close to its finer self as the quartiles of all paths are."""
    with np.errstate(invalid="ignore", over="ignore"):
        low, high = np.quantile(np.nan_to_num(finer), [0.25, 0.75], axis=1, keepdims=True)
        return (np.abs(signals - finer) <= high - low).all(axis=0)


@eqx.filter_jit
def _signals(
    space: StateSpace, unknowns: Unknowns, members: Any, vectors: Any, edges: Any, shocks: Any
) -> Any:
    """By time, path and member. The paths' axis stays last in the loop, where XLA vectorises."""
    directions = space.directions()

    def period(vectors: Any, given: Any) -> Any:
        start, end, shocks = given

        def onward(member: Any, vector: Any, shock: Any) -> Any:
            own = unknowns.placed(space, member)
            sizes = jnp.sqrt(own.variances(vector, end - start)) * shock
            before = vector + _product(sizes[None], directions)[0]
            after, overshot = own.advance(before, start, end)
            return after, overshot, own.seems_unstable(before, after, start, end)

        each_path = jax.vmap(onward, in_axes=(None, 1, 0), out_axes=(1, 0, 0))
        each_member = jax.vmap(each_path, in_axes=(0, 1, 0), out_axes=(1, 0, 0))
        after, overshot, suspect = each_member(members, vectors, shocks)
        return after, (after[-1].T, overshot.T, suspect.T)

    return jax.lax.scan(period, jnp.moveaxis(vectors, 2, 0), (edges[:-1], edges[1:], shocks))[1]


def _product(left: Any, right: Any) -> Any:
    """A matrix product that XLA fuses into the loop; a library call would cost more than it."""
    return jnp.sum(left[:, :, None] * right[None, :, :], axis=1)


_filter_rows = eqx.filter_jit(filter_rows)
_beginning = eqx.filter_jit(StateSpace.beginning)
