"""The steps of a solve, none of which crosses the edge of a treatment."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.control.calendars.calendar import Calendar, Track, bernstein
from mosquitojax.control.search.decisions import TrackLayout
from mosquitojax.core.controls import Control
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.types import DoseVector, FloatArray, Scalar, StateVector, Time

Held: TypeAlias = list[tuple[Array, ...]] | None
"""For each control of a calendar, what gives its dose within a step. None for other controls."""
Ends: TypeAlias = tuple[Array, Array]
"""The start and the end of a step."""
_FEW_CONTROLS = 8


@pytree
class Mesh:
    """Times, and the treatment that runs in each step between them.

    Attributes:
        running: For each control and step, the treatment's number, or -1 for none. It is None
            while the edges of the treatments are not among the times.
        places: Where each original time, and then each edge, went when edges were merged in.
    """

    times: FloatArray
    running: tuple[Array | np.ndarray, ...] | None = None
    places: Array | None = None

    def fitted_to(self, control: Control, parts: Sequence[int] = ()) -> "Mesh":
        """The mesh with a calendar's edges among its times, which then move with the edges.

        Args:
            parts: For each control, how many steps each of its treatments must have.
        """
        if self.running is not None or not isinstance(control, Calendar):
            return self
        edges = [jnp.stack([track.starts, track.ends], 1).ravel() for track in control.tracks]
        first, last = self.times[:1], self.times[-1:]
        within = jnp.concatenate([self.times[1:-1], *map(_cuts, control.tracks, parts)])
        inner = jnp.concatenate([within, *edges])
        # Rounding must not put the end of one treatment after the start of the next.
        keys = jnp.concatenate([within, *map(jax.lax.cummax, jax.lax.stop_gradient(edges))])
        order = jnp.argsort(keys, stable=True)
        # Counting edges, rather than comparing times, gives the right derivative at a tie.
        running, offset = [], len(within)
        for each in edges:
            passed = jnp.cumsum(jnp.append(False, (order >= offset) & (order < offset + each.size)))
            running.append(jnp.where(passed % 2 == 1, passed // 2, -1))
            offset += each.size
        inner = jnp.where(inner < first, first, jnp.where(inner > last + 1e-9, last, inner))
        places = jnp.concatenate([jnp.array([0, order.size + 1]), jnp.argsort(order) + 1])
        return Mesh(jnp.concatenate([first, inner[order], last]), tuple(running), places)

    def divided(self, parts: int) -> "Mesh":
        """Each step cut into equal parts."""
        shares = np.arange(parts) / parts
        times = self.times[:-1, None] + jnp.diff(self.times)[:, None] * shares
        running = jax.tree.map(lambda numbers: jnp.repeat(numbers, parts), self.running)
        return Mesh(jnp.append(times, self.times[-1]), running)

    def dosing(
        self, control: Control
    ) -> tuple[Callable[[Time, StateVector, Held], DoseVector], Held]:
        """`doses(t, state, held)`, and what is held during each step for `march` to pass it."""
        if not isinstance(control, Calendar):
            return lambda t, state, held: control(t, state), None
        assert self.running is not None
        held = [_held(*pair) for pair in zip(control.tracks, self.running, strict=True)]
        if len(held) > _FEW_CONTROLS and all(len(each) < 2 for each in held):
            # One array for all, so that the step does not grow with the number of patches.
            idle = jnp.zeros(len(self.times) - 1)
            table = jnp.stack([each[0] if each else idle for each in held], axis=1)
            return lambda t, state, held: (held or [])[0][0], [(table,)]
        return lambda t, state, held: jnp.stack([_dose(t, *each) for each in held or ()]), held


def mesh_of(
    breaks: np.ndarray, step: float, tracks: Sequence[Track | TrackLayout] | None = None
) -> Mesh:
    """Steps of at most `step` through all `breaks`, and the edges of treatments that stay put."""
    first, last = breaks.min(), breaks.max()
    edges = [times for track in tracks or () for times in (track.starts, track.ends)]
    edges += [_cuts(track, getattr(track, "parts", 0)) for track in tracks or ()]
    breaks = np.unique(np.concatenate([breaks, *edges]))
    breaks = breaks[np.append(True, np.diff(breaks) > 1e-11 * (last - first))]
    breaks[-1] = last
    counts = np.ceil(np.diff(breaks) / step * (1 - 1e-9)).astype(int)
    reached = np.append(0, np.cumsum(counts))
    times = np.interp(np.arange(reached[-1] + 1), reached, breaks)
    if tracks is None:
        return Mesh(times)
    middles, running = (times[1:] + times[:-1]) / 2, []
    for track in tracks:
        begun, ended = np.searchsorted(track.starts, middles), np.searchsorted(track.ends, middles)
        running.append(np.where(begun > ended, ended, -1))
    return Mesh(times, tuple(running))


def round_step(longest: float) -> float:
    """The next step down among 1, 1/2, 1/3, 1/4, 1/6, 1/8, ... and likewise above 1.

    Similar problems then get the same number of steps, and share their compiled code.
    """
    power = 2.0 ** math.floor(math.log2(longest))
    return power * 4 / 3 if power * 4 / 3 <= longest and power < 0.5 else power


def _cuts(track: Track | TrackLayout, parts: int) -> FloatArray:
    """The times that cut each treatment into equal parts."""
    shares = np.arange(1, max(parts, 1)) / max(parts, 1)
    return (track.starts[:, None] + (track.ends - track.starts)[:, None] * shares).ravel()


def _held(track: Track, running: Array | np.ndarray) -> tuple[Array, ...]:
    if not len(track.starts):
        return ()
    doses = jnp.where(running[:, None] >= 0, jnp.asarray(track.doses)[running], 0.0)
    if doses.shape[1] == 1:
        return (doses[:, 0],)
    starts, ends = jnp.asarray(track.starts), jnp.asarray(track.ends)
    return doses, starts[running], (1 / (ends - starts))[running]


def _dose(t: Time, doses: Array | float = 0.0, *span: Array) -> Scalar:
    """A dose that varies comes with its treatment's start, and 1 over its duration."""
    return bernstein(jnp.asarray(doses), (t - span[0]) * span[1]) if span else doses
