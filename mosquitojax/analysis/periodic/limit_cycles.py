"""Cycles that a model with constant rates keeps up by itself, whose period is not known."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics.time_dependence import Cycle, checked_period
from mosquitojax.analysis.steady.equations import SteadyEquations
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.status import Status
from mosquitojax.core.types import FloatArray
from mosquitojax.solvers import simulate

Fields = dict[str, Array]
_Along = Callable[[Model, np.ndarray, Cycle], Fields]
_POINTS = 8001
_LONGER_RUNS = 5
_MOST_ITERATIONS = 25


def limit_cycle(
    model: Model, guess: FloatArray | None, period: float | None, along: _Along
) -> tuple[np.ndarray, float]:
    """A state on a cycle, and its period. `along(model, state, cycle)` solves one period."""
    name = type(model).__name__
    if is_traced(model, guess, period):
        raise MosquitoJaxError(
            f"The rates of {name} are constant, and the search for a limit cycle cannot run under "
            "jit or vmap. Call it plainly, or use mj.floquet with a known state and period."
        )
    equations = SteadyEquations.of(model)
    for state, length, swing in _candidates(equations, guess, period):
        if found := _refine(equations, state, length, swing, along):
            return found
    raise MosquitoJaxError(
        f"No periodic orbit of {name} was found: its rates are constant, and its solution does "
        "not keep cycling. See mj.equilibria; for an unstable cycle, give a guess and period=."
    )


def _candidates(
    equations: SteadyEquations, guess: FloatArray | None, period: float | None
) -> Iterator[tuple[np.ndarray, float, np.ndarray]]:
    """Near returns of ever longer runs: a state, the time it takes, and each state's swing."""
    model = equations.model
    if guess is not None:
        model = model.replace({"initial": states_of(model).split(guess)})
    start = np.asarray(model.initial_state)
    if period is not None and guess is not None:
        length = float(checked_period(period))
        yield start, length, np.ptp(simulate(model, np.linspace(0, length, _POINTS)).values, axis=0)
        return
    jacobian = equations.at(start[None])[1][0]
    horizon = 30 / max(np.max(np.abs(np.linalg.eigvals(np.nan_to_num(jacobian)))), 1e-6)
    for _ in range(_LONGER_RUNS):
        times = np.linspace(0, horizon, _POINTS)
        values = np.array(simulate(model, times).values)
        values[:, equations.counters] = start[equations.counters]
        # A guess is trusted, as the run would leave an unstable cycle. Otherwise the end is.
        late = values[: _POINTS // 2 : -1]
        for path in [late] if guess is None else [values, late]:
            if steps := _first_return(path):
                yield path[0], steps * times[1], np.ptp(path[: int(steps) + 1], axis=0)
        horizon *= 5


def _first_return(path: np.ndarray) -> float | None:
    """The number of steps after which a path first passes close by its own start."""
    swing = np.ptp(path, axis=0)
    if not np.any(swing > 1e-6 * np.max(np.abs(path), axis=0)):
        return None
    offsets = (path - path[0]) / np.where(swing > 0, swing, 1)
    ahead, distance = offsets @ offsets[1], np.linalg.norm(offsets, axis=1)
    near = distance < 0.2 * np.maximum.accumulate(distance)
    crossings = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0) & near[1:])
    if not crossings.size:
        return None
    before = crossings[0]
    return float(before + ahead[before] / (ahead[before] - ahead[before + 1]))


def _refine(
    equations: SteadyEquations, state: np.ndarray, period: float, swing: np.ndarray, along: _Along
) -> tuple[np.ndarray, float] | None:
    """Newton's method in the state and the period, with steps kept square to the flow."""
    model, count = equations.model, len(state)
    swing = np.where(swing > 0, swing, np.abs(state) + 1)
    totals = equations.totals * swing
    totals /= np.linalg.norm(totals, axis=1, keepdims=True)
    for _ in range(_MOST_ITERATIONS):
        solution = along(model, state, Cycle(np.asarray(period)))
        if solution["status"] != Status.OK:
            return None
        end = np.asarray(solution["end"])
        flow, flow_at_end = equations.at(np.stack([state, end]))[0] * period / swing
        if np.linalg.norm(flow) < 1e-4:  # An equilibrium comes back after any time.
            return None
        matrix = np.asarray(solution["monodromy"]) * swing / swing[:, None] - np.eye(count)
        sides = np.vstack([flow / np.linalg.norm(flow), totals])
        system = np.block([[matrix, flow_at_end[:, None]], [sides, np.zeros((len(sides), 1))]])
        gap = np.pad((state - end) / swing, (0, len(sides)))
        step = np.linalg.lstsq(system, gap, rcond=1e-7)[0]
        step /= max(1, 4 * np.max(np.abs(step)))
        moved, period = state + step[:-1] * swing, period * (1 + step[-1])
        state = np.maximum(moved, state / 10) if model.non_negative else moved
        if np.max(np.abs(step)) < 1e-7 and np.max(np.abs(gap)) < 1e-6:
            return state, period
    return None
