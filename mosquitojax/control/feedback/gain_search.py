"""The feedback law of least effort that keeps to some limits."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, TypeAlias, cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from mosquitojax.control.calendars.start import timing_of
from mosquitojax.control.checks import number
from mosquitojax.control.constraints import Constraints, Limit, listed
from mosquitojax.control.costs import CostLike, LinearCost
from mosquitojax.control.feedback.lie import relative_degree
from mosquitojax.control.feedback.linearization import (
    GUARD,
    FeedbackLaw,
    Output,
    feedback_linearization,
    system_of,
    usual_decoupling,
)
from mosquitojax.control.optimal import problem_of
from mosquitojax.control.plan import Plan, build_plan
from mosquitojax.control.search.decisions import ControlFamily
from mosquitojax.control.search.ensemble import members_of
from mosquitojax.control.search.gradient_methods import by_gradient
from mosquitojax.control.search.neighbourhoods import by_neighbourhoods
from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome
from mosquitojax.control.search.refinement import Mesher, solve, spectral_radius
from mosquitojax.control.wording import findings_of
from mosquitojax.core.arrays import array_module
from mosquitojax.core.errors import MosquitoJaxError, check_known, warn, whole_number
from mosquitojax.core.lineage import lineage_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.quantities import controls_of, dose_ranges
from mosquitojax.core.summary import Summary
from mosquitojax.core.types import Bounds, DateLike, FloatArray, Time
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.choices import Solver

GainMethod: TypeAlias = Literal["gradient", "vns"]
SearchedOutput: TypeAlias = Output | Mapping[str, float | Bounds]


@pytree
class Laws(ControlFamily):
    """Stable laws. The vector holds logarithms, of the gains' factors and of the free weights.

    The characteristic polynomial is a product of factors s² + a s + b, and s + c if its degree
    is odd. It is stable exactly when all of a, b and c are positive. At degree 2, b and a are k0
    and k1 themselves.
    """

    may_be_singular: ClassVar[bool] = True
    law: FeedbackLaw
    ranges: np.ndarray
    free: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    def control(self, vector: FloatArray) -> FeedbackLaw:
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
    model: ModelSource,
    output: SearchedOutput | None = None,
    *,
    horizon: float | None = None,
    start: float | DateLike | None = None,
    constraints: Constraints | None = None,
    cost: CostLike | None = None,
    gains: Bounds = (1e-3, 10.0),
    set_point: float = 0.0,
    control: str | None = None,
    method: GainMethod = "gradient",
    iterations: int = 300,
    solver: Solver | None = None,
    seed: int = 0,
) -> FeedbackPlan:
    """Find the cheapest linearising law that meets the constraints with its dose in range.

    Args:
        model: Its `control_problem` gives the default output, horizon and constraints.
        output: As for `feedback_linearization`. A weight given as (low, high) is searched too.
        start: The model time or the date at which the law takes over. By default 0; after a fit
            with treatments, as for `optimal_control`.
        constraints: As for `optimal_control`, and so is `solver`.
        cost: By default the model's own, or if it has none the effort: the integral of the dose.
        gains: The range in which to search each gain.
        method: "gradient", or "vns" for variable neighbourhood search.
    """
    check_known("method", [method], get_args(GainMethod))
    untreated = lineage_of(model).treatments is None
    timing = timing_of(model, 0.0 if start is None and untreated else start)
    model = timing.model
    output = _published(model, "output") if output is None else output
    horizon = _published(model, "horizon") if horizon is None else horizon
    span = timing.span(number("horizon", horizon, above=0))
    laws = _laws(model, output, control, gains, number("set_point", set_point))
    name = controls_of(model).names[laws.law.system.input]
    low, high = (float(end) if np.isfinite(end) else None for end in dose_ranges(model)[name])
    limits = listed(model, constraints, cost is None)
    limits += [] if low is None and high is None else [Limit(name, high, at_least=low)]
    if cost is None and type(model).running_cost is Model.running_cost:
        cost = LinearCost({name: 1.0})
    members = members_of(timing)
    problem, step = problem_of(timing, span, members, laws, cost, None, limits, solver)
    mesher, size = Mesher(problem, span), laws.lower.size
    corners = np.vstack([np.zeros(size), np.ones(size), np.eye(size), 1 - np.eye(size)])
    if step is None:
        jacobians = _jacobians(laws, corners, np.asarray(timing.start), members.states[0])
        step = mesher.first_step(spectral_radius(jacobians))
    iterations, seed = whole_number("iterations", iterations), whole_number("seed", seed, 0)
    search = _from_feasible if method == "gradient" else by_neighbourhoods
    run = functools.partial(search, iterations=iterations, seed=seed)
    found = solve(problem, mesher, step, np.full(size, 0.5), run)
    plan = build_plan(
        found, mesher, timing, method, seed, "Allow more iterations, or try another seed."
    )
    law = cast(FeedbackLaw, plan.control)
    term = law.system.output
    # A law is refused here if the output that was found leaves the other states unstable.
    linearization = feedback_linearization(model, term, set_point=set_point, control=name)
    linearization.law(law.gains, saturate=True)
    weights = {key: float(value) for key, value in getattr(term, "weights", {}).items()}
    for message in plan.warnings:
        warn(message)
    return FeedbackPlan(**vars(plan), gains=np.asarray(law.gains), weights=weights)


def _published(model: Model, name: str) -> Any:
    if name not in model.control_problem:
        raise MosquitoJaxError(f"{type(model).__name__} has no {name} of its own. Pass {name}=.")
    return model.control_problem[name]


def _laws(model: Model, output: Any, control: str | None, gains: Bounds, set_point: float) -> Laws:
    free = {}
    if isinstance(output, Mapping):
        free = {key: _range(f"The weight of {key}", w) for key, w in output.items() if np.ndim(w)}
        output = {**output, **{name: np.sign(a) * np.sqrt(a * b) for name, (a, b) in free.items()}}
    system = system_of(model, output, control)
    degree, gains = relative_degree(system), _range("gains", gains)
    if gains[0] < 0:
        raise MosquitoJaxError("Negative gains are unstable. Give a range above 0.")
    floor = np.asarray(GUARD * usual_decoupling(system, degree))
    law = FeedbackLaw(system, np.ones(degree), np.asarray(set_point), None, floor)
    ranges = np.array([gains] * degree + list(free.values()))
    return Laws(np.zeros(len(ranges)), np.ones(len(ranges)), law, ranges, tuple(free))


def _range(name: str, given: Any) -> Bounds:
    if np.shape(given) == (2,):
        low, high = number(name, given[0]), number(name, given[1])
        if low <= high and low * high > 0:
            return low, high
    raise MosquitoJaxError(
        f"{name} must be (low, high) on one side of 0, for a search on a log scale; got {given!r}."
    )


def _from_feasible(objective: Objective, vector: np.ndarray, iterations: int, seed: int) -> Outcome:
    """SQP from a law that is feasible, since most laws in the box drive a state through 0."""
    vector = by_neighbourhoods(objective, vector, iterations, seed, until_feasible=True).vector
    if objective.at(vector).violation > FEASIBLE:
        return Outcome(vector, 0)
    return by_gradient(objective, vector, iterations)


@jit
def _jacobians(
    laws: Laws, vectors: FloatArray, t: Time, state: FloatArray
) -> Float[Array, "laws states states"]:
    model = laws.law.system.model

    def of_law(vector: FloatArray) -> Array:
        law = laws.control(vector)
        closed_loop = jax.jacfwd(lambda x: model.vector_field(t, x, law(t, x)))
        return closed_loop(jnp.asarray(state))

    return jax.vmap(of_law)(vectors)
