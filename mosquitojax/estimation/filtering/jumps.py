"""The times at which rates or doses jump, on which the filter and the paths end their steps."""

from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core import paths
from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.types import Bounds, FloatArray, Scalar, Time
from mosquitojax.solvers.jumps import jump_times, switches_in_time

_MOST_MOVING, _CHECKS, _NUDGE = 8, 6, 1e-3


class Moving(eqx.Module):
    """Jumps whose times are linear in parameters that are learnt, as `day + length` is."""

    times: Float[FloatArray, " jumps"]
    values: Float[FloatArray, " paths"]
    slopes: Float[FloatArray, "jumps paths"]
    paths: tuple[str, ...] = eqx.field(static=True)

    def at(self, values: FloatArray) -> FloatArray:
        """Their times for these values of the parameters."""
        return self.times + (self.slopes * (values - self.values)[None]).sum(axis=1)

    def of(self, model: Model) -> FloatArray:
        """Their times in a model."""
        return self.at(jnp.stack([paths.get(model, path) for path in self.paths]))


class Jumps(eqx.Module):
    """All the jumps of a run.

    Attributes:
        fixed: In order, and padded with infinity.
        per_period: The most of those that one reporting period holds.
        parts: The steps between one jump and the next, since a short pulse is often a strong one.
    """

    fixed: FloatArray
    moving: Moving | None
    per_period: int = eqx.field(static=True)
    parts: int = eqx.field(static=True, default=1)

    def merged(self, grid: Array, model: Model) -> Array:
        """The grid of one period with its jumps. Those that it lacks make steps of no length."""
        start, end, fixed = grid[0], grid[-1], jnp.asarray(self.fixed)
        times = fixed[jnp.sum(fixed <= start) + np.arange(self.per_period)]
        if self.moving is not None:
            times = jnp.sort(jnp.append(times, self.moving.of(model)))
        marks = jnp.concatenate([grid[:1], jnp.clip(times, start, end), grid[-1:]])
        shares = np.arange(self.parts)[None] / self.parts
        cuts = marks[:-1, None] + jnp.diff(marks)[:, None] * shares
        return jnp.sort(jnp.append(cuts, grid[1:]))

    def stretches(self, model: Model, span: Bounds) -> np.ndarray:
        """The ends of the smooth stretches that make up a span."""
        moving = () if self.moving is None else self.moving.of(model)
        return np.unique(np.clip(np.concatenate([span, self.fixed, moving]), *span))


def find_jumps(
    model: Model,
    control: Control | None,
    outputs: Sequence[Callable[..., Scalar]],
    learnt: Mapping[str, Bounds],
    span: Bounds,
    longest_period: Time,
) -> tuple[Jumps | None, list[str]]:
    """The jumps in a span, or None; and the `learnt` paths that move jumps beyond following."""

    def times_with(values: Mapping[str, float]) -> np.ndarray:
        changed = model
        for path, value in values.items():
            changed = paths.put(changed, path, value)
        # Beyond the span, from where a learnt time may move into it.
        end = 2 * span[1] - span[0]
        return jump_times(changed, min(span[0], 0), end, control, terms=outputs, knots=False)

    fixed, moving, lost = times_with({}), None, list[str]()
    if learnt and switches_in_time(model, outputs):
        fixed, moving, lost = _follow(times_with, learnt, span)
    fixed = fixed[(span[0] < fixed) & (fixed < span[1])]
    if not fixed.size and moving is None:
        return None, lost
    reached = np.searchsorted(fixed, fixed + longest_period * (1 - 1e-9))
    per_period = int(np.max(reached - np.arange(fixed.size), initial=0))
    size = 1 << (fixed.size + per_period).bit_length()  # Similar runs then share their program.
    fixed = np.pad(fixed, (0, size - fixed.size), constant_values=np.inf)
    return Jumps(fixed, moving, per_period), lost


def _follow(
    times_with: Callable[[Mapping[str, float]], np.ndarray],
    learnt: Mapping[str, Bounds],
    span: Bounds,
) -> tuple[np.ndarray, Moving | None, list[str]]:
    """The fixed jumps and the moving ones, checked all over the bounds; or the paths at fault."""
    low, high = np.array(list(learnt.values()), float).T
    shares = np.random.default_rng(0).uniform(0.01, 0.99, (_CHECKS, low.size))
    base, *others = low + (high - low) * np.vstack([shares, np.outer([0.01, 0.99], low * 0 + 1)])

    def at(values: np.ndarray) -> np.ndarray:
        return times_with(dict(zip(learnt, values, strict=True)))

    times, checks = at(base), [at(values) for values in others]
    if all(np.array_equal(times, each) for each in checks):
        return times, None, []
    nudges = _NUDGE * (high - low)
    nudged = [at(base + nudge) for nudge in np.diag(nudges)]
    fixed = times[np.all([np.isin(times, each) for each in nudged], axis=0)]
    first, *moved = (np.setdiff1d(each, fixed) for each in (times, *nudged))
    if first.size <= _MOST_MOVING and all(each.size == first.size for each in moved):
        moving = Moving(first, base, (np.transpose(moved) - first[:, None]) / nudges, tuple(learnt))
        pairs = zip(checks, (np.append(fixed, moving.at(values)) for values in others), strict=True)
        if all(_among(each[(span[0] < each) & (each < span[1])], known) for each, known in pairs):
            return fixed, moving, []
    movers = [p for p, each in zip(learnt, nudged, strict=True) if not np.array_equal(each, times)]
    return times_with({}), None, movers or list(learnt)


def _among(times: np.ndarray, known: np.ndarray) -> bool:
    return bool(np.isclose(times[:, None], known, rtol=5e-12, atol=0).any(axis=1).all())
