"""From an optimiser's vector, in a box with sides near 1, to a calendar."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from mosquitojax.control.calendars.calendar import Calendar, Track
from mosquitojax.control.calendars.schedules import Slots
from mosquitojax.core.arrays import array_module
from mosquitojax.core.controls import INSTANT, Control
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import Bounds, FloatArray


@pytree
class ControlFamily(abc.ABC):
    """A family of controls, with one for each vector between `lower` and `upper`.

    Attributes:
        may_be_singular: Whether some of them blow up however short the step is.
    """

    may_be_singular: ClassVar[bool] = False
    lower: np.ndarray
    upper: np.ndarray

    @abc.abstractmethod
    def control(self, vector: FloatArray) -> Control:
        """The control that a vector stands for."""

    def fixed_tracks(self) -> tuple["TrackLayout", ...] | None:
        """The treatments of each control, if all of the family have them on the same days."""
        return None

    def moving_edges(self) -> int:
        """How many edges its controls have, if any of them move."""
        return 0

    def parts(self) -> tuple[int, ...]:
        """`TrackLayout.parts` for each control of a calendar."""
        return ()

    def reach(self, vector: np.ndarray, step: float) -> np.ndarray:
        """How far each variable may move in the first-order residual."""
        return np.maximum(np.abs(vector), 1)


@pytree
class Days:
    """Treatment days that move, and can neither overlap nor leave the horizon.

    The time that no treatment or gap takes up is slack. Each variable is the share of the slack
    still left that passes before a treatment, so that plain bounds keep the days in order.

    Attributes:
        packed: The starts if no slack passes at all.
    """

    numbers: np.ndarray
    packed: np.ndarray
    slack: np.ndarray

    def starts(self, vector: FloatArray) -> FloatArray:
        """The start of each treatment."""
        left = array_module(vector).cumprod(1 - vector[self.numbers] / self.upper())
        return self.packed + self.slack * (1 - left)

    def variables(self, starts: FloatArray) -> np.ndarray:
        """The inverse of `starts`."""
        left = self.slack - np.append(0, starts - self.packed)
        shares = -np.diff(left) / np.where(left[:-1] > 1e-12 * self.slack, left[:-1], np.inf)
        return np.clip(shares, 0, 1) * self.upper()

    def upper(self) -> np.ndarray:
        """Shares are scaled so that evenly spread treatments have variables of 1."""
        return np.arange(len(self.numbers) + 1.0, 1, -1)


@pytree
class TrackLayout:
    """Where one control's treatments lie in time, and its doses in the vector.

    Attributes:
        parts: For doses at once, which lie here as very short pulses, the steps in each; else 0.
    """

    starts: np.ndarray
    ends: np.ndarray
    numbers: np.ndarray
    unit: np.ndarray
    days: Days | None
    parts: int = dataclasses.field(metadata=STATIC, default=0)

    def track(self, vector: FloatArray) -> Track:
        """The treatments that a vector stands for."""
        doses = self.unit * vector[self.numbers]
        if self.days is None:
            return Track(self.starts, self.ends, doses)
        starts = self.days.starts(vector)
        return Track(starts, starts + (self.ends - self.starts), doses)


@pytree
class CalendarFamily(ControlFamily):
    """The calendars of a schedule."""

    tracks: tuple[TrackLayout, ...]
    names: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    def control(self, vector: FloatArray) -> Calendar:
        return Calendar(tuple(each.track(vector) for each in self.tracks), self.names)

    def fixed_tracks(self) -> tuple[TrackLayout, ...] | None:
        return None if self.moving() else self.tracks

    def moving_edges(self) -> int:
        edges = sum((max(each.parts, 1) + 1) * len(each.starts) for each in self.tracks)
        return edges if self.moving() else 0

    def parts(self) -> tuple[int, ...]:
        return tuple(each.parts for each in self.tracks)

    def with_parts(self, parts: int) -> "CalendarFamily":
        """The same layout, with this many steps for each dose at once."""
        tracks = (dataclasses.replace(t, parts=parts if t.parts else 0) for t in self.tracks)
        return dataclasses.replace(self, tracks=tuple(tracks))

    def reach(self, vector: np.ndarray, step: float) -> np.ndarray:
        # A day moves by about one step: the solver's error ripples the cost on that scale.
        reach = super().reach(vector, step)
        for days in self.moving():
            reach[days.numbers] = step * days.upper()[0] / max(days.slack, step)
        return reach

    def moving(self) -> list[Days]:
        """The days of each control whose days are free."""
        return [each.days for each in self.tracks if each.days is not None]

    def middle(self) -> np.ndarray:
        """Doses in the middle of their range, or near 0 if it has no end, on the given days."""
        vector = np.clip(0.5, self.lower, self.upper)
        bounded = np.isfinite(self.upper - self.lower)
        vector[bounded] = (self.lower[bounded] + self.upper[bounded]) / 2
        for each in self.tracks:
            if each.days is not None:
                vector[each.days.numbers] = each.days.variables(each.starts)
        return vector

    def random_starts(self, vector: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
        """Copies of `vector` with random doses, some mostly low and some mostly high."""
        if not count:
            return []
        random = np.random.default_rng(seed)
        shares = random.random((count, vector.size)) ** np.exp(random.normal(size=(count, 1)))
        low = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper, 0) - 1)
        vectors = np.minimum(low + shares, self.upper)
        for days in self.moving():
            vectors[:, days.numbers] = vector[days.numbers]
        return list(vectors)

    def pinned(self, vector: np.ndarray) -> "CalendarFamily":
        """The same layout with its days held where `vector` has them."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for days in self.moving():
            lower[days.numbers] = upper[days.numbers] = vector[days.numbers]
        return CalendarFamily(lower, upper, self.tracks, self.names)


def lay_out(
    slots: Mapping[str, Slots], ranges: Mapping[str, Bounds], start: float, horizon: float
) -> CalendarFamily:
    """The layout of each control's treatments in a plan that begins at model time `start`."""
    tracks: list[TrackLayout] = []
    lower: list[float] = []
    upper: list[float] = []
    for name, each in slots.items():
        low, high = ranges[name]
        unit = high - low if 0 < high - low < np.inf else 1.0
        # A power of two, which a time can be added to with the least rounding.
        instant = 2.0 ** np.ceil(np.log2(INSTANT * (start + horizon))) if each.at_once else 0.0
        numbers, days = each.numbers + len(lower), None
        lower += [low / unit] * each.count
        upper += [high / unit] * each.count
        if each.earliest is not None:
            count, duration = each.starts.size, each.ends[0] - each.starts[0] + instant
            packed = each.earliest + (duration + each.gap) * np.arange(count)
            slack = max(horizon - duration - packed[-1], 0.0)
            days = Days(len(lower) + np.arange(count), start + packed, np.asarray(slack))
            lower += [0.0] * count
            upper += days.upper().tolist()
        starts, ends = start + each.starts, start + each.ends + instant
        rate = np.asarray(unit / (instant or 1))
        tracks.append(TrackLayout(starts, ends, numbers, rate, days, int(each.at_once)))
    return CalendarFamily(np.array(lower), np.array(upper), tuple(tracks), tuple(slots))
