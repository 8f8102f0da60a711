"""Parameters that change with time."""

import abc
from collections.abc import Iterable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core import derived, mistakes
from mosquitojax.core.arrays import array_module, as_floats
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.parameters import declaration_of
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import DateLike, FloatArray, FunctionOfTime, Scalar, Time

PHASES_SAMPLED = 512
CONTINUOUS = "mosquitojax.continuous"
"""Under `jax.named_scope(CONTINUOUS)`, the solver takes comparisons to hide no jump."""


class Forcing(eqx.Module):
    """A parameter as a function of model time.

    Any function or Equinox module of time can stand for a parameter. A subclass of `Forcing`
    can also tell the solver and the analysis about itself, by overriding the methods below.
    Their defaults gather the answers of any forcings held in its fields.
    """

    @abc.abstractmethod
    def __call__(self, t: Time) -> Array:
        """The value at time `t`."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        derived.record_call(cls, args, kwargs)
        return super().__new__(cls)

    def __check_init__(self) -> None:
        for name, value in list(vars(self).items()):
            declared = declaration_of(self, name) is not None
            if isinstance(value, float) or (declared and not callable(value)):
                object.__setattr__(self, name, as_floats(value, name))

    def average(self) -> ArrayLike:
        """The mean over time."""
        periods = self.periods()
        if periods is None or np.size(periods) != 1:
            raise MosquitoJaxError(
                f"The mean of {type(self).__name__} is not known. Give the forcing an average() "
                "method, or replace the parameter by a number."
            )
        times = np.arange(PHASES_SAMPLED) / PHASES_SAMPLED * jnp.reshape(periods, ())
        return jnp.mean(jax.vmap(lambda t: value_at(self, t))(times), axis=0)

    def periods(self) -> ArrayLike | None:
        """The period of each cycle that it is made of, or None if it does not repeat."""
        inner = [periods_of(part) for part in _parts(self)]
        if not inner or any(periods is None for periods in inner):
            return None
        return array_module(inner).concatenate(inner)

    def knots(self) -> ArrayLike | None:
        """The times at which it jumps or has a corner. The solver steps to each."""
        return joined_knots(_parts(self))

    def extent(self) -> tuple[ArrayLike, ArrayLike] | None:
        """Its lowest and highest value, if known: these are checked against the valid range."""
        return None

    def span(self) -> tuple[ArrayLike, ArrayLike] | None:
        """The first and last time at which it has a value, or None if it always has one."""
        return common_span(_parts(self))

    def anchored(self, date: DateLike | None, days_per_unit: float) -> Self:
        """The same forcing for a run whose time 0 is `date`. Only dated forcings change."""
        parts = {name: part for name, part in vars(self).items() if isinstance(part, Forcing)}
        return with_fields(
            self, {name: part.anchored(date, days_per_unit) for name, part in parts.items()}
        )


def value_at(value: Scalar | FunctionOfTime, t: Time) -> Scalar:
    """A number as it is; a forcing at time `t`."""
    if not callable(value):
        return value
    result = numbers_at(value, t)
    return result.reshape(()) if result.size == 1 else result


def numbers_at(function: FunctionOfTime, t: Time, role: str = "a function of time") -> Array:
    """What a user's function gives at time `t`, as an array."""
    result = mistakes.call(role, function, t)
    try:
        return jnp.asarray(result)
    except (TypeError, ValueError):
        raise MosquitoJaxError(
            f"There is a mistake in {role}. It must return a number or a list of numbers; got a "
            f"{type(result).__name__}.{mistakes.definition_of(function)}"
        ) from None


def stand_in(forcing: FunctionOfTime) -> np.ndarray:
    """A constant of the forcing's shape, for questions about the form of a model's equations."""
    ready = forcing.anchored(None, 1.0) if isinstance(forcing, Forcing) else forcing
    return np.full(jax.eval_shape(lambda: value_at(ready, 0.0)).shape, 0.5)


def periods_of(forcing: object) -> FloatArray | None:
    """The periods of any function of time, as a vector; None where they are not known."""
    periods = type(forcing).periods(forcing) if isinstance(forcing, Forcing) else None
    return None if periods is None else as_floats(periods, "periods").reshape(-1)


def joined_knots(forcings: Iterable[object]) -> FloatArray | None:
    """The knots of several forcings in one array, or None if they have none."""
    each = [forcing.knots() for forcing in forcings if isinstance(forcing, Forcing)]
    known = [as_floats(knots, "knots").reshape(-1) for knots in each if knots is not None]
    return array_module(known).concatenate(known) if known else None


def common_span(forcings: Iterable[object]) -> tuple[Scalar, Scalar] | None:
    """The times that all of several forcings cover, or None if they cover all time."""
    # Through the class, since Equinox takes as long to bind a method as a small solve takes.
    each = [type(one).span(one) for one in forcings if isinstance(one, Forcing)]
    known = [span for span in each if span is not None]
    if not known:
        return None
    spans = array_module(known).asarray(known)
    return spans[:, 0].max(), spans[:, 1].min()


def _parts(forcing: Forcing) -> list[FunctionOfTime]:
    return [part for part in vars(forcing).values() if callable(part)]
