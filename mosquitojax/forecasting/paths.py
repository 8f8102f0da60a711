"""Sample paths of the full model, onward from the filter's beliefs at a row."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core.arrays import array_module
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.filtering.kalman import fused_matmul
from mosquitojax.estimation.filtering.state_space import StateSpace, Vector
from mosquitojax.forecasting.trained import Members
from mosquitojax.runtime.batching import padded
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.solvers import GaussLegendre, LocalLinearization

# Outbreaks have heavier tails than a normal. Each path scales all its noise, as a Student's t
# of this many degrees of freedom does.
_DEGREES_OF_FREEDOM = 25
_CHECKING_REFINEMENT, _BLOCK = 4, 256
_STABLE_STIFFNESS = 2.0  # A step times a rate, up to which even Euler's method is stable.
_CHATTER = 0.1  # Beside a jump in the rates, a smaller relative move only looks stiff.
_ALWAYS_STABLE = GaussLegendre, LocalLinearization, diffrax.AbstractImplicitSolver


def sample_signals(
    space: StateSpace,
    members: Members,
    beliefs: tuple[np.ndarray, np.ndarray],
    edges: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The signal at each of `edges[1:]` (rows) on `count` paths (columns) of the full model.

    Args:
        members: The paths take them in turn.
        beliefs: For each member, the mean and the covariance to start from.

    Returns:
        The signals, which are NaN on a path that ran away, and whether each path overshot 0.
    """
    means, (variances, axes) = beliefs[0], np.linalg.eigh(beliefs[1])
    shape, size = (len(means), -(-count // (2 * len(means)))), means.shape[1]
    widths = np.sqrt(_DEGREES_OF_FREEDOM / random.chisquare(_DEGREES_OF_FREEDOM, (*shape, 1)))
    offsets = random.standard_normal((*shape, size)) * np.sqrt(variances.clip(0))[:, None] * widths
    offsets = offsets @ axes.mT
    offsets = np.concatenate([offsets, -offsets], axis=1)
    if space.model.non_negative:
        # Zeros leave the log of few cases wide open below, and not above as a normal would.
        offsets *= _damping(means[:, None, -1:], offsets[..., -1:])
    noises = 3 if space.model.non_negative else size - 1
    shocks = random.standard_normal((len(edges) - 1, *shape, noises)) * widths
    # Each path has a mirror image, which halves the work of drawing and steadies the median.
    vectors = means[:, None] + offsets
    shocks = np.concatenate([shocks, -shocks], axis=2)

    def run(space: StateSpace) -> list[np.ndarray]:
        found = _signals(space, members, vectors, edges, shocks)
        return [np.asarray(each).reshape(len(edges) - 1, -1)[:, :count] for each in found]

    signals, overshot, suspect = run(space)
    if suspect.any():
        finer = run(space.refined(_CHECKING_REFINEMENT))[0]
        signals = np.where(suspect.any(axis=0) & ~_agree(signals, finer), np.nan, signals)
    return signals, np.asarray(overshot.any(axis=0))


def _damping(signal: FloatArray, move: FloatArray) -> FloatArray:
    """The share of a rise in the log of a count that is left if chance fades as the count grows.

    Above one case the move is made in the square root of the count, as chance moves a count. A
    normal move in its log would now and then turn a hundredth of a case into thousands.
    """
    xp = array_module(signal, move)
    level, rise = xp.maximum(signal, 0), xp.maximum(move, 1e-9)
    free = xp.minimum(rise, level - signal)
    return xp.where(move > 1e-9, (free + 2 * xp.log1p((rise - free) / 2)) / rise, 1)


def _agree(signals: np.ndarray, finer: np.ndarray) -> np.ndarray:
    """Whether each path stays as close to its finer self as the quartiles of all paths are."""
    with np.errstate(invalid="ignore", over="ignore"):
        low, high = np.quantile(np.nan_to_num(finer), [0.25, 0.75], axis=1, keepdims=True)
        return (np.abs(signals - finer) <= high - low).all(axis=0)


@packed_jit
def _signals(
    space: StateSpace,
    members: Members,
    vectors: FloatArray,
    edges: FloatArray,
    shocks: FloatArray,
) -> tuple[Array, ...]:
    """By time, path and member. The paths' axis stays last in the loop, where XLA vectorises."""
    directions = space.directions()

    def period(vectors: Array, given: tuple[FloatArray, ...]) -> tuple[Array, tuple[Array, ...]]:
        start, end, shocks = map(jnp.asarray, given)

        def onward(member: FloatArray, vector: Vector, shock: FloatArray) -> tuple[Array, ...]:
            own = members.apply(space, member)
            sizes = jnp.sqrt(own.variances(vector, end - start)) * shock
            if own.model.non_negative:
                sizes = sizes.at[0].multiply(_damping(vector[-1], sizes[0]))
            before = vector + fused_matmul(sizes[None], directions)[0]
            after, overshot = own.advance(before, start, end)
            return after, overshot, _seems_unstable(own, before, after, start, end)

        each_path = jax.vmap(onward, in_axes=(None, 1, 0), out_axes=(1, 0, 0))
        each_member = jax.vmap(each_path, in_axes=(0, 1, 0), out_axes=(1, 0, 0))
        after, overshot, suspect = each_member(members.values, vectors, shocks)
        return after, (after[-1].T, overshot.T, suspect.T)

    return jax.lax.scan(period, jnp.moveaxis(vectors, 2, 0), (edges[:-1], edges[1:], shocks))[1]


def _seems_unstable(
    space: StateSpace, before: Vector, after: Vector, start: Array, end: Array
) -> Array:
    """Whether the states sped up at a rate that looks too fast for the step.

    It is only a cheap sign: states on unlike scales can raise it under a stable step.
    """
    if isinstance(space.method, _ALWAYS_STABLE):
        return jnp.asarray(False)
    model, old, new = space.with_drift(before[-3]), space.states(before), space.states(after)
    sizes = jnp.maximum(old, new) if space.model.non_negative else space.sizes
    first, last = (model.vector_field(start, x, space.doses(start, x)) / sizes for x in (old, new))
    step, moved = (end - start) / space.substeps, jnp.abs((new - old) / sizes).max()
    too_fast = step * jnp.abs(last - first).max() > _STABLE_STIFFNESS * moved
    return too_fast & (jnp.abs(last).max() > jnp.abs(first).max()) & (moved > _CHATTER)


def central_signals(
    space: StateSpace, means: np.ndarray, ends: np.ndarray, horizon: int
) -> np.ndarray:
    """By row and period ahead, the signal if nothing random happened after that row."""
    edges = ends[:, None] + space.step * np.arange(horizon + 1)
    blocks = [
        _central(space, *(padded(x[at : at + _BLOCK], _BLOCK) for x in (means, edges)))
        for at in range(0, len(ends), _BLOCK)
    ]
    return np.concatenate(blocks)[: len(ends)]


@packed_jit
def _central(space: StateSpace, means: Array, edges: Array) -> Array:
    def period(vectors: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
        after = jax.vmap(space.advance)(vectors, *span)[0]
        return after, after[:, -1]

    return jax.lax.scan(period, means, (edges.T[:-1], edges.T[1:]))[1].T
