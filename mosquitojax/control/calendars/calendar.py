"""A dosing calendar: for each control, a polynomial on each of some stretches of time."""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.control.calendars.past import Past
from mosquitojax.core.arrays import array_module, as_floats, is_traced
from mosquitojax.core.controls import AtOnce, Control, check_control_count, check_proportional
from mosquitojax.core.doses import DoseTable
from mosquitojax.core.model import Model
from mosquitojax.core.types import FloatArray, Numbers

if TYPE_CHECKING:
    import pandas as pd


class Track(eqx.Module):
    """One control's treatments, in order and without overlap. Between them the control is 0.

    Attributes:
        doses: A row for each treatment: a Bernstein polynomial. It starts at its first number,
            ends at its last, and never leaves the range of its numbers.
        at_once: Whether the treatments take no time, so that each dose is an amount.
    """

    starts: FloatArray
    ends: FloatArray
    doses: FloatArray
    at_once: bool = eqx.field(static=True, default=False)

    def __call__(self, t: ArrayLike) -> FloatArray:
        xp = array_module(self, t)
        if self.at_once or not len(self.starts):
            return xp.zeros(xp.shape(t))
        starts, ends, doses = map(xp.asarray, (self.starts, self.ends, self.doses))
        latest = xp.maximum(xp.searchsorted(starts, t, side="right") - 1, 0)
        start, end = starts[latest], ends[latest]
        share = xp.clip((t - start) / (end - start), 0, 1)
        return xp.where((start <= t) & (t < end), bernstein(doses[latest], share), 0.0)

    def amounts(self) -> FloatArray:
        """The integral of the control over each treatment."""
        return (1 if self.at_once else self.ends - self.starts) * self.doses.mean(axis=1)

    def as_pulses(self, length: float) -> "Track":
        """As for a control."""
        if not self.at_once:
            return self
        ends = self.starts + length
        return Track(self.starts, ends, self.doses / (ends - self.starts)[:, None])


class Calendar(Control):
    """The control of a plan. `calendar(t)` gives every control at a time, or at many times.

    Attributes:
        past: What was given before the plan, if anything.
        horizon: That of its schedule, after which the analysis repeats it; or None.
    """

    tracks: tuple[Track, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    past: Past | None = None
    horizon: FloatArray | None = None

    def __call__(self, t: Numbers, state: ArrayLike | None = None) -> Array:
        t = as_floats(t, "t")
        doses = array_module(self, t).stack([track(t) for track in self.tracks], axis=-1)
        return doses if self.past is None else self.past.followed_by(doses, t, state)

    def edges(self) -> ArrayLike:
        times = [times for track in self.tracks for times in (track.starts, track.ends)]
        times += [] if self.past is None else [self.past.edges()]
        return array_module(times).concatenate(times)

    def at_once(self) -> AtOnce | None:
        columns = np.eye(len(self.tracks))
        parts = [
            AtOnce(track.starts, track.doses * column)
            for track, column in zip(self.tracks, columns, strict=True)
            if track.at_once
        ]
        if self.past is not None and (earlier := self.past.at_once()) is not None:
            parts.append(earlier)
        if not parts:
            return None
        times, amounts = (array_module(p).concatenate(p) for p in zip(*parts, strict=True))
        if is_traced(times):
            order = jnp.argsort(times, stable=True)
            return AtOnce(times[order], jnp.asarray(amounts)[order])
        distinct = np.unique(times)  # Doses of one instant act together.
        return AtOnce(distinct, (distinct[:, None] == times).astype(float) @ amounts)

    def as_pulses(self, length: float) -> Control:
        tracks = tuple(track.as_pulses(length) for track in self.tracks)
        return Calendar(tracks, self.names, self.past and self.past.as_pulses(length), self.horizon)

    def padded(self) -> Control:
        table = None if self.past is not None or is_traced(self) else self.as_table()
        return self if table is None else table.padded()

    def as_table(self) -> DoseTable | None:
        """Its own treatments as a table, unless a dose varies within one."""
        if any(track.doses.shape[1] > 1 for track in self.tracks):
            return None
        rows = [
            np.broadcast_arrays(column, track.starts, track.ends, track.doses[:, 0])
            for column, track in enumerate(self.tracks)
        ]
        columns, starts, ends, doses = np.concatenate(rows, axis=1)
        return DoseTable.of(self.names, columns.astype(int), starts, ends, doses)

    def may_hide_edges(self) -> bool:
        return self.past is not None and self.past.may_hide_edges()

    def for_model(
        self, model: Model, origin: "pd.Timestamp | None" = None, end: float = math.inf
    ) -> Control:
        if any(chosen := [track.at_once for track in self.tracks]):
            check_control_count(model, np.array(chosen))
            check_proportional(model, np.array(chosen, float))
        return self


def bernstein(coefficients: FloatArray, share: FloatArray) -> FloatArray:
    """The polynomial with these coefficients, on their last axis, by de Casteljau's rule."""
    points = [coefficients[..., index] for index in range(coefficients.shape[-1])]
    while len(points) > 1:
        points = [points[i] + share * (points[i + 1] - points[i]) for i in range(len(points) - 1)]
    return points[0]
