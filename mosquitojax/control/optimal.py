"""The cheapest dosing calendar for a model."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from mosquitojax.control.calendars.projection import nearest_doses
from mosquitojax.control.calendars.schedules import OFF, Schedule, Slots, published_schedule
from mosquitojax.control.calendars.start import Timing, timing_of
from mosquitojax.control.checks import by_element, ranges_of
from mosquitojax.control.constraints import Constraints, InfeasibleError, bounds_of, listed
from mosquitojax.control.costs import CostLike, Sum, as_term, running_cost_of
from mosquitojax.control.effect import effect_of
from mosquitojax.control.plan import Plan, build_plan
from mosquitojax.control.search.decisions import ControlFamily, lay_out
from mosquitojax.control.search.ensemble import DrawTable, Members, members_of
from mosquitojax.control.search.free_days import solve_with_free_days
from mosquitojax.control.search.mesh import Mesh
from mosquitojax.control.search.methods import MOST_ITERATIONS, PlanMethod, method_of
from mosquitojax.control.search.objective import FEASIBLE
from mosquitojax.control.search.problem import Problem
from mosquitojax.control.search.refinement import Mesher, Solution, solve, spectral_radius
from mosquitojax.control.search.starts import shaped_starts
from mosquitojax.core.controls import ControlLike, as_control, check_proportional
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import Scenarios, lineage_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.quantities import controls_of
from mosquitojax.core.types import Bounds, DateLike, FloatArray
from mosquitojax.runtime.packing import Compiled
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.runtime.settings import check_precision
from mosquitojax.solvers import RK4, Fixed
from mosquitojax.solvers.choices import Solver, as_choice

_DRAWS_OF_A_FIT = 50
_RK4 = RK4(1.0)
_SAME_COST = 1e-6
_STALLED = (
    "The search stalled, with the effort early, late and even too. Start from a plan of your own "
    "with guess=, perhaps one with fewer treatments, and round any corner in the rates or the cost."
)


@runtime_checkable
class HasDraws(Protocol):
    """A result that can draw parameter values, such as a fit."""

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame: ...


Draws: TypeAlias = DrawTable | HasDraws | int | np.integer


def optimal_control(
    model: ModelSource,
    schedule: Schedule | None = None,
    *,
    cost: CostLike | None = None,
    terminal: CostLike | None = None,
    constraints: Constraints | None = None,
    bounds: Mapping[str, Bounds] | None = None,
    off: Sequence[str] = (),
    start: float | DateLike | None = None,
    origin: DateLike | None = None,
    draws: Draws | None = None,
    tail: float | None = None,
    method: PlanMethod = "gradient",
    guess: Plan | ControlLike | None = None,
    starts: int = 1,
    iterations: int | None = None,
    solver: Solver | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Plan:
    """Find the doses that minimise `∫ cost dt + terminal`, and check them with a finer solve.

    Args:
        model: A model with controls, or a fit of one.
        schedule: `mj.Pulses` or `mj.Piecewise`. By default the model's published one.
        cost: Per unit of time: `mj.QuadraticCost`, `mj.LinearCost`, a function of `(t, x, u)` or
            `(model, t, x, u)`, or a list of these to add up. By default the model's own,
            and 0 for none.
        terminal: A cost at the end, in the same forms or as a function of `x`.
        constraints: A list of `mj.Budget` and `mj.Limit`. By default the model's own cost comes
            with the model's own budget and limits.
        bounds: Narrower ranges for the doses, by control name.
        off: Controls that stay at 0.
        start: The model time or the date at which the plan starts, from the state that the
            model has then, after the treatments of a fit or an earlier plan. By default 0, or
            the day after a fit's dated data. A fit with drift goes on from where its data end.
        origin: The date of model time 0. By default the fit's, or `start` if that is a date.
        draws: Parameter values to plan over: a table with a column for each path, a fit, or a
            number of draws from the fit given as `model`. Limits hold for every draw.
        tail: Minimise the mean of this share of the draws, the dearest, rather than of all.
        method: "gradient", an Optax optimiser, or a baseline: "sweep", "semi-implicit", "ga" or
            a `GeneticAlgorithm`.
        guess: A plan or a control to start from. By default each dose starts at mid-range.
        starts: How many optimisations to run. All but the first start from random doses. If
            the gradient method stalls, it also tries the effort early, late, midway and even.
        iterations: The most that the method may take.
        solver: A fixed-step solver, whose step is tried first. By default RK4 at a step that
            suits the model. The step is halved until a finer solve agrees.
        seed: For further starts, the genetic algorithm and draws from a fit.

    >>> import mosquitojax as mj
    >>> plan = mj.optimal_control(mj.models.IndoorOutdoor())
    >>> round(plan.baseline_cost), round(plan.cost)
    (53577, 25693)
    """
    check_precision()
    timing = timing_of(model, start, origin)
    subject, model = model, timing.model
    schedule = published_schedule(model) if schedule is None else schedule
    slots, ranges = _slots(model, schedule, off), ranges_of(model, bounds or {})
    optimiser = method_of(method, iterations, seed, progress)
    starts, span = whole_number("starts", starts), timing.span(schedule.horizon)
    layout = lay_out(slots, ranges, timing.start, schedule.horizon)
    members = members_of(timing, _draws(subject, draws, seed), tail)
    problem, step = problem_of(timing, span, members, layout, cost, terminal, constraints, solver)
    extremes = np.nan_to_num(np.array(list(ranges.values())).T, posinf=1.0, neginf=-1.0)
    active = [each.count > 0 for each in slots.values()]
    extremes = np.where(active, np.vstack([extremes, np.zeros(len(ranges))]), 0.0)
    if any(layout.parts()):
        layout = layout.with_parts(
            _steps_in_a_dose(problem, span, extremes * np.array(layout.parts()))
        )
        problem = dataclasses.replace(problem, design=layout)
    mesher = Mesher(problem, span)
    if step is None:
        jacobians = Compiled(members)(_jacobians, span[:1], extremes)
        step = mesher.first_step(spectral_radius(jacobians))
        # An edge that moves past the end of a step changes the solver's error, which misleads.
        step /= 2 if layout.moving() and schedule.horizon < 1000 * step else 1
    vector = layout.middle()
    if guess is not None:
        given: Any = getattr(guess, "control", guess)
        control = as_control(model, given, timing.origin)
        for column, (name, track) in enumerate(zip(layout.names, layout.tracks, strict=True)):
            doses = nearest_doses(slots[name], control, column, ranges[name], span[0])
            lengths = (track.ends - track.starts)[:, None] if track.parts else 1
            vector[track.numbers] = doses[slots[name].numbers] / (track.unit * lengths)

    def solve_from(vector: np.ndarray) -> Solution:
        if not layout.moving():
            return solve(problem, mesher, step, vector, optimiser.run)
        rounding = schedule.round_to
        return solve_with_free_days(problem, mesher, step, vector, optimiser.run, rounding)

    solutions: list[Solution] = []
    refusals: list[InfeasibleError] = []

    def search(vectors: Sequence[np.ndarray]) -> None:
        with progress_bar("Planning", len(vectors), progress) as advance:
            for first in vectors:
                try:
                    solutions.append(solve_from(first))
                except InfeasibleError as refusal:
                    refusals.append(refusal)
                advance(1)

    def was_cut_short(found: Solution) -> bool:
        return found.iterations >= (iterations or MOST_ITERATIONS)

    def best_plan() -> Plan:
        if not solutions:
            raise refusals[0]
        found = _cheapest(solutions)
        remedy = "Allow more iterations." if was_cut_short(found) else _STALLED
        return build_plan(found, mesher, timing, optimiser.name, seed, remedy)

    search([vector, *layout.random_starts(vector, starts - 1, seed)])
    if guess is None and solutions and np.array_equal(_cheapest(solutions).vector, vector):
        # Symmetry can make the cost level at mid-range although that is a peak or a saddle.
        search(layout.random_starts(vector, 2, seed))
    plan, further = best_plan() if solutions else None, []
    budgeted = any(bound.prices is not None for bound in problem.bounds)
    if optimiser.name == "gradient":
        shaped = functools.partial(shaped_starts, layout, problem.bounds, vector)
        if plan is None:
            further = shaped() if budgeted else []
        elif not plan.converged:
            further = [] if iterations and was_cut_short(_cheapest(solutions)) else shaped()
        elif budgeted and guess is None:  # One solve each can show that an optimum is only local.
            further = [start for start in shaped() if _beats(start, _cheapest(solutions))]
    if further or plan is None:
        search(further)
        plan = best_plan()
    for message in plan.warnings:
        warn(message)
    return dataclasses.replace(plan, effect=effect_of(subject, timing, plan.control, span, seed))


def problem_of(
    timing: Timing,
    span: np.ndarray,
    members: Members,
    design: ControlFamily,
    cost: CostLike | None,
    terminal: CostLike | None,
    constraints: Constraints | None,
    solver: Solver | None,
) -> tuple[Problem, float | None]:
    """The checked problem, still without its steps, and the step that `solver` asks for."""
    model, choice = timing.model, as_choice(_RK4 if solver is None else solver)
    if not isinstance(choice, Fixed):
        raise MosquitoJaxError(
            "Optimal control needs a fixed step, which it refines by itself. Use "
            "mj.solvers.RK4(step=...), or for a stiff model mj.solvers.GaussLegendre(step=...)."
        )
    step = None if solver is None else float(choice.step_size)
    running = running_cost_of(model, cost, span[1] - span[0], terminal)
    limits = bounds_of(model, listed(model, constraints, cost is None), span, timing.time_of)
    closing = as_term(model, terminal, "terminal")
    return Problem(members, design, running, closing, limits, Mesh(span), choice.method), step


def _steps_in_a_dose(problem: Problem, span: np.ndarray, extremes: np.ndarray) -> int:
    """Enough for the largest dose at once. It raises if such doses have no meaning here."""
    model, amounts = problem.members.model, np.abs(extremes).max(axis=0)
    budgets = tuple(bound.spending for bound in problem.bounds if bound.spending is not None)
    check_proportional(model, amounts, Sum((problem.running, *budgets)))
    limited = controls_of(model).mask(bound.name or "" for bound in problem.bounds)
    if np.any(limited & (amounts > 0)):
        raise MosquitoJaxError("A Limit cannot hold a dose that is given at once. Use bounds=.")
    jacobians = np.asarray(Compiled(problem.members)(_jacobians, span[:1], extremes))
    strength = spectral_radius(jacobians[:, :2] - jacobians[:, 2:])
    return int(np.clip(np.ceil(4 * strength), 1, 128))


def _cheapest(solutions: Sequence[Solution]) -> Solution:
    """Of those that cost least, the one that is nearest to converging."""
    least = min(float(found.audited["cost"]) for found in solutions)
    tied = [
        found for found in solutions if found.audited["cost"] <= least + _SAME_COST * abs(least)
    ]
    return tied[0] if len(tied) == 1 else min(tied, key=Solution.residual)


def _beats(vector: np.ndarray, found: Solution) -> bool:
    point = found.objective.at(vector)
    return point.violation <= FEASIBLE and point.cost < found.objective.at(found.vector).cost


def _slots(model: Model, schedule: Schedule, off: Sequence[str]) -> dict[str, Slots]:
    if not isinstance(schedule, Schedule):
        raise MosquitoJaxError(f"schedule must be mj.Pulses or mj.Piecewise; got {schedule!r}.")
    off = list(by_element(model, dict.fromkeys([off] if isinstance(off, str) else off)))
    slots = {name: OFF if name in off else each for name, each in schedule.slots(model).items()}
    if not any(each.count for each in slots.values()):
        raise MosquitoJaxError("Every control is off, so there is nothing to plan. Leave one on.")
    return slots


def _draws(subject: ModelSource, draws: Draws | None, seed: int) -> DrawTable | Scenarios | None:
    source, count = draws, _DRAWS_OF_A_FIT
    if isinstance(draws, (int, np.integer)):
        if not hasattr(subject, "draws"):
            raise MosquitoJaxError("A number of draws needs a fit. Otherwise give a table of them.")
        source, count = subject, whole_number("draws", draws, kind="draws of a plan")
    if lineage_of(source).last_state is not None and (own := getattr(source, "scenarios", None)):
        return own(count, seed)  # Each draw has its own state when the data end.
    return source.draws(count, seed=seed) if isinstance(source, HasDraws) else source


def _jacobians(members: Members, times: Array, doses: Float[Array, "corners controls"]) -> Array:
    def of_member(model: Model, state: FloatArray) -> Array:
        return jax.vmap(lambda u: jax.jacfwd(model.vector_field, 1)(times[0], state, u))(doses)

    return members.map(of_member)
