"""Optimising on a mesh, checking on a finer one, and refining until the two agree."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from mosquitojax.control.constraints import InfeasibleError
from mosquitojax.control.search.mesh import mesh_of, round_step
from mosquitojax.control.search.objective import FEASIBLE, Objective, Optimiser, Point
from mosquitojax.control.search.problem import Audit, Problem, audit
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import joined_knots, periods_of
from mosquitojax.core.types import FloatArray, FunctionOfTime
from mosquitojax.runtime.blas import one_blas_thread
from mosquitojax.solvers.jumps import jump_times, switches_in_time

CONVERGED = 1e-3
"""The first-order residual below which a plan counts as optimal."""
_COST_TOLERANCE = 1e-3
_STATE_TOLERANCE = 3e-3
_HALVINGS = 8
_TIGHTENINGS = 10
_MOST_STEPS = 500_000
_STIFF = (
    "If the model is stiff, pass solver=mj.solvers.GaussLegendre(step=...). Otherwise check the "
    "equations and the cost, narrow the bounds, or shorten the horizon."
)


class Solution(NamedTuple):
    """An optimised vector, with what the finer solve (`audited`) says of it."""

    objective: Objective
    vector: np.ndarray
    multipliers: np.ndarray | None
    audited: Audit
    step: float
    iterations: int
    solves: int
    doubts: tuple[str, ...] = ()

    def residual(self, baseline: float = 0.0) -> float:
        """The first-order residual. A cost near 0 is judged against a little of the baseline."""
        floor = 1e-3 * abs(baseline) if np.isfinite(baseline) else 0.0
        size = max(abs(float(self.audited["cost"])), floor) or 1.0
        reach = self.objective.problem.design.reach(self.vector, self.step)
        return self.objective.residual(self.vector, self.multipliers, reach) / size


class Mesher:
    """Meshes over the span of one problem, at any step."""

    def __init__(self, problem: Problem, span: np.ndarray) -> None:
        model = problem.members.model
        forcings = model.forcings()
        breaks = [span, *(bound.times() for bound in problem.bounds), *_jumps_in(problem, span)]
        self.breaks = np.concatenate(breaks)
        self.span, self.tracks = span, problem.design.fixed_tracks()
        limits = [_longest_step_under(forcing) for forcing in forcings.values()]
        self.longest = min([(span[1] - span[0]) / 50, *limits])

    def first_step(self, fastest_rate: float) -> float:
        """Short enough to be accurate; or if that takes very many steps, to be stable."""
        reach = 1.2 if fastest_rate * np.ptp(self.span) < 2000 else 2.5
        return round_step(min(self.longest, reach / max(fastest_rate, 1e-300)))

    def allows(self, step: float) -> bool:
        """Whether a step is long enough to be practical."""
        return bool(np.ptp(self.span) <= _MOST_STEPS * step)

    def meshed(self, problem: Problem, step: float) -> Problem:
        """The problem with steps of at most `step`."""
        if not self.allows(step):
            raise MosquitoJaxError(
                f"A step of {step:.3g} takes over {_MOST_STEPS:,} steps. {_STIFF}"
            )
        problem = dataclasses.replace(problem, mesh=mesh_of(self.breaks, step, self.tracks))
        return dataclasses.replace(problem, margins=np.zeros(sum(problem.excess_counts())))


def solve(
    problem: Problem, mesher: Mesher, step: float, vector: np.ndarray, optimise: Optimiser
) -> Solution:
    """Optimise, shortening the step and tightening the limits until a finer solve agrees."""
    halvings = tightenings = iterations = solves = 0
    retried, margins = False, np.zeros(0)
    while True:
        posed = mesher.meshed(problem, step)
        if margins.size and margins.size == posed.margins.size:
            posed = dataclasses.replace(posed, margins=margins)
        objective = Objective(posed)
        refinable = halvings < _HALVINGS and mesher.allows(step / 2)
        start = _finite_start(objective, vector)
        if start is None and refinable and _step_is_to_blame(objective, vector, halvings):
            step, halvings = step / 2, halvings + 1
            continue
        if start is None:
            raise MosquitoJaxError(
                f"The model or the cost, or its derivative, blew up or became undefined. {_STIFF}"
            )
        objective.failures = 0
        with one_blas_thread():
            vector, steps, multipliers = optimise(objective, start)
        for end in objective.box:  # SQP leaves a dose of 0 as 1e-16.
            vector = np.where(np.abs(vector - end) < 1e-12, end, vector)
        point, audited = objective.at(vector), _audit(objective, vector)
        iterations, solves = iterations + steps, solves + objective.solves
        found = Solution(objective, vector, multipliers, audited, step, iterations, solves)
        agreed = _agree(point, audited)
        # Trials that blew up can leave an optimiser stuck far from the optimum.
        stuck = objective.failures > 0 and not (retried or problem.design.may_be_singular)
        stuck = stuck and not (point.violation <= FEASIBLE and found.residual() <= CONVERGED)
        # Shorter steps are no help with a constraint that both solves miss by far.
        missed = audited["worst"].max(initial=0.0)
        alike = problem.design.may_be_singular or abs(missed - point.violation) < 0.1 * missed
        if point.violation > 1e-2 and missed > 1e-2 and alike and not stuck:
            raise _infeasible(problem, audited["worst"], mesher.span[0])
        if refinable and (stuck or not agreed) and (point.violation <= FEASIBLE or halvings < 2):
            step, halvings, retried = step / 2, halvings + 1, retried or stuck
            continue
        if not np.isfinite(audited["cost"] + audited["worst"].sum()):
            raise MosquitoJaxError(f"The plan blew up when it was solved again. {_STIFF}")
        if np.all(audited["worst"] <= FEASIBLE):
            doubt = f"Even at a step of {step:.3g}, a finer solve changes the result. {_STIFF}"
            return found._replace(doubts=() if agreed else (doubt,))
        # The coarse steps may also be what makes a constraint look out of reach.
        if (point.violation > FEASIBLE and tightenings) or tightenings == _TIGHTENINGS:
            raise _infeasible(problem, audited["worst"], mesher.span[0])
        margins, tightenings = posed.margins + audited["excess"] - point.excess, tightenings + 1


def solve_baseline(found: Solution, mesher: Mesher) -> Audit | None:
    """The finer solve with every control at 0, or None if that blows up."""
    problem = dataclasses.replace(found.objective.problem, treated=np.asarray(False))
    for halvings in range(5):
        step = found.step / 2**halvings
        if halvings and not mesher.allows(step):
            break
        objective = Objective(mesher.meshed(problem, step) if halvings else problem)
        audited = _audit(objective, found.vector)
        if _agree(objective.at(found.vector), audited):
            return audited
    return None


def spectral_radius(jacobians: FloatArray) -> float:
    """The largest eigenvalue, in size, of those matrices that are finite."""
    matrices = np.asarray(jacobians).reshape(-1, *jacobians.shape[-2:])
    finite = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    return float(np.abs(np.linalg.eigvals(finite)).max(initial=0.0))


def _audit(objective: Objective, vector: np.ndarray) -> Audit:
    return jax.tree.map(np.asarray, objective.compiled(audit, vector))


def _jumps_in(problem: Problem, span: np.ndarray) -> list[np.ndarray]:
    """The model's knots, and the times at which any member's rates, outputs or cost jump."""
    members = problem.members
    terms = (problem.running, *members.model.outputs().values())
    found = [jump_times(members.model, *span, terms=terms)]
    if members.values is not None and switches_in_time(members.model, terms):
        draws = map(members.drawn, members.values[1:])
        found += [jump_times(draw, *span, terms=terms, knots=False) for draw in draws]
    return found


def _longest_step_under(forcing: FunctionOfTime) -> float:
    """A step that cannot pass over a season, or over a short pulse that has no knots."""
    if (periods := periods_of(forcing)) is not None:
        return float(np.min(periods)) / 16
    return np.inf if joined_knots([forcing]) is not None else 0.25


def _finite_start(objective: Objective, vector: np.ndarray) -> np.ndarray | None:
    """`vector`, or if the model blows up there, a point near a corner at which it does not."""
    for end in (vector, objective.upper, objective.lower):
        trial = np.where(np.isfinite(end) & (end != vector), 0.999 * end + 0.001 * vector, vector)
        if objective.at(trial).finite:
            return trial
    return None


def _step_is_to_blame(objective: Objective, vector: np.ndarray, halvings: int) -> bool:
    """Each refinement compiles anew, so after a few the finer solve must show that it helps."""
    if np.all(np.isfinite(objective.at(vector).states)) and halvings:
        return False
    return halvings < 4 or bool(np.isfinite(_audit(objective, vector)["cost"]))


def _agree(point: Point, audited: Audit) -> bool:
    cost, states = audited["smooth_cost"], audited["states"]
    with np.errstate(all="ignore"):
        sizes = np.abs(states).mean(axis=0)
        errors = np.abs(point.states - states).mean(axis=0)
        # A cost that is a small difference of large terms is judged against those.
        allowed = _COST_TOLERANCE * max(abs(cost), 1e-3 * audited["cost_size"])
        close = np.all(errors <= _STATE_TOLERANCE * (sizes + 1e-9 * sizes.max()))
        return bool(close and abs(point.cost - cost) <= allowed < np.inf)


def _infeasible(problem: Problem, worst: np.ndarray, start: float) -> InfeasibleError:
    unit = problem.members.model.time_unit
    missed = [
        f"{bound.describe(start, unit)} (the closest reaches {bound.value(excess):.6g})"
        for bound, excess in zip(problem.bounds, worst, strict=True)
        if excess > FEASIBLE
    ]
    return InfeasibleError(
        f"The constraints are infeasible: no control was found with {' and '.join(missed)}. "
        "Loosen them, let a limit start later, or allow more treatment."
    )
