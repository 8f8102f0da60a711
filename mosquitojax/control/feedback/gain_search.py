"""The feedback law of least effort that keeps to some limits."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from mosquitojax.control.calendars.start import timing_of
from mosquitojax.control.checks import number
from mosquitojax.control.constraints import Limit, listed
from mosquitojax.control.costs import LinearCost
from mosquitojax.control.feedback.lie import AffineSystem, relative_degree
from mosquitojax.control.feedback.linearization import (
    GUARD,
    FeedbackLaw,
    feedback_linearization,
    system_of,
    usual_leverage,
)
from mosquitojax.control.optimal import problem_of
from mosquitojax.control.plan import Plan, plan_fields
from mosquitojax.control.search.decisions import Design
from mosquitojax.control.search.ensemble import members_of
from mosquitojax.control.search.gradient_methods import by_gradient
from mosquitojax.control.search.neighbourhoods import by_neighbourhoods
from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome
from mosquitojax.control.search.refinement import Stepper, solve, spectral_radius
from mosquitojax.control.wording import findings_of
from mosquitojax.core.arrays import array_module
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.summary import Summary

_METHODS = ("gradient", "vns")


@pytree
class Laws(Design):
    """Stable laws. The vector holds logarithms, of the gains' factors and of the free weights.

    The characteristic polynomial is a product of factors s² + a s + b, and s + c if its degree
    is odd. It is stable exactly when all of a, b and c are positive. At degree 2, b and a are k0
    and k1 themselves.
    """

    may_be_singular: ClassVar[bool] = True
    law: FeedbackLaw
    ranges: np.ndarray
    free: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    def control(self, vector: Any) -> FeedbackLaw:
        xp, degree = array_module(self, vector), len(self.law.gains)
        values = self.ranges[:, 0] * (self.ranges[:, 1] / self.ranges[:, 0]) ** vector
        factors = [xp.append(values[i : min(i + 2, degree)], 1.0) for i in range(0, degree, 2)]
        system = self.law.system
        if self.free:
            weights = system.output.weights | dict(zip(self.free, values[degree:], strict=True))  # type: ignore[attr-defined]
            system = dataclasses.replace(system, output=LinearCost(weights))
        gains = functools.reduce(xp.convolve, factors)[:-1]
        return dataclasses.replace(self.law, system=system, gains=gains)

    def reach(self, vector: np.ndarray, step: float) -> np.ndarray:
        return np.full(vector.size, 0.1)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FeedbackPlan(Plan):
    """A `Plan` whose `control` is a feedback law.

    Attributes:
        gains: k0, k1 and so on.
        weights: Of the output, by name. It is empty if the output is a function.
    """

    gains: np.ndarray
    weights: dict[str, float]

    def to_frame(self) -> pd.DataFrame:
        """The states and the doses over time, if the model is followed exactly."""
        return self.trajectory.to_frame()

    def summary(self) -> Summary:
        values = {f"k{order}": gain for order, gain in enumerate(self.gains)}
        values |= {f"weight of {name}": weight for name, weight in self.weights.items()}
        table = pd.DataFrame({"value": values})
        return Summary("Feedback law", findings_of(self), {"Gains": table}, self.warnings)


def search_gains(
    model: Model,
    output: Any = None,
    *,
    horizon: float | None = None,
    constraints: Any = None,
    cost: Any = None,
    gains: tuple[float, float] = (1e-3, 10.0),
    set_point: float = 0.0,
    control: str | None = None,
    method: str = "gradient",
    iterations: int = 300,
    solver: Any = None,
    seed: int = 0,
) -> FeedbackPlan:
    """Find the cheapest linearising law that meets the constraints with its dose in range.

    Args:
        model: Its `control_problem` gives the default output, horizon and constraints.
        output: As for `feedback_linearization`. A weight given as (low, high) is searched too.
        constraints: As for `optimal_control`, and so is `solver`.
        cost: By default the model's own, or if it has none the effort: the integral of the dose.
        gains: The range in which to search each gain.
        method: "gradient", or "vns" for variable neighbourhood search.
    """
    if method not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    timing = timing_of(model, 0.0)
    model = timing.model
    output, horizon = (
        _or_published(model, "output", output),
        _or_published(model, "horizon", horizon),
    )
    span = timing.span(number("horizon", horizon, above=0))
    laws = _laws(model, output, control, gains, number("set_point", set_point))
    name = list(model.controls)[laws.law.system.input]
    low, high = (float(end) if np.isfinite(end) else None for end in model.controls[name])
    limits = listed(model, constraints, cost is None)
    limits += [] if low is None and high is None else [Limit(name, high, at_least=low)]
    if cost is None and type(model).running_cost is Model.running_cost:
        cost = LinearCost({name: 1.0})
    members = members_of(model, 0.0)
    problem, step = problem_of(timing, span, members, laws, cost, None, limits, solver)
    stepper, size = Stepper(problem, span), laws.lower.size
    corners = np.vstack([np.zeros(size), np.ones(size), np.eye(size), 1 - np.eye(size)])
    step = step or stepper.first_step(spectral_radius(_jacobians(laws, corners)))
    search = _from_feasible if method == "gradient" else by_neighbourhoods
    settings: dict[str, Any] = {
        "iterations": whole_number("iterations", iterations),
        "seed": whole_number("seed", seed, 0),
    }
    found = solve(problem, stepper, step, np.full(size, 0.5), functools.partial(search, **settings))
    fields = plan_fields(found, stepper, timing, method, seed)
    law = fields["control"]
    # A law is refused here if the output that was found leaves the other states unstable.
    feedback_linearization(model, law.system.output, set_point=set_point, control=name).law(
        law.gains, saturate=True
    )
    weights = {
        key: float(value) for key, value in getattr(law.system.output, "weights", {}).items()
    }
    plan = FeedbackPlan(**fields, gains=law.gains, weights=weights)
    for doubt in plan.warnings:
        warn(doubt)
    return plan


def _or_published(model: Model, name: str, given: Any) -> Any:
    if given is None and name not in model.control_problem:
        raise MosquitoJaxError(f"{type(model).__name__} has no {name} of its own. Pass {name}=.")
    return model.control_problem[name] if given is None else given


def _laws(model: Model, output: Any, control: Any, gains: Any, set_point: float) -> Laws:
    free = {}
    if isinstance(output, Mapping):
        free = {
            name: _range(f"The weight of {name}", w) for name, w in output.items() if np.ndim(w)
        }
        output = {**output, **{name: np.sign(a) * np.sqrt(a * b) for name, (a, b) in free.items()}}
    system: AffineSystem = system_of(model, output, control)
    degree, gains = relative_degree(system), _range("gains", gains)
    if gains[0] < 0:
        raise MosquitoJaxError("Negative gains are unstable. Give a range above 0.")
    floor = np.asarray(GUARD * usual_leverage(system, degree))
    law = FeedbackLaw(system, np.ones(degree), np.asarray(set_point), None, floor)
    ranges = np.array([gains] * degree + list(free.values()))
    return Laws(np.zeros(len(ranges)), np.ones(len(ranges)), law, ranges, tuple(free))


def _range(name: str, given: Any) -> tuple[float, float]:
    if np.shape(given) == (2,):
        low, high = number(name, given[0]), number(name, given[1])
        if low <= high and low * high > 0:
            return low, high
    raise MosquitoJaxError(
        f"{name} must be (low, high) on one side of 0, for a search on a log scale; got {given!r}."
    )


def _from_feasible(land: Objective, vector: np.ndarray, iterations: int, seed: int) -> Outcome:
    """SQP from a law that is feasible, since most laws in the box drive a state through 0."""
    vector = by_neighbourhoods(land, vector, iterations, seed, until_feasible=True).vector
    if land.at(vector).violation > FEASIBLE:
        return Outcome(vector, 0)
    return by_gradient(land, vector, iterations)


@eqx.filter_jit
def _jacobians(laws: Laws, vectors: Any) -> Any:
    model = laws.law.system.model

    def of_law(vector: Any) -> Any:
        law = laws.control(vector)
        closed_loop = jax.jacfwd(lambda x: model.vector_field(0.0, x, law(0.0, x)))
        return closed_loop(jnp.asarray(model.initial_state))

    return jax.vmap(of_law)(vectors)
