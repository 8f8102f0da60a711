"""What a plan must keep to: a budget, and limits from a given day on."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from jaxtyping import Array

from mosquitojax.control.checks import number
from mosquitojax.control.costs import LinearCost, Term, as_term, check_quantities
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.quantities import controls_of, outputs_of, states_of
from mosquitojax.core.types import DateLike, Scalar

_MOST_INSPECTIONS = 100_000


class InfeasibleError(MosquitoJaxError):
    """No control was found that meets the constraints."""


@dataclasses.dataclass(frozen=True)
class Budget:
    """A cap on what is spent: the integral of price × dose, summed over the controls.

    Args:
        at_most: The cap.
        prices: Of a dose of 1 for one unit of time, by control name. Controls that are left out
            are free of charge. By default all cost 1. An output may have a price too, so that
            the cap is on a flow, such as the vaccines given. So may a function of `(t, x, u)`.
    """

    at_most: float
    prices: Mapping[str, Scalar] | Callable[..., Scalar] | None = None

    def __post_init__(self) -> None:
        number("A budget", self.at_most)
        if callable(self.prices):
            return
        if self.prices is not None and not (isinstance(self.prices, Mapping) and self.prices):
            raise MosquitoJaxError('prices takes a dict by control name, as in {"spray": 20}.')
        for name, price in (self.prices or {}).items():
            for each in np.ravel(price) if np.ndim(price) else [price]:
                number(f"The price of {name}", each, least=0)


@dataclasses.dataclass(frozen=True)
class Limit:
    """Bounds on a state, an output or a control, at all times from `start` to `end`.

    Args:
        name: What is limited. For an accumulated output it is the rate.
        at_most: The highest value allowed.
        at_least: The lowest value allowed.
        start: Counted from the start of the plan, or a date.
        end: Likewise. By default it is the end of the plan.
        every: If given, the limit holds only at inspections this far apart, from `start` on.
    """

    name: str
    at_most: float | None = None
    _: dataclasses.KW_ONLY
    at_least: float | None = None
    start: float | DateLike = 0.0
    end: float | DateLike | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            number("every", self.every, above=0)
        if self.at_most is None and self.at_least is None:
            raise MosquitoJaxError(f"The limit on {self.name} needs at_most or at_least.")
        low = -math.inf if self.at_least is None else number("at_least", self.at_least)
        if self.at_most is not None and number("at_most", self.at_most) < low:
            raise InfeasibleError(f"The limit on {self.name} is infeasible: at_least > at_most.")


Constraint: TypeAlias = Budget | Limit
Constraints: TypeAlias = Constraint | Sequence[Constraint]
_TimeOf: TypeAlias = Callable[[float | DateLike], float]


@pytree
class Bound:
    """One side of a constraint in model time, as an excess that must not be positive.

    Attributes:
        name: What is limited, or None for a budget.
        sign: 1 for an upper bound and -1 for a lower one.
        scale: The size against which an excess is judged.
        every: The time between inspections, or None if it holds at all times.
        spending: For a budget, what is spent in a unit of time.
        prices: The part of that which is a price for each control.
    """

    name: str | None = dataclasses.field(metadata=STATIC)
    sign: int = dataclasses.field(metadata=STATIC)
    level: np.ndarray
    scale: np.ndarray
    window: np.ndarray
    prices: np.ndarray | None = None
    every: np.ndarray | None = None
    spending: Term | None = None

    def excess(self, value: Array) -> Array:
        """How far a value is beyond the bound, as a share of its scale."""
        return self.sign * (value - self.level) / self.scale

    def value(self, excess: Scalar) -> float:
        """The inverse of `excess`."""
        return float(self.level + self.sign * excess * self.scale)

    def times(self) -> np.ndarray:
        """The times on which a step must end."""
        if self.every is None:
            return self.window
        count = int((self.window[1] - self.window[0]) / self.every + 1e-9) + 1
        return np.minimum(self.window[0] + self.every * np.arange(count), self.window[1])

    def covers(self, times: Array, slack: Array) -> tuple[Array, Array]:
        """Which times are in its window, and which of those are inspected."""
        inside = (self.window[0] - slack <= times) & (times <= self.window[1] + slack)
        if self.every is None:
            return inside, inside
        return inside, inside & ((times - self.window[0] + slack) % self.every <= 2 * slack)

    def describe(self, start: float, time_unit: str) -> str:
        """The bound in words, with times counted from `start`."""
        if self.name is None:
            return f"spending at most {self.level:g}"
        first, last = self.window - start
        when = f"on {time_unit} {first:g}" if first == last else f"from {time_unit} {first:g}"
        when += f" to {last:g}" if first < last else ""
        when += "" if self.every is None else f", inspected every {self.every:g} {time_unit}s"
        return f"{self.name} at {'most' if self.sign > 0 else 'least'} {self.level:g} {when}"


def listed(model: Model, constraints: Constraints | None, own_cost: bool) -> list[Constraint]:
    """The constraints as a list. The model's own budget and limits go with its own cost."""
    if constraints is None:
        problem = model.control_problem if own_cost else {}
        budgets = [Budget(**problem["budget"])] if "budget" in problem else []
        return [*budgets, *(Limit(**each) for each in problem.get("limits", ()))]
    if isinstance(constraints, (list, tuple)):
        return list(constraints)
    return [cast(Constraint, constraints)]


def bounds_of(
    model: Model, constraints: list[Constraint], span: np.ndarray, time_of: _TimeOf
) -> tuple[Bound, ...]:
    """Each side of each constraint, for a plan over `span`. `time_of` gives model times."""
    bounds = []
    for each in constraints:
        if isinstance(each, Budget):
            bounds.append(_budget(model, each, span))
        elif isinstance(each, Limit):
            bounds += _sides(model, each, span, time_of)
        else:
            raise MosquitoJaxError(f"A constraint is an mj.Budget or an mj.Limit; got {each!r}.")
    return tuple(bounds)


def _budget(model: Model, budget: Budget, span: np.ndarray) -> Bound:
    layout, prices = controls_of(model), budget.prices or dict.fromkeys(model.controls, 1.0)
    row = np.zeros(len(layout))
    if isinstance(prices, Mapping):
        check_known("control or output", prices, [*layout.places, *outputs_of(model).places])
        for name in prices.keys() & layout.places:
            row[layout.mask([name])] += np.resize(prices[name], len(layout.elements([name])))
    spending = LinearCost(prices) if isinstance(prices, Mapping) else prices
    level, term = np.asarray(budget.at_most, float), as_term(model, spending, "budget")
    return Bound(None, 1, level, np.asarray(abs(level) or 1.0), span, row, spending=term)


def _sides(model: Model, limit: Limit, span: np.ndarray, time_of: _TimeOf) -> list[Bound]:
    check_quantities(model, [limit.name])
    for layout in (states_of(model), outputs_of(model), controls_of(model)):
        if layout.shapes.get(limit.name):  # An array is limited in each element.
            each = (dataclasses.replace(limit, name=name) for name in layout.elements([limit.name]))
            return [bound for one in each for bound in _sides(model, one, span, time_of)]
    first, last = time_of(limit.start), span[1] if limit.end is None else time_of(limit.end)
    window = np.array([max(first, span[0]), min(last, span[1])])
    if window[0] > window[1]:
        raise MosquitoJaxError(
            f"The limit on {limit.name}, from {model.time_unit} {first - span[0]:g} to "
            f"{last - span[0]:g}, covers no part of the plan, which lasts {span[1] - span[0]:g}. "
            "Lengthen the horizon, or give other constraints."
        )
    # A level of 0 has no size of its own.
    usual = abs(limit.at_most or limit.at_least or model.initial.get(limit.name, 0.0)) or 1.0
    every = None if limit.every is None else np.asarray(limit.every, float)
    if every is not None and (window[1] - window[0]) / every > _MOST_INSPECTIONS:
        raise MosquitoJaxError(f"every={every:g} is too often. Leave it out to limit all times.")
    bounds = []
    for sign, given in ((1, limit.at_most), (-1, limit.at_least)):
        if given is not None:
            level, scale = np.asarray(given, float), np.asarray(abs(given) or usual, float)
            bounds.append(Bound(limit.name, sign, level, scale, window, every=every))
    return bounds
