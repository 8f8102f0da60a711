"""A model's predictions with their derivatives: the one compiled program of a gradient fit.

It depends on the model's class and shapes, and on little else. The times are padded, and the free
parameters and the observed series are chosen by arrays.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float, PyTree

from mosquitojax.core import paths, validity
from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.layout import Layout, layout_of
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, outputs_of, shaped_like_states, states_of
from mosquitojax.core.status import Status
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.observations import Observations
from mosquitojax.runtime.batching import padded
from mosquitojax.runtime.buckets import bucket
from mosquitojax.runtime.packing import Compiled, packed_jit
from mosquitojax.solvers import Adaptive, Fixed, Trajectory
from mosquitojax.solvers.sensitivities import along, solve_along
from mosquitojax.solvers.simulation import below_zero

# A solve carries this many derivatives, and more parameters take more solves. Beyond `_MANY`
# parameters, a program of their own pays for its compilation.
_NARROW, _WIDE, _MANY = 2, 16, 16
# Derivatives are taken for this share of a value, so they get a hundred times its tolerance.
_SHARE = 1e-2
_ROUGH_TOLERANCE = 1e-5
# Beyond this, as with a matrix of travel, carrying a change of 0 in each number slows a solve.
_MOST_NUMBERS = 2000
_Shapes = tuple[tuple[int, ...] | None, ...]


class Prediction(NamedTuple):
    """Each array holds a value, and then its derivative by each of the model's free values.

    Attributes:
        unscaled: The predictions before any fitted scale.
        margins: How far each forcing stays inside its range.
        negative: For each state, whether it is an amount that falls below 0.
    """

    unscaled: Float[np.ndarray, "free+1 rows series"]
    margins: Float[np.ndarray, "free+1 limits"]
    negative: np.ndarray
    status: int

    def is_undefined(self) -> bool:
        """Whether something is not finite, for no reason that the solver could name."""
        if self.status == Status.BLEW_UP or not np.isfinite(self.margins).all():
            return True
        return self.status == Status.OK and not np.isfinite(self.unscaled).all()


@dataclasses.dataclass(frozen=True)
class _Layout:
    """A model's tree, with the shape of each leaf that can be varied and None for the others."""

    structure: PyTreeDef
    shapes: _Shapes


class Predictor:
    """Called with the model's free values, it gives a `Prediction`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, observations = problem, problem.observations
        self._by_name = all(isinstance(what, str) for what in observations.observe)
        series = _series(problem.model, problem.control)
        wanted = observations.observe if self._by_name else series.names
        self._columns = np.array([series.index(str(name)) for name in wanted])
        ranges = (problem.unknowns.high - problem.unknowns.low)[: problem.unknowns.in_model]
        self._least_sizes = 1e-3 * np.where(ranges < np.inf, ranges, 1)
        self._has_solved = False
        self._prepare(problem.unknowns.in_model > _MANY or _count(problem.model) > _MOST_NUMBERS)

    def __call__(self, values: np.ndarray, rough: bool = False) -> Prediction:
        """With `rough`, an adaptive solver works to a few digits only."""
        if self._has_solved or self._only_free:
            return self._predict(values, rough)
        # A parameter that is not free may have no derivative, such as one under a root at 0.
        try:
            found = self._predict(values, rough)
        except MosquitoJaxError:
            raise
        except (ValueError, NotImplementedError):
            found = None
        self._has_solved = True
        if found and not found.is_undefined():
            return found
        self._prepare(only_free=True)
        return self._predict(values, rough)

    def _prepare(self, only_free: bool) -> None:
        problem, self._only_free = self._problem, only_free
        leaves, structure = jax.tree.flatten(problem.model)
        floats = tuple(leaf.shape if eqx.is_inexact_array(leaf) else None for leaf in leaves)
        layout, self._places = _lay_out(structure, floats, problem.unknowns.blocks, only_free)
        pairs = list(zip(leaves, layout.shapes, strict=True))
        varied = [leaf for leaf, shape in pairs if shape is not None]
        others = [leaf for leaf, shape in pairs if shape is None]
        self._numbers = np.concatenate(varied, axis=None, dtype=float)
        grid = problem.observations.grid
        self._times = padded(grid, bucket(len(grid), layout))
        self._width = _WIDE if len(self._places) > _MANY else _NARROW
        control = problem.control and problem.control.padded()
        self._compiled = Compiled((layout, others, control, problem.solver))

    def _predict(self, values: np.ndarray, rough: bool) -> Prediction:
        count, width, rows = len(self._places), self._width, len(self._problem.observations.grid)
        numbers = self._numbers.copy()
        numbers[self._places] = values
        units = _SHARE * np.maximum(np.abs(values), self._least_sizes)
        tables, margins = [], []
        for first in range(0, max(count, 1), width):
            chosen = slice(first, min(first + width, count))
            inputs = np.zeros((width + 1, len(numbers)))
            inputs[0] = numbers
            inputs[1 + np.arange(chosen.stop - first), self._places[chosen]] = units[chosen]
            found = self._compiled(_solve, inputs, self._times, self._columns, np.bool_(rough))
            table, margin, flags = map(np.asarray, found)
            kept = slice(1 if first else 0, 1 + chosen.stop - first)
            tables.append(table[kept, :rows])
            margins.append(margin[kept])
            if flags[0] != Status.OK:
                tables.append(np.full((count - chosen.stop, *tables[0].shape[1:]), np.nan))
                margins.append(np.zeros((count - chosen.stop, margin.shape[1])))
                break
        per_unit = np.concatenate([[1], 1 / units])
        unscaled = self._read(np.concatenate(tables) * per_unit[:, None, None])
        return Prediction(
            unscaled, np.concatenate(margins) * per_unit[:, None], flags[1:], flags[0]
        )

    def _read(self, tables: np.ndarray) -> np.ndarray:
        observations, model = self._problem.observations, self._problem.model
        if self._by_name:
            return observations.read_series(tables)
        return np.asarray(_read_functions(observations, model, self._problem.control, tables))


def _series(model: Model, control: Control | None) -> Layout:
    """The columns of `sensitivities.table_of`."""
    outputs, controls = outputs_of(model).shapes, controls_of(model).shapes if control else {}
    arrays = model.array_states + shaped_like_states(model, outputs | controls)
    return layout_of((*model.states, *sorted(outputs), *sorted(controls)), arrays)


def _count(model: Model) -> int:
    return sum(getattr(vars(model)[name], "size", 1) for name in type(model).declarations())


@functools.lru_cache(maxsize=256)
def _lay_out(
    structure: PyTreeDef,
    floats: _Shapes,
    blocks: tuple[tuple[str, tuple[int, ...]], ...],
    only_free: bool,
) -> tuple[_Layout, np.ndarray]:
    """Which leaves can be varied, and the place of each free value among their numbers."""
    sizes = [0 if shape is None else math.prod(shape) for shape in floats]
    owners = np.repeat(np.arange(len(sizes)), sizes)
    parts = np.split(np.arange(len(owners), dtype=float), np.cumsum(sizes)[:-1])
    leaves = [None if s is None else part.reshape(s) for part, s in zip(parts, floats, strict=True)]
    numbered = jax.tree.unflatten(structure, leaves)

    def places(found: list[PyTree]) -> np.ndarray:
        return np.concatenate([np.zeros(0), *found], axis=None).astype(int)

    free = places([paths.get(numbered, path) for path, _ in blocks])
    parameters = places([leaf for _, leaf in paths.arrays(numbered)])
    varied = np.unique(owners[free if only_free and free.size else np.append(free, parameters)])
    shapes = tuple(shape if index in varied else None for index, shape in enumerate(floats))
    return _Layout(structure, shapes), np.cumsum(np.isin(owners, varied))[free] - 1


def _solve(
    fixed: tuple[_Layout, list[PyTree], Control | None, Adaptive | Fixed],
    inputs: Float[Array, "directions+1 numbers"],
    times: Array,
    columns: Array,
    rough: Array,
) -> tuple[Array, Array, Array]:
    layout, others, control, solver = fixed
    shapes = [shape for shape in layout.shapes if shape is not None]
    ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

    def split(numbers: Array) -> list[Array]:
        parts = zip(jnp.split(numbers, ends, axis=-1), shapes, strict=True)
        return [part.reshape(*numbers.shape[:-1], *shape) for part, shape in parts]

    def model_of(values: list[Array]) -> Model:
        varied, rest = iter(values), iter(others)
        leaves = [next(rest if shape is None else varied) for shape in layout.shapes]
        return jax.tree.unflatten(layout.structure, leaves)

    if isinstance(solver, Adaptive):
        rtol = jnp.maximum(solver.rtol, rough * _ROUGH_TOLERANCE)
        solver = paths.with_fields(solver, {"rtol": rtol})
    values, directions = split(inputs[0]), split(inputs[1:])
    run, tables = solve_along(model_of, values, directions, times, control, solver)
    margins = along(lambda values: validity.forcing_margins(model_of(values)), values, directions)
    negative = jnp.any(below_zero(model_of(values), run.values), axis=0)
    return tables[..., columns], margins, jnp.append(run.status, negative)


@packed_jit
def _read_functions(
    observations: Observations, model: Model, control: Control | None, tables: Array
) -> Array:
    """A user's function may mix the rows, so it sees no padding, and compiles for each length."""
    count, layout = len(states_of(model)), _series(model, control)

    def read(table: Array) -> Array:
        series = layout.split(table)
        outputs = {name: series[name] for name in model.outputs()}
        controls = {name: series[name] for name in model.controls if name in series}
        parts = observations.grid, table[:, :count], outputs, controls, jnp.int32(Status.OK)
        return observations.read(model, Trajectory.of(model, *parts))

    return along(read, tables[0], tables[1:])
