"""The p-collocation of Wijaya, Götz and Soewono: the pulses nearest to a continuous control."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import numpy as np

from mosquitojax.control.calendars.calendar import Calendar, bernstein
from mosquitojax.core.controls import INSTANT, Control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.parameters import ANY
from mosquitojax.core.types import Bounds
from mosquitojax.optimisers.scipy_methods import bounded_least_squares

if TYPE_CHECKING:
    from mosquitojax.control.calendars.schedules import Slots

_PANELS = 8


def nearest_doses(
    slots: "Slots", control: Control, column: int, bounds: Bounds, start: float = 0.0
) -> np.ndarray:
    """The doses of `slots` that are nearest to one column of `control`, within bounds."""
    from scipy import linalg

    if not slots.count:
        return np.zeros(0)
    control = control.as_pulses(INSTANT * (start + slots.ends[-1] + 1))
    if slots.at_once:  # Each gets what the control gives until the next.
        gaps = np.diff(slots.starts)
        lengths = np.append(gaps, gaps[-1] if gaps.size else 1)
        spread = dataclasses.replace(slots, ends=slots.starts + lengths)
        return np.clip(lengths * nearest_doses(spread, control, column, ANY, start), *bounds)
    width = slots.numbers.shape[1]
    times, weights, owner = _quadrature(slots, control, start, points=width + 4)
    at_times = control if isinstance(control, Calendar) else jax.vmap(control)
    values = np.asarray(at_times(times + start))
    if values.shape[1] <= column or not np.all(np.isfinite(values)):
        raise MosquitoJaxError(
            "The control must give a finite value for each control at all times."
        )
    share = (times - slots.starts[owner]) / (slots.ends - slots.starts)[owner]
    basis = bernstein(np.eye(width), share[:, None]) + np.zeros((times.size, 1))
    numbers, weighted = slots.numbers[owner], basis * weights[:, None]
    gram, moments = np.zeros((slots.count, slots.count)), np.zeros(slots.count)
    np.add.at(gram, (numbers[:, :, None], numbers[:, None]), weighted[:, :, None] * basis[:, None])
    np.add.at(moments, numbers, weighted * values[:, column, None])
    if width == 1 or bounds[0] == bounds[1]:
        return np.clip(moments / np.diag(gram), *bounds)
    root = linalg.cholesky(gram)
    target = linalg.solve_triangular(root, moments, trans="T")
    return bounded_least_squares(root, target, bounds)


def _quadrature(
    slots: "Slots", control: Control, start: float, points: int
) -> tuple[np.ndarray, ...]:
    """Gauss points on panels that also end where the control jumps, and the treatment of each."""
    jumps = control.edges()
    cuts = np.linspace(slots.starts, slots.ends, _PANELS + 1).reshape(-1)
    cuts = np.union1d(cuts, [] if jumps is None else np.asarray(jumps) - start)
    middles, halves = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    owner = np.searchsorted(slots.starts, middles) - 1
    inside = (owner >= 0) & (middles < slots.ends[owner])
    nodes, weights = np.polynomial.legendre.leggauss(points)
    times = middles[inside, None] + halves[inside, None] * nodes
    return times.ravel(), (halves[inside, None] * weights).ravel(), np.repeat(owner[inside], points)
