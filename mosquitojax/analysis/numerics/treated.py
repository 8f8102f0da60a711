"""A model under a constant or repeating control, as a model with one more parameter.

The doses are a forcing like any other, so every method of the analysis takes them as it stands.
"""

import functools
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module, is_traced
from mosquitojax.core.controls import INSTANT, Control, ControlLike, as_control
from mosquitojax.core.doses import NEVER, DoseTable
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import Forcing, periods_of, value_at
from mosquitojax.core.model import Model
from mosquitojax.core.parameters import ANY, Parameter, parameter
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of
from mosquitojax.core.types import FloatArray, FunctionOfTime, Time
from mosquitojax.solvers.simulation import check_model

DOSES = "standing_doses"
_MOST_SPACINGS = 64


class Repeating(Forcing):
    """Treatments that come back after each `period`, as a vector of doses.

    Attributes:
        starts, ends: Within the period.
        doses: A row for each treatment.
    """

    period: FloatArray
    starts: FloatArray = eqx.field(metadata={"data": True})
    ends: FloatArray = eqx.field(metadata={"data": True})
    doses: FloatArray = eqx.field(metadata={"data": True})

    @classmethod
    def pulses(
        cls, doses: np.ndarray, every: float, duration: float, constant: np.ndarray
    ) -> "Repeating":
        """Doses at the start of each period, at once if the duration is 0, over constant ones."""
        length = duration or INSTANT * every
        rows = np.stack([doses if duration else doses / length, constant])
        return cls(np.asarray(every), np.array([0, -every]), np.array([length, 2 * every]), rows)

    def __call__(self, t: Time) -> Array:
        # Open at the start, so that time 0, at which a model is often read, is not in a dose.
        phase = jnp.asarray(t) % self.period
        return ((phase > self.starts) & (phase <= self.ends)).astype(float) @ jnp.asarray(
            self.doses
        )

    def periods(self) -> ArrayLike:
        return self.period

    def average(self) -> ArrayLike:
        lengths = self.ends.clip(0, self.period) - self.starts.clip(0, self.period)
        return lengths @ self.doses / self.period


class _Varying(Forcing):
    """A control that is made of numbers and functions of time, as a vector of doses."""

    control: Control

    def __call__(self, t: Time) -> Array:
        return self.control(t)

    def periods(self) -> ArrayLike | None:
        each = [periods_of(part) for part in self._parts() if callable(part)]
        known = [periods for periods in each if periods is not None]
        return array_module(known).concatenate(known) if len(known) == len(each) else None

    def knots(self) -> ArrayLike | None:
        return self.control.edges()

    def average(self) -> ArrayLike:
        if not all(isinstance(part, Forcing) for part in self._parts() if callable(part)):
            return super().average()
        means = tuple(p.average() if isinstance(p, Forcing) else p for p in self._parts())
        return with_fields(self.control, {"values": means})(0.0)

    def _parts(self) -> tuple[object, ...]:
        return getattr(self.control, "values", (self.control,))


def under(model: Model, control: ControlLike | None, period: float | None = None) -> Model:
    """The model with the doses of `control` in place of 0, at all times.

    A calendar of evenly spaced equal doses repeats at their spacing. Any other repeats after
    `period`, or else after its horizon.
    """
    if control is None:
        return model
    check_model(model)
    return with_doses(model, _standing(model, as_control(model, control), period))


def with_doses(model: Model, doses: FloatArray | FunctionOfTime) -> Model:
    """The model under a vector of doses, or a forcing that gives one."""
    treated = object.__new__(_treated_class(type(untreated(model))))
    vars(treated).update(vars(model), **{DOSES: doses})
    return treated


def untreated(model: Model) -> Model:
    """The inverse of `under`."""
    if not is_treated(model):
        return model
    plain = object.__new__(type(model).untreated_class)  # type: ignore[attr-defined]
    vars(plain).update({name: value for name, value in vars(model).items() if name != DOSES})
    return plain


def is_treated(model: Model) -> bool:
    """Whether the model came from `under`."""
    return DOSES in vars(model)


def doses_of(model: Model) -> FloatArray | FunctionOfTime | None:
    """What `with_doses` gave the model, or None."""
    return vars(model).get(DOSES)


def with_mean_doses(model: Model) -> Model:
    """For rough averages, whose few samples would miss a short treatment or be swamped by it."""
    doses = doses_of(model)
    return with_fields(model, {DOSES: doses.average()}) if isinstance(doses, Repeating) else model


@functools.cache
def _treated_class(cls: type[Model]) -> type[Model]:
    class Treated(cls):  # type: ignore[misc,valid-type]
        untreated_class: ClassVar[type[Model]] = cls
        standing_doses: Parameter = eqx.field(
            default=0.0, kw_only=True, metadata=parameter(range=ANY, meaning="dose").metadata
        )

        def evaluate(
            self,
            function: Callable[..., Array],
            t: Time,
            state: ArrayLike,
            control: ArrayLike | None = None,
        ) -> Array:
            if control is None:
                doses = value_at(vars(self)[DOSES], t)
                control = jnp.broadcast_to(doses, (len(controls_of(self)),))
            return cls.evaluate(self, function, t, state, control)

    Treated.__name__ = cls.__name__
    return Treated


def _standing(model: Model, control: Control, period: float | None) -> FloatArray | Forcing:
    if hasattr(control, "system"):
        raise MosquitoJaxError(
            "The analysis takes a constant or repeating control, and not a feedback law. Write the "
            "law into the model's rates."
        )
    if hasattr(control, "as_table") or isinstance(control, DoseTable):
        return _repeating(control, period)
    forcing = _Varying(control)
    if any(callable(part) for part in forcing._parts()):
        return forcing
    if is_traced(control):
        return control(0.0)
    with jax.ensure_compile_time_eval():
        return np.asarray(control(0.0), float)


def _repeating(control: Control, period: float | None) -> Repeating:
    table = None if is_traced(control) else getattr(control, "as_table", lambda: control)()
    if not isinstance(table, DoseTable):
        raise MosquitoJaxError(
            "The analysis repeats a calendar whose doses are known numbers, and constant within "
            "each treatment. Otherwise give the control as a function of time, with period=."
        )
    real = table.times[table.times < NEVER]
    rows = np.column_stack([real[:-1], real[1:], table.rates[1 : len(real)]])
    if (instant := table.at_once()) is not None:
        rows = np.vstack([rows, np.column_stack([instant.times, instant.times, instant.amounts])])
    rows = rows[rows[:, 2:].any(axis=1)]
    if not len(rows):
        return Repeating(np.asarray(period or 1.0), np.zeros(1), np.zeros(1), 0 * table.rates[:1])
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    length = _spacing(rows) or period or getattr(control, "horizon", None)
    if length is None:
        raise MosquitoJaxError(
            "These treatments are not evenly spaced and alike. Give period=, the time after which "
            "they repeat."
        )
    rows = rows[rows[:, 0] < rows[0, 0] + length * (1 - 1e-12)]
    at_once, starts = rows[:, 0] == rows[:, 1], rows[:, 0] % length
    ends = starts + np.where(at_once, INSTANT * length, rows[:, 1] - rows[:, 0])
    doses = rows[:, 2:] / np.where(at_once, ends - starts, 1)[:, None]
    over = ends > length  # It goes on into the next period.
    starts, ends = np.append(starts, starts[over] - length), np.append(ends, ends[over] - length)
    return Repeating(np.asarray(length, float), starts, ends, np.vstack([doses, doses[over]]))


def _spacing(rows: np.ndarray) -> float | None:
    """The shortest time after which the rows (start, end and doses) come again, if they do."""
    for shift in range(1, min(len(rows) // 2, _MOST_SPACINGS) + 1):
        moves, spacing = rows[shift:] - rows[:-shift], rows[shift, 0] - rows[0, 0]
        alike = np.allclose(rows[shift:, 2:], rows[:-shift, 2:], rtol=1e-9, atol=0)
        if spacing > 0 and alike and np.allclose(moves[:, :2], spacing, rtol=1e-9, atol=0):
            return float(spacing)
    return None
