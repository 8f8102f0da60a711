"""The forward-backward sweep of Pontryagin's conditions, with the Hamiltonian differentiated.

Each round solves the states forwards and the costates backwards, finds the doses that minimise
the Hamiltonian along them, and searches the line towards those doses.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from mosquitojax.control.search.mesh import Ends, Held
from mosquitojax.control.search.objective import Objective, Outcome
from mosquitojax.control.search.problem import Problem, Vector
from mosquitojax.control.search.semi_implicit import SemiImplicit
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import Scalar, StateVector, Time
from mosquitojax.solvers.stepping.grids import within_step
from mosquitojax.solvers.stepping.integration import march

_SHORTER_STEPS = 16
_SHORTEST_SHARE = 1e-6
_Step: TypeAlias = tuple[Held, Ends]
_Nodes: TypeAlias = tuple[Array, Array, Array]  # At the start, the middle and the end of each step.


def by_sweep(objective: Objective, vector: np.ndarray, iterations: int, implicit: bool) -> Outcome:
    """Sweep until the cost stops falling. `implicit` takes first-order semi-implicit steps."""
    problem = objective.problem
    if problem.bounds or problem.members.values is not None or problem.design.moving_edges():
        raise MosquitoJaxError(
            "The sweep handles no constraints, draws or free days. Use the default method."
        )
    passes = semi_implicit_passes if implicit else runge_kutta_passes

    def sweep(vector: np.ndarray) -> list[np.ndarray]:
        objective.solves += 1
        return [np.asarray(part) for part in objective.compiled(passes, vector)[:3]]

    (cost, gradient, curvature), share, done = sweep(vector), 1.0, 0
    while done < iterations:
        done += 1
        # Where the Hamiltonian is linear in a dose, its minimum is at a bound.
        floor = np.abs(gradient) / np.maximum(np.abs(vector), 1) + np.finfo(float).tiny
        target = np.clip(vector - gradient / np.maximum(curvature, floor), *objective.box)
        slope, share = gradient @ (target - vector), min(2 * share, 1.0)
        if not slope < -1e-10 * abs(cost):
            break
        while share > _SHORTEST_SHARE:
            trial = sweep(vector + share * (target - vector))
            if trial[0] <= cost + 0.1 * share * slope:
                break
            # The lowest point of the parabola through what is known, within safe limits.
            best = -slope * share**2 / (2 * (trial[0] - cost - slope * share))
            share = float(np.clip(np.nan_to_num(best), share / 10, share / 2))
        else:
            break
        vector, (cost, gradient, curvature) = vector + share * (target - vector), trial
    return Outcome(vector, done)


def _passes(
    problem: Problem, vector: Vector, *, implicit: bool
) -> tuple[Array, Array, Array, Array]:
    """The cost; the slope and curvature of ∫H dt in each dose; and the costates."""
    model, first = problem.members.model, problem.members.states[0]
    method = SemiImplicit(1.0) if implicit else problem.method
    mesh = problem.mesh.divided(_SHORTER_STEPS) if implicit else problem.mesh
    times = jnp.asarray(mesh.times)
    dose, doses = mesh.dosing(problem.design.control(vector))
    ends = times[:-1], times[1:]
    held = doses, ends

    def running(t: Time, x: StateVector, held: _Step) -> Array:
        t = within_step(t, *held[1])
        return jnp.asarray(model.evaluate(problem.running, t, x, dose(t, x, held[0])))

    def rates(t: Time, x: StateVector, held: _Step) -> StateVector:
        t = within_step(t, *held[1])
        return model.vector_field(t, x, dose(t, x, held[0]))

    def hamiltonian(t: Time, x: StateVector, costate: StateVector, held: _Step) -> Array:
        return running(t, x, held) + jnp.sum(costate * rates(t, x, held))

    def terminal(x: StateVector, held: _Step) -> Scalar:
        last = jax.tree.map(lambda part: part[-1], held[0])
        return model.evaluate(problem.terminal, times[-1], x, dose(times[-1], x, last))

    def adjoint(t: Time, costate: StateVector, inputs: tuple[_Step, _Nodes]) -> Array:
        held, (x0, middle, x1) = inputs
        t0, t1 = held[1]
        share = (t - t0) / (t1 - t0)
        x = x0 + share * (x1 - x0) + 4 * share * (1 - share) * (middle - (x0 + x1) / 2)
        return -jax.grad(hamiltonian, 1)(t, x, costate, held)

    def through_steps(values: Array, field: Callable[..., Array], inputs: PyTree) -> _Nodes:
        """The middle of each step comes from Hermite's cubic."""
        before, after = values[:-1], values[1:]
        if implicit:
            return before, (before + after) / 2, after
        slopes = jax.vmap(field)
        bend = slopes(times[:-1], before, inputs) - slopes(times[1:], after, inputs)
        return before, (before + after) / 2 + jnp.diff(times)[:, None] / 8 * bend, after

    states = jnp.vstack([first, march(rates, first, times, method, held)])
    states_within = through_steps(states, rates, held)
    inputs = (held, states_within)
    last = jax.grad(terminal)(states[-1], held)
    # Run as a forward problem in the time that is left.
    backwards = jax.tree.map(lambda part: part[::-1], inputs)
    from_end = march(lambda s, z, i: -adjoint(-s, z, i), last, -times[::-1], method, backwards)
    costates = jnp.vstack([from_end[::-1], last])
    costates_within = through_steps(costates, adjoint, inputs)

    def simpson(function: Callable[..., Array], held: _Step, *paths: _Nodes) -> Array:
        at = jnp.stack([times[:-1], (times[:-1] + times[1:]) / 2, times[1:]])
        axes = (0,) * (1 + len(paths)) + (None,)
        values = jax.vmap(jax.vmap(function), axes)(at, *map(jnp.stack, paths), held)
        return jnp.sum(jnp.diff(times) * (values[0] + 4 * values[1] + values[2])) / 6

    def total_hamiltonian(vector: Vector) -> Array:
        held = mesh.dosing(problem.design.control(vector))[1], ends
        integral = simpson(hamiltonian, held, states_within, costates_within)
        return integral + terminal(states[-1], held)

    slope, curvature = jax.jvp(jax.grad(total_hamiltonian), (vector,), (jnp.ones_like(vector),))
    cost = simpson(running, held, states_within) + terminal(states[-1], held)
    return cost, slope, curvature, costates


runge_kutta_passes = functools.partial(_passes, implicit=False)
semi_implicit_passes = functools.partial(_passes, implicit=True)
