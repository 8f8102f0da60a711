"""NUTS from BlackJAX, on coordinates in which a fit's normal approximation is the standard one."""

import contextlib
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from mosquitojax.core.paths import with_fields
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.problem.objective import Problem, cost_with_gradient
from mosquitojax.estimation.problem.statement import DEFAULT_SOLVER
from mosquitojax.estimation.uncertainty.wald import Curvature
from mosquitojax.runtime.batching import run_tasks
from mosquitojax.runtime.programs import jit
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.solvers import Adaptive

_CHUNK, _DEEPEST, _ACCEPTANCE = 25, 9, 0.85
# A draw needs the log-likelihood to about 0.01, and an estimate needs it far more exactly.
_SOLVER = Adaptive(rtol=1e-6, max_steps=20_000)


class Chains(NamedTuple):
    """The points that were kept, and how each was reached."""

    points: Float[np.ndarray, "chains draws unknowns"]
    log_density: Float[np.ndarray, "chains draws"]
    diverged: np.ndarray
    steps: np.ndarray


@pytree
class Target:
    """The posterior of `position`, where `centre + root @ position` has no bounds."""

    problem: Problem
    centre: Float[np.ndarray, " unknowns"]
    root: Float[np.ndarray, "unknowns unknowns"]

    def point(self, position: Array) -> tuple[Array, Array]:
        """The point within the bounds, and the log of the volume that the map gives it."""
        unknowns, free = self.problem.unknowns, self.centre + self.root @ position
        below, above = (
            jnp.isfinite(end) & (unknowns.precision == 0)
            for end in (unknowns.lower, unknowns.upper)
        )
        lower, upper = jnp.where(below, unknowns.lower, 0), jnp.where(above, unknowns.upper, 0)
        grown = jnp.exp(jnp.where(below ^ above, free, 0))
        point = jnp.where(below, lower + grown, jnp.where(above, upper - grown, free))
        point = jnp.where(below & above, lower + (upper - lower) * jax.nn.sigmoid(free), point)
        both = jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
        return point, jnp.sum(jnp.where(below & above, both, jnp.where(below | above, free, 0)))

    def log_density(self, position: Array) -> Array:
        (point, volume), problem = self.point(position), self.problem
        unknowns = problem.unknowns
        # Bounds, and priors from other libraries, are of the values and not of their logarithms.
        of_values = np.arange(len(position)) < unknowns.in_model
        for first, last in unknowns.places:
            of_values[first:last] = True
        volume += jnp.sum(
            jnp.where(of_values & unknowns.logarithmic & (unknowns.precision == 0), point, 0)
        )
        if problem.filtering is not None:
            cost = unknowns.surprise(point) - problem.filtering.log_likelihood(point)
            cost = jnp.where(jnp.all(problem.filtering.margins(point) >= 0), cost, jnp.nan)
        else:
            cost = cost_with_gradient(point, problem)
            cost = cost if problem.has_priors else jnp.asarray(problem.in_log_likelihood(cost))
        inside = jnp.all((unknowns.lower <= point) & (point <= unknowns.upper))
        return jnp.where(inside & jnp.isfinite(cost), volume - cost, -jnp.inf)


def sample_chains(curvature: Curvature, draws: int, chains: int, warmup: int, seed: int) -> Chains:
    """Each chain tunes its step, and all of them together the covariance."""
    target = _target(curvature)
    count, random = len(target.centre), np.random.default_rng(seed)
    keys = random.integers(2**32, size=(chains, 2), dtype=np.uint32)
    # No density is as low as this, so the first move is taken, and needs no program of its own.
    states = [(np.zeros(count), np.asarray(-1e30), np.zeros(count)) for _ in range(chains)]
    steps, covariance = np.full(chains, 0.5 / count**0.25), np.eye(count)
    stages = [(warmup // 4, True), (warmup // 2, True), (warmup // 4, True), (draws, False)]
    with progress_bar("Sampling", chains * sum(length for length, _ in stages)) as advance:
        for stage, (length, tunes) in enumerate(stages):
            run = functools.partial(_run, target, covariance, length, tunes, stage)
            jobs, done = enumerate(zip(states, steps, keys, strict=True)), {}
            with contextlib.closing(run_tasks(run, jobs)) as finished:
                for chain, result in finished:
                    done[chain] = result
                    advance(length)
            states, steps, records = zip(*(done[chain] for chain in range(chains)), strict=True)
            positions, *kept = (np.stack(part) for part in zip(*records, strict=True))
            if stage < 2 and (seen := positions[:, length // 4 :].reshape(-1, count)).size:
                weight = len(seen) / (len(seen) + 5 * count)
                centred = seen - seen.mean(axis=0)
                covariance = weight * centred.T @ centred / len(seen) + (1 - weight) * covariance
    return Chains(*kept)


def _target(curvature: Curvature) -> Target:
    problem, unknowns = curvature.problem, curvature.problem.unknowns
    below, above = (
        np.isfinite(end) & (unknowns.precision == 0) for end in (unknowns.lower, unknowns.upper)
    )
    lower, upper = np.where(below, unknowns.lower, -np.inf), np.where(above, unknowns.upper, np.inf)
    low, high = unknowns.search_box(curvature.point)
    errors = np.minimum(curvature.errors, (high - low) / 4)
    point = np.clip(curvature.point, lower + errors / 2, upper - errors / 2)
    left, right = np.where(below, point - lower, 1), np.where(above, upper - point, 1)
    centre = np.where(
        below & above, np.log(left / right), np.where(below | above, np.log(left * right), point)
    )
    slopes = np.where(below | above, below / left + above / right, 1) * np.where(
        above & ~below, -1, 1
    )
    # Where the data say nothing, the range sets the width.
    precision = (
        curvature.precision + np.diag(4 / (high - low) ** 2 * ~unknowns.has_prior)
    ) / np.outer(slopes, slopes)
    precision += np.diag(0.3 * (below | above))
    size = np.sqrt(np.diag(precision))
    root = np.linalg.inv(
        np.linalg.cholesky(precision / np.outer(size, size) + 1e-12 * np.eye(len(size)))
    ).T
    if problem.filtering is not None:
        # So many passes through padding would cost more than a program of their own.
        filtering = problem.filtering.padded(len(problem.filtering.rows.ends))
        bare = {"filtering": filtering, "observations": None, "likelihood": None}
        problem = with_fields(problem, bare)
    elif problem.solver is DEFAULT_SOLVER:
        problem = with_fields(problem, {"solver": _SOLVER})
    return Target(problem, centre, root / size[:, None])


def _run(
    target: Target, covariance: np.ndarray, length: int, tunes: bool, stage: int, job: PyTree
) -> tuple[PyTree, float, tuple[np.ndarray, ...]]:
    """One stage of one chain, in chunks that share a program."""
    state, step, key = job
    tuning = _first_tuning(float(step))
    records = []
    for first in range(0, max(length, 1), _CHUNK):
        counter = np.array([stage, first], np.uint32)
        state, tuning, record = jax.device_get(
            _chunk(target, covariance, state, tuning, np.bool_(tunes), key ^ counter)
        )
        records.append(record)
    kept = tuple(np.concatenate(part)[:length] for part in zip(*records, strict=True))
    return state, float(np.exp(tuning[1])), kept


def _first_tuning(step: float) -> tuple[np.ndarray, ...]:
    """The fields of BlackJAX's dual averaging, which start from the log of a step."""
    log = np.log(step)
    return np.asarray(log), np.asarray(log), np.asarray(1), np.asarray(0.0), np.asarray(log + 0.7)


@jit
def _chunk(
    target: Target,
    covariance: FloatArray,
    state: PyTree,
    tuning: PyTree,
    tunes: Array | np.bool_,
    seed: Array,
) -> PyTree:
    import blackjax
    from blackjax.adaptation.step_size import (
        DualAveragingAdaptationState,
        dual_averaging_adaptation,
    )

    kernel, tune = blackjax.nuts.build_kernel(), dual_averaging_adaptation(_ACCEPTANCE)[1]

    def draw(carry: PyTree, key: Array) -> PyTree:
        state, tuning = (
            blackjax.mcmc.hmc.HMCState(*carry[0]),
            DualAveragingAdaptationState(*carry[1]),
        )
        step = jnp.exp(tuning.log_step_size)
        state, info = kernel(key, state, target.log_density, step, covariance, _DEEPEST)
        tuned = tune(tuning, jnp.nan_to_num(info.acceptance_rate))
        tuning = jax.tree.map(
            lambda new, old: jnp.where(tunes, new, old).astype(old.dtype), tuned, tuning
        )
        point = target.point(state.position)[0]
        record = (
            state.position,
            point,
            state.logdensity,
            info.is_divergent,
            info.num_integration_steps,
        )
        return (tuple(state), tuple(tuning)), record

    keys = jax.random.split(jax.random.wrap_key_data(seed), _CHUNK)
    (state, tuning), records = jax.lax.scan(draw, (state, tuning), keys)
    return state, tuning, records


def diagnostics(
    values: Float[np.ndarray, "chains draws unknowns"],
) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective sample size, of split chains on ranks (Vehtari et al. 2021)."""
    from scipy import special, stats

    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    ranks = stats.rankdata(split.reshape(-1, split.shape[-1]), axis=0).reshape(split.shape)
    r_hat, size = jax.device_get(
        _diagnostics(special.ndtri((ranks - 3 / 8) / (split[..., 0].size + 1 / 4)))
    )
    return np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(size)


@jit
def _diagnostics(scores: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    return jnp.atleast_1d(potential_scale_reduction(scores)), jnp.atleast_1d(
        effective_sample_size(scores)
    )
