"""A dosing calendar: for each control, a polynomial on each of some stretches of time."""

import equinox as eqx
from jaxtyping import Array, ArrayLike

from mosquitojax.control.calendars.past import Past
from mosquitojax.core.arrays import array_module, as_floats
from mosquitojax.core.controls import Control
from mosquitojax.core.types import FloatArray, Numbers


class Track(eqx.Module):
    """One control's treatments, in order and without overlap. Between them the control is 0.

    Attributes:
        doses: A row for each treatment: a Bernstein polynomial. It starts at its first number,
            ends at its last, and never leaves the range of its numbers.
    """

    starts: FloatArray
    ends: FloatArray
    doses: FloatArray

    def __call__(self, t: ArrayLike) -> FloatArray:
        xp = array_module(self, t)
        if not len(self.starts):
            return xp.zeros(xp.shape(t))
        starts, ends, doses = map(xp.asarray, (self.starts, self.ends, self.doses))
        latest = xp.maximum(xp.searchsorted(starts, t, side="right") - 1, 0)
        start, end = starts[latest], ends[latest]
        share = xp.clip((t - start) / (end - start), 0, 1)
        return xp.where((start <= t) & (t < end), bernstein(doses[latest], share), 0.0)

    def amounts(self) -> FloatArray:
        """The integral of the control over each treatment."""
        return (self.ends - self.starts) * self.doses.mean(axis=1)


class Calendar(Control):
    """The control of a plan. `calendar(t)` gives every control at a time, or at many times.

    Attributes:
        past: What was given before the plan, if anything.
    """

    tracks: tuple[Track, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    past: Past | None = None

    def __call__(self, t: Numbers, state: ArrayLike | None = None) -> Array:
        t = as_floats(t, "t")
        doses = array_module(self, t).stack([track(t) for track in self.tracks], axis=-1)
        return doses if self.past is None else self.past.followed_by(doses, t, state)

    def edges(self) -> ArrayLike:
        times = [times for track in self.tracks for times in (track.starts, track.ends)]
        times += [] if self.past is None else [self.past.edges()]
        return array_module(times).concatenate(times)

    def may_hide_edges(self) -> bool:
        return self.past is not None and self.past.may_hide_edges()


def bernstein(coefficients: FloatArray, share: FloatArray) -> FloatArray:
    """The polynomial with these coefficients, on their last axis, by de Casteljau's rule."""
    points = [coefficients[..., index] for index in range(coefficients.shape[-1])]
    while len(points) > 1:
        points = [points[i] + share * (points[i + 1] - points[i]) for i in range(len(points) - 1)]
    return points[0]
