"""A control problem on a mesh, as pure functions of the optimiser's vector."""

import dataclasses
from typing import NamedTuple, TypeAlias, TypedDict

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.constraints import Bound
from mosquitojax.control.costs import Term
from mosquitojax.control.search.decisions import ControlFamily
from mosquitojax.control.search.ensemble import Members
from mosquitojax.control.search.mesh import Ends, Held, Mesh
from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.quantities import outputs_of, read, reader, states_of
from mosquitojax.core.types import Doses, DoseVector, FloatArray, Scalar, State, StateVector, Time
from mosquitojax.solvers.one_step import Step
from mosquitojax.solvers.stepping.grids import within_step
from mosquitojax.solvers.stepping.integration import march

FINER = 4
UNWATCHED = -1e3
"""The excess at times that a limit does not cover."""
Vector: TypeAlias = Float[Array, " variables"]
_Path: TypeAlias = Float[Array, "times states"]
_Inputs: TypeAlias = tuple[Held, Array | None, Ends]  # Of one step, with its nudge.


@pytree
class Problem:
    """Everything that defines the cost and the constraints of a vector.

    Attributes:
        method: The Diffrax solver that takes each step.
        margins: Added to the excesses while optimising, for what only a finer solve sees.
        treated: False holds every control at 0, which gives the baseline from the same code.
    """

    members: Members
    design: ControlFamily
    running: Term
    terminal: Term
    bounds: tuple[Bound, ...]
    mesh: Mesh
    method: diffrax.AbstractSolver
    margins: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    treated: np.ndarray = dataclasses.field(default_factory=lambda: np.asarray(True))

    def time_count(self) -> int:
        """How many times the mesh has once any moving edges are among them."""
        return len(self.mesh.times) + self.design.moving_edges()

    def excess_counts(self) -> list[int]:
        """How many excesses `measure` gives for each bound."""
        members = len(self.members.states)
        return [members * (self.time_count() if bound.name else 1) for bound in self.bounds]


class Run(NamedTuple):
    """One member's solve.

    Attributes:
        cost_size: The most that the running cost added up to at any time.
        excesses: An array for each bound, by time if it is a limit.
        peaks: The largest excess of each bound, between its inspections too.
    """

    cost: Float[Array, ""]
    cost_size: Float[Array, ""]
    states: _Path
    excesses: list[Array]
    peaks: list[Array]
    series: dict[str, FloatArray]


class Audit(TypedDict):
    """What `audit` finds, in NumPy. `worst` and `peaks` are by bound, and `costs` by member."""

    cost: np.ndarray
    smooth_cost: np.ndarray
    cost_size: np.ndarray
    costs: np.ndarray
    worst: np.ndarray
    excess: np.ndarray
    peaks: np.ndarray
    times: np.ndarray
    states: np.ndarray
    series: dict[str, np.ndarray]


class _Nudged(NamedTuple):
    """A solver that adds an input to the state before each step. Its cotangent is the costate."""

    method: diffrax.AbstractSolver

    def init(self, term: diffrax.ODETerm, t0: Array, t1: Array, y: Array, inputs: _Inputs) -> None:
        return None

    def step(
        self, term: diffrax.ODETerm, t0: Array, t1: Array, y: Array, inputs: _Inputs, *_: object
    ) -> Step:
        y = y if inputs[1] is None else y + inputs[1]
        memory = self.method.init(term, t0, t1, y, inputs)
        return self.method.step(term, t0, t1, y, inputs, memory, False)


def roll_out(
    problem: Problem,
    model: Model,
    state: FloatArray,
    control: Control,
    mesh: Mesh,
    nudges: _Path | None = None,
    record: bool = False,
) -> Run:
    """Solve one model over a mesh. `record` adds the outputs and the controls as series."""
    count, (dose, held) = len(states_of(model)), mesh.dosing(control)
    held = jax.tree.map(jnp.asarray, held)
    flows = [name for name, method in model.outputs().items() if record and method.accumulated]
    budgets = [bound.spending for bound in problem.bounds if bound.spending is not None]
    accumulated = outputs_of(model).only(flows)

    def doses(t: Time, x: StateVector, held: Held) -> DoseVector:
        return jnp.where(problem.treated, dose(t, x, held), 0.0)

    def integrands(model: Model, t: Time, x: State, u: Doses) -> Array:
        spent = jnp.stack([term(model, t, x, u) for term in (problem.running, *budgets)])
        return jnp.concatenate([spent, *(jnp.ravel(read(name, model, t, x, u)) for name in flows)])

    @jax.jit  # Traced and differentiated once, rather than for each stage of a step.
    def field(t: Array, y: Array, inputs: _Inputs) -> Array:
        t, x = within_step(t, *inputs[2]), y[:count]
        u = doses(t, x, inputs[0])
        return jnp.append(model.vector_field(t, x, u), model.evaluate(integrands, t, x, u))

    def sides(names: list[str]) -> dict[str, tuple[Array, Array]]:
        """Quantities at the start and at the end of each step."""

        def values(t: Time, x: StateVector, held: Held) -> dict[str, Array]:
            u = doses(t, x, held)
            return {name: jnp.asarray(model.evaluate(reader(name), t, x, u)) for name in names}

        if held is None:  # Without treatments nothing jumps.
            series = jax.vmap(lambda t, x: values(t, x, None))(times, states)
            return {name: (each[:-1], each[1:]) for name, each in series.items()}
        along = jax.jit(jax.vmap(values))
        after = along(within_step(times[:-1], *ends), states[:-1], held)
        before = along(within_step(times[1:], *ends), states[1:], held)
        return {name: (after[name], before[name]) for name in names}

    times, extra = jnp.asarray(mesh.times), 1 + len(budgets) + len(accumulated)
    first = jnp.pad(state, (0, extra))
    nudges = None if nudges is None else jnp.pad(nudges, ((0, 0), (0, extra)))
    ends = jax.lax.stop_gradient((times[:-1], times[1:]))
    inputs = (held, None if nudges is None else nudges[:-1], ends)
    solved = march(field, first, times, _Nudged(problem.method), inputs)  # type: ignore[arg-type]
    solved = jnp.concatenate([first[None], solved])
    solved = solved if nudges is None else solved + nudges
    states, (cost, *totals) = solved[:, :count], solved[:, count:].T
    closing = doses(times[-1], states[-1], jax.tree.map(lambda part: part[-1], held))
    cost_size = jnp.max(jnp.abs(cost))
    cost = cost[-1] + model.evaluate(problem.terminal, times[-1], states[-1], closing)

    shown = [name for name in [*model.outputs(), *model.controls] if record and name not in flows]
    names = sorted({*shown, *(bound.name for bound in problem.bounds if bound.name)})
    values = sides(names) if names else {}
    excesses, peaks, spent = [], [], iter(totals)
    for bound in problem.bounds:
        if bound.name is None:
            excess = everywhere = bound.excess(next(spent)[-1:])
        else:
            excess, everywhere = _excess_by_time(bound, times, *values[bound.name])
            excess = excess if mesh.places is None else excess[mesh.places]
        excesses.append(excess)
        peaks.append(jnp.max(everywhere))

    series = accumulated.split(solved[:, count + 1 + len(budgets) :])
    series |= {name: jnp.concatenate([values[name][0], values[name][1][-1:]]) for name in shown}
    return Run(cost, cost_size, states, excesses, peaks, series)


def _excess_by_time(bound: Bound, times: Array, after: Array, before: Array) -> tuple[Array, Array]:
    """At inspections, and at all times. An output can jump, so both sides of a time are judged."""
    slack = 1e-10 * (times[-1] - times[0])
    after, before = bound.excess(jnp.append(after, before[-1])), bound.excess(before)
    before = jnp.where(times[1:] > bound.window[0] + slack, before, UNWATCHED)
    excess = jnp.maximum(after, jnp.append(UNWATCHED, before))
    inside, inspected = bound.covers(times, slack)
    return jnp.where(inspected, excess, UNWATCHED), jnp.where(inside, excess, UNWATCHED)


def measure(
    problem: Problem, vector: Vector, nudges: _Path | None = None
) -> tuple[Array, Array, _Path]:
    """The cost to minimise, every excess as one vector, and the first member's states."""
    control = problem.design.control(vector)
    mesh = problem.mesh.fitted_to(control, problem.design.parts())
    runs = problem.members.map(lambda model, x: roll_out(problem, model, x, control, mesh, nudges))
    excess = _flatten(runs.excesses) + problem.margins
    return problem.members.risk(runs.cost, smooth=True), excess, runs.states[0]


def augmented_lagrangian(
    cost: Array, excess: Array, multipliers: FloatArray, penalty: Scalar, weight: Scalar
) -> Array:
    """A weight of 0 leaves only the violation of the constraints."""
    shifted = jnp.maximum(excess, -multipliers / penalty)
    return weight * cost + jnp.sum(shifted * (multipliers + penalty / 2 * shifted))


def merit(
    problem: Problem, vector: Vector, factors: Array, multipliers: Array
) -> tuple[Array, ...]:
    """The augmented Lagrangian with its gradient; then the cost, excesses, states and costates."""

    def value(vector: Vector, nudges: _Path) -> tuple[Array, tuple[Array, Array, _Path]]:
        cost, excess, states = measure(problem, vector, nudges)
        return augmented_lagrangian(cost, excess, multipliers, *factors), (cost, excess, states)

    nudges = jnp.zeros((problem.time_count(), len(states_of(problem.members.model))))
    (total, parts), slopes = jax.value_and_grad(value, (0, 1), has_aux=True)(vector, nudges)
    return jnp.append(slopes[0], total), *parts, slopes[1]


def audit(problem: Problem, vector: Vector) -> dict[str, FloatArray | dict[str, Array]]:
    """A solve with shorter steps. Series are for the first member, at the coarse times."""
    control = problem.design.control(vector)
    coarse = problem.mesh.fitted_to(control, problem.design.parts())
    mesh = coarse.divided(FINER)
    runs = problem.members.map(
        lambda model, x: roll_out(problem, model, x, control, mesh, record=True)
    )
    states, series = jax.tree.map(lambda part: part[0, ::FINER], (runs.states, runs.series))
    return {
        "cost": problem.members.risk(runs.cost, smooth=False),
        "smooth_cost": problem.members.risk(runs.cost, smooth=True),
        "cost_size": jnp.max(runs.cost_size),
        "costs": runs.cost,
        "worst": jnp.array([jnp.max(excess) for excess in runs.excesses]),
        "excess": _flatten([_highest_near(excess, coarse.places) for excess in runs.excesses]),
        "peaks": jnp.array([jnp.max(peak) for peak in runs.peaks]),
        "times": mesh.times[::FINER],
        "states": states,
        "series": series,
    }


def _flatten(excesses: list[Array]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(excess.ravel() for excess in excesses)])


def _highest_near(excess: Float[Array, "members times"], places: Array | None) -> Array:
    """For each member, the highest of the finer excesses around each coarse time."""
    if excess.shape[1] == 1:
        return excess
    padded = jnp.pad(excess, ((0, 0), (FINER // 2, FINER // 2 - 1)), constant_values=UNWATCHED)
    highest = padded.reshape(len(excess), -1, FINER).max(axis=2)
    return highest if places is None else highest[:, places]
