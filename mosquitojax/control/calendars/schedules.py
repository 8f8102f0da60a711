"""When each control may be applied, and in what shape.

To add a kind of schedule, subclass `Schedule` here as a frozen dataclass with a `horizon`, and
write its one method, `slots`. `Piecewise` is the shortest example. Planning, projection and
saving see only the `Slots`, so nothing else changes. To offer it as `mj.Name`, export it from
`control/__init__.pyi` and `mosquitojax/__init__.pyi`, and list it in `docs/api.md`.
"""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float, Int

from mosquitojax.control.calendars.calendar import Calendar, Track
from mosquitojax.control.calendars.projection import nearest_doses
from mosquitojax.control.checks import by_element, check_by_control, number, ranges_of
from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.controls import ControlLike, as_control
from mosquitojax.core.errors import MosquitoJaxError, check_known, whole_number
from mosquitojax.core.layout import whole_name
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, dose_ranges
from mosquitojax.core.types import FloatArray, Numbers

_MOST_TREATMENTS = 100_000
_ROUNDING = 1e-9
_T = TypeVar("_T")


@dataclasses.dataclass(frozen=True)
class Slots:
    """One control's treatments before they have doses, timed from the start of the plan.

    Attributes:
        starts: In rising order. Treatments do not overlap, and end within the horizon. Those
            that end as they start are given at once.
        numbers: For each treatment, which of the control's doses make up its polynomial.
        earliest: The first day allowed to treatments that move, and last equally long; or None.
        gap: The least time from the end of one moving treatment to the start of the next.
    """

    starts: Float[np.ndarray, " treatments"]
    ends: Float[np.ndarray, " treatments"]
    numbers: Int[np.ndarray, "treatments coefficients"]
    earliest: float | None = None
    gap: float = 0.0

    @property
    def count(self) -> int:
        """How many doses there are to choose."""
        return int(self.numbers.max(initial=-1)) + 1

    @property
    def at_once(self) -> bool:
        """Whether the treatments take no time."""
        return bool(self.starts.size and self.starts[0] == self.ends[0])


OFF = Slots(np.zeros(0), np.zeros(0), np.zeros((0, 1), int))


class Schedule(abc.ABC):
    """The treatments whose doses `optimal_control` chooses."""

    horizon: float
    round_to: float | None = None

    @abc.abstractmethod
    def slots(self, model: Model) -> dict[str, Slots]:
        """The treatments of each single control, in the model's order. `OFF` stands for none."""

    def control(
        self, model: Model, doses: Mapping[str, Numbers], days: Mapping[str, Numbers] | None = None
    ) -> Calendar:
        """The control with these doses, by control name. It can be differentiated.

        Args:
            doses: One number for all treatments, or one for each treatment and coefficient. An
                array of controls may have a row of these for each element.
            days: Other starting days, by control name.
        """
        check_by_control("doses", doses, model)
        check_by_control("days", {} if days is None else days, model)
        tracks, layout, days = [], controls_of(model), by_element(model, days or {})
        rows = {name: as_floats(given, name) for name, given in doses.items()}
        for name, given in list(rows.items()):
            if given.ndim > 1 and layout.shapes.get(name):
                if len(given) != len(elements := layout.elements([name])):
                    raise MosquitoJaxError(
                        f"{name} takes a row for each of {len(elements)} elements."
                    )
                rows = dict(zip(elements, rows.pop(name), strict=True)) | rows
        doses = by_element(model, rows)
        for name, slots in self.slots(model).items():
            given = as_floats(doses.get(name, 0.0), name).reshape(-1)
            starts = as_floats(days.get(name, slots.starts), name).reshape(-1)
            if given.size not in (1, slots.count) or starts.size != slots.starts.size:
                raise MosquitoJaxError(
                    f"{name} takes {slots.count} doses on {slots.starts.size} days in this "
                    f"schedule; got {given.size} on {starts.size}."
                )
            if name in doses and not is_traced(given):
                _check_doses(name, given, *dose_ranges(model)[name])
            if name in days and not is_traced(starts):
                _check_days(name, starts, slots.ends - slots.starts)
            values = (given + np.zeros(slots.count))[slots.numbers]
            tracks.append(Track(starts, slots.ends + (starts - slots.starts), values))
            if slots.at_once:
                tracks[-1] = Track(starts, starts, values, at_once=True)
        return Calendar(tuple(tracks), layout.names, horizon=np.asarray(self.horizon, float))

    def project(self, model: Model, control: ControlLike) -> Calendar:
        """The control on this schedule that is nearest, in least squares, to any other.

        Args:
            control: A function of time, a dict of them, or a plan's control. The result keeps
                within the model's ranges, whether or not this does.
        """
        target, ranges = as_control(model, control), ranges_of(model, {})
        doses = {
            name: nearest_doses(slots, target, column, ranges[name])
            for column, (name, slots) in enumerate(self.slots(model).items())
        }
        return self.control(model, doses)


@dataclasses.dataclass(frozen=True)
class Pulses(Schedule):
    """Short treatments on certain days. A control with neither `every` nor `days` is off.

    Times are in the model's unit and count from the start of the plan. `first`, `duration`,
    `degree` and `gap` each take one number, or a dict by control name.

    Args:
        horizon: The length of the plan.
        every: The time from the start of one treatment to the next, by control name, or one
            number for all. There are as many treatments as end within the horizon.
        days: The starts themselves, by control name.
        first: The first day of `every`, and the earliest to which a free day may move.
        duration: How long a treatment lasts. With 0, each dose is an amount given at once, before
            the horizon. The control's range then bounds that amount.
        degree: Of the polynomial that the dose follows during a treatment. 0 is constant.
        free_days: Whether the days are optimised too, starting from those given: True, or the
            names of the controls whose days may move.
        gap: The least pause between two treatments with the same control.
        round_to: Round free days to multiples of this, and optimise the doses again.
    """

    horizon: float
    every: Mapping[str, float] | float | None = None
    _: dataclasses.KW_ONLY
    days: Mapping[str, Numbers] | None = None
    first: Mapping[str, float] | float = 0.0
    duration: Mapping[str, float] | float = 1.0
    degree: Mapping[str, int] | int = 0
    free_days: bool | Sequence[str] = False
    gap: Mapping[str, float] | float = 0.0
    round_to: float | None = None

    def __post_init__(self) -> None:
        number("horizon", self.horizon, above=0)
        if self.round_to is not None:
            number("round_to", self.round_to, above=0)
        if not isinstance(self.days, Mapping | None):
            raise MosquitoJaxError('days takes a dict by control name, as in {"spray": [0, 14]}.')
        if np.asarray(self.every, object).ndim:
            raise MosquitoJaxError('every is a spacing. For a list, use days={"spray": [0, 14]}.')
        if self.every in (None, {}) and not self.days:
            raise MosquitoJaxError('Say when to treat: every={"spray": 7} or days={"spray": [0]}.')
        for name in [*(self.days or {}), *(self.every if isinstance(self.every, Mapping) else ())]:
            self._slots_of(name)

    def slots(self, model: Model) -> dict[str, Slots]:
        layout = controls_of(model)
        for option in (self.every, self.days, self.first, self.duration, self.degree, self.gap):
            check_known("control", option if isinstance(option, Mapping) else (), layout.places)
        if not isinstance(free := self.free_days, bool):
            check_known("control", [free] if isinstance(free, str) else free, layout.places)
        return {name: self._slots_of(name) for name in layout.names}

    def _slots_of(self, name: str) -> Slots:
        duration = number(f"The duration of {name}", _for(name, self.duration, 1.0), least=0)
        first = number(f"The first day of {name}", _for(name, self.first, 0.0), least=0)
        gap = number(f"The gap of {name}", _for(name, self.gap, 0.0), least=0)
        degree = _for(name, self.degree, 0)
        width = whole_number(f"The degree of {name}", degree, 0, kind="degree") + 1
        starts = self._starts(name, first, duration)
        if not starts.size:
            return OFF
        if not duration and (width > 1 or starts[-1] >= self.horizon or 0 in np.diff(starts)):
            raise MosquitoJaxError(
                f"Doses of {name} at once need degree 0, and different days before the horizon, "
                f"{self.horizon:g}."
            )
        if starts[-1] + duration > self.horizon * (1 + _ROUNDING):
            raise MosquitoJaxError(
                f"The {name} pulse from {starts[-1]:g} to {starts[-1] + duration:g} ends after the "
                f"horizon, {self.horizon:g}. Lengthen the horizon, or start it earlier."
            )
        if (too_close := np.diff(starts) < (duration + gap) * (1 - _ROUNDING)).any():
            index, pause = too_close.argmax(), f" and needs a gap of {gap:g}" if gap else ""
            raise MosquitoJaxError(
                f"The {name} pulses at {starts[index]:g} and {starts[index + 1]:g} overlap: each "
                f"lasts {duration:g}{pause}. Space them further apart, or shorten them."
            )
        ends = np.minimum(starts + duration, np.append(starts[1:], self.horizon))
        chosen = [self.free_days] if isinstance(self.free_days, str) else self.free_days
        free = chosen if isinstance(chosen, bool) else bool({name, whole_name(name)} & {*chosen})
        numbers = np.arange(starts.size * width).reshape(-1, width)
        return Slots(starts, ends, numbers, min(first, starts[0]) if free else None, gap)

    def _starts(self, name: str, first: float, duration: float) -> np.ndarray:
        days: Numbers | None = _for(name, self.days or {}, None)  # type: ignore[arg-type]
        if days is not None:
            if isinstance(self.every, Mapping) and _for(name, self.every, None) is not None:  # type: ignore[arg-type]
                raise MosquitoJaxError(f"{name} is in both every and days. Keep one of them.")
            starts = np.sort(as_floats(days, f"The days of {name}").reshape(-1))
            if not np.all(np.isfinite(starts) & (starts >= 0)):
                raise MosquitoJaxError(f"The days of {name} must be finite, and 0 or more.")
            return starts
        if (every := _for(name, self.every, None)) is None:
            return np.zeros(0)
        every = number(f"The spacing of {name}", every, above=0)
        slack = _ROUNDING if duration else -_ROUNDING
        count = math.floor((self.horizon - first - duration) / every + slack) + 1
        return first + every * np.arange(_checked_count(max(count, 1)))


@dataclasses.dataclass(frozen=True)
class Piecewise(Schedule):
    """Every control free at all times, on equal intervals.

    Args:
        horizon: The length of the plan, in the model's time unit.
        intervals: How many. By default there is one for each unit of time.
        degree: 0 for a constant on each interval, or 1 for straight lines that join up.
    """

    horizon: float
    intervals: int | None = None
    _: dataclasses.KW_ONLY
    degree: int = 0

    def __post_init__(self) -> None:
        number("horizon", self.horizon, above=0)
        self._count()
        if self.degree not in (0, 1):
            raise MosquitoJaxError(
                f"Piecewise has degree 0 (constant) or 1 (linear); got {self.degree!r}. For "
                "higher degrees use Pulses that last as long as their spacing."
            )

    def slots(self, model: Model) -> dict[str, Slots]:
        edges = np.linspace(0, self.horizon, self._count() + 1)
        numbers = np.arange(edges.size - 1)[:, None] + np.arange(int(self.degree) + 1)
        return dict.fromkeys(controls_of(model).names, Slots(edges[:-1], edges[1:], numbers))

    def _count(self) -> int:
        if self.intervals is None:
            return _checked_count(math.ceil(self.horizon))
        return whole_number("intervals", self.intervals)


def published_schedule(model: Model) -> Schedule:
    """The schedule in the model's `control_problem`."""
    problem = model.control_problem
    if "horizon" not in problem:
        raise MosquitoJaxError(
            f"{type(model).__name__} has no control problem of its own. Give a schedule, such as "
            "mj.Piecewise(horizon=100) or mj.Pulses(horizon=100, every=7)."
        )
    return schedule_from(Pulses if "every" in problem or "days" in problem else Piecewise, problem)


def schedule_from(kind: type[Pulses | Piecewise], problem: Mapping[str, Any]) -> Schedule:
    """A schedule of this kind, from those entries of `problem` that it takes."""
    return kind(**{f.name: problem[f.name] for f in dataclasses.fields(kind) if f.name in problem})


def _check_doses(name: str, doses: FloatArray, low: float, high: float) -> None:
    # Finite differences and other optimisers step just past a bound.
    slack = 1e-4 * np.maximum(np.abs(doses), 1)
    bad = doses[~(np.isfinite(doses) & (low - slack <= doses) & (doses <= high + slack))]
    if bad.size:
        raise MosquitoJaxError(f"Doses of {name} must be from {low:g} to {high:g}; got {bad[0]:g}.")


def _check_days(name: str, starts: FloatArray, lengths: np.ndarray) -> None:
    if not np.all(np.isfinite(starts)) or np.any(np.diff(starts) < lengths[:-1] * (1 - _ROUNDING)):
        raise MosquitoJaxError(
            f"The days of {name} must be finite and in rising order, and their pulses must not "
            f"overlap; got {starts}."
        )


def _for(name: str, option: Mapping[str, _T] | _T, default: _T) -> _T:
    if not isinstance(option, Mapping):
        return option
    return option.get(name, option.get(whole_name(name), default))


def _checked_count(count: int) -> int:
    if count > _MOST_TREATMENTS:
        raise MosquitoJaxError(
            f"That makes {count:,} treatments, and the most is {_MOST_TREATMENTS:,}. Space them "
            "further apart, or shorten the horizon."
        )
    return count
