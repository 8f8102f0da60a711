"""Solving a model."""

import functools
from typing import cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from mosquitojax.core import validity
from mosquitojax.core.arrays import array_module, as_floats, is_traced
from mosquitojax.core.controls import Control, ControlLike, as_control, check_control_count
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.forcing import Forcing, common_span, joined_knots, periods_of
from mosquitojax.core.layout import Layout
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.paths import with_fields
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.quantities import controls_of, is_accumulated, outputs_of, states_of
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import (
    DoseVector,
    FloatArray,
    Numbers,
    Scalar,
    StateVector,
    Time,
    VectorField,
)
from mosquitojax.runtime.batching import padded
from mosquitojax.runtime.buckets import bucket
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.batch import marks
from mosquitojax.solvers.choices import Fixed, Solver, as_choice
from mosquitojax.solvers.doubts import check_start, check_troughs
from mosquitojax.solvers.stepping.clock import Clock
from mosquitojax.solvers.stepping.integration import Differentiation, integrate
from mosquitojax.solvers.stepping.step_sizes import step_in_effect
from mosquitojax.solvers.trajectory import Trajectory

_STEPS_PER_PERIOD = 8
_LONGEST_BLIND_STEP = 0.5
_FIXED_STEP_TOLERANCE = 1e-2
_NEGATIVE_TOLERANCE = 1e-6
NEGATIVE_ADVICE = (
    "Look for a wrong sign, or for a removal that does not shrink with what is left; with a fixed "
    "step, shorten it. If the state may be negative, set non_negative = False in the model."
)


def simulate(
    model: Model,
    times: Numbers,
    control: ControlLike | None = None,
    solver: Solver | None = None,
    *,
    differentiate: Differentiation = "any",
) -> Trajectory:
    """Solve a model from its initial state at time 0.

    It works under `jit`, `grad`, `jacfwd` and `vmap`. There, a run that fails has NaN values
    and a `status`; a plain call raises.

    Args:
        model: Any model.
        times: The times to report, in order, in the model's time unit.
        control: `mj.Treatments`, a plan or its control, a feedback law, a function of time, or a
            dict that gives each control a number or a function of time. By default all are 0.
        solver: One of `mj.solvers`, or any Diffrax solver. The default is adaptive.
        differentiate: "any" allows every kind of derivative, at a cost that grows with the number
            of inputs differentiated. For hundreds of inputs use "reverse", which allows only
            `grad` and `vjp`.

    >>> import mosquitojax as mj
    >>> run = mj.simulate(mj.models.IndoorOutdoor(), [0, 151])
    >>> round(float(run["adults"][-1]), 4)
    37.1836
    """
    check_model(model)
    if differentiate not in get_args(Differentiation):
        raise unknown_name("way to differentiate", differentiate, get_args(Differentiation))
    times, choice = _checked_times(times), as_choice(solver)
    control = as_control(model, control, end=np.inf if is_traced(times) else float(times[-1]))
    control = control and control.padded()
    if not is_traced(model, times):
        check_span(model, times[-1])
    run = _run(model, times, control, choice, differentiate)
    if not is_traced(run) and int(run.status) in (Status.BLEW_UP, Status.TOO_MANY_STEPS):
        check_start(model, control)
    raise_on_failure(run.status, f"{type(model).__name__} could not be simulated")
    if is_traced(run):
        return run
    values = np.asarray(run.values)
    if values.min() < 0:
        rows, columns = np.nonzero(below_zero(model, values))
        if rows.size:
            row, column = rows[0], columns[0]
            warn(
                f"{run.states[column]} is an amount, but it is {values[row, column]:.4g} "
                f"at {model.time_unit} {times[row]:g}. {NEGATIVE_ADVICE}"
            )
    check_troughs(model, control, np.asarray(times), values)
    if isinstance(choice, Fixed):
        step = step_in_effect(choice.step_size, edges_of(model, control), 0.0, times[-1])
        finer = Fixed(choice.method, step / 2)
        error = relative_change(run.values, _run(model, times, control, finer, "any").values)
        if not error < _FIXED_STEP_TOLERANCE:
            warn(
                f"The step {choice.step_size:g} is too long for this model: halving it changes "
                f"the result by {error:.0%}. Shorten it, or use the default solver."
            )
    return run


def solve(
    model: Model,
    times: FloatArray,
    control: Control | None = None,
    solver: Solver | None = None,
    differentiate: Differentiation = "any",
) -> Trajectory:
    """`simulate` with no checks and no `jit`, for use inside other compiled functions."""
    equations = Equations(model, control, solver)
    start = equations.start()
    times = jnp.asarray(times, start.dtype)
    solved, status = equations.integrate(equations.rates, start, times, differentiate)
    return equations.run(times, solved, status)


@pytree
class Equations:
    """A model under a control, with each accumulated output as further states."""

    model: Model
    control: Control | None
    solver: Solver | None = None

    def start(self) -> StateVector:
        """The states at time 0."""
        return jnp.pad(jnp.asarray(self.model.initial_state), (0, len(self._accumulated())))

    def rates(self, t: Time, y: StateVector) -> StateVector:
        """Their rates of change, by the time of the solver's `Clock`."""
        model, count, totals = self.model, len(states_of(self.model)), self._accumulated()

        def rates(t: Time, y: StateVector, doses: DoseVector | None) -> StateVector:
            own = model.vector_field(t, y[:count], doses)
            flows = [model.evaluate(model.outputs()[n], t, y[:count], doses) for n in totals.shapes]
            return jnp.concatenate([own, *map(jnp.ravel, flows)], dtype=y.dtype) if flows else own

        clock = Clock.of(self.control, self.solver)
        return clock.field(rates, lambda t, y: self._doses(t, y[:count]))(t, y)

    def integrate(
        self, field: VectorField, start: StateVector, times: Array, differentiate: Differentiation
    ) -> tuple[Array, Array]:
        """Solve `rates`, or a field that carries more after them."""
        model, control, clock = self.model, self.control, Clock.of(self.control, self.solver)
        return integrate(
            field,
            start,
            clock.stretched(times),
            self.solver,
            edges=clock.edges(edges_of(model, control)),
            longest_step=longest_step(model, control),
            amounts=len(states_of(model)) if model.non_negative else 0,
            differentiate=differentiate,
        )

    def run(self, times: Array, solved: Array, status: Array) -> Trajectory:
        """A solution with its outputs and controls."""
        model, count = self.model, len(states_of(self.model))
        values, totals = solved[:, :count], jnp.diff(solved[:, count:], axis=0, prepend=0)
        series = self._accumulated().split(totals)
        doses = jax.vmap(self._doses)(times, values)
        # In the model's order, not a set's, so that every process traces the same program.
        for name, method in model.outputs().items():
            if name not in series:
                read = functools.partial(model.evaluate, method)
                series[name] = jax.vmap(read)(times, values, doses)
        applied = {} if doses is None else controls_of(model).split(doses)
        return Trajectory.of(model, times, values, series, applied, status)

    def _accumulated(self) -> Layout:
        model = self.model
        return outputs_of(model).only(n for n in model.outputs() if is_accumulated(model, n))

    def _doses(self, t: Time, state: StateVector) -> DoseVector | None:
        if self.control is None:
            return None
        values = self.control(t, state)
        check_control_count(self.model, values)
        return values


def edges_of(model: Model, control: Control | None = None) -> Array | None:
    """The times at which a forcing or the control is not smooth, or None."""
    knots = joined_knots(model.forcings().values())
    edges = None if control is None else control.edges()
    if edges is not None:
        edges = jnp.ravel(jnp.asarray(edges, float))
    known = [times for times in (knots, edges) if times is not None]
    return jnp.concatenate(known) if known else None


def longest_step(model: Model, control: Control | None = None) -> Scalar:
    """The longest adaptive step that cannot pass over a season or a short pulse unseen."""
    limit: Scalar = _LONGEST_BLIND_STEP if control and control.may_hide_edges() else jnp.inf
    for forcing in model.forcings().values():
        if (periods := periods_of(forcing)) is not None:
            limit = jnp.minimum(limit, jnp.min(periods) / _STEPS_PER_PERIOD)
        elif not isinstance(forcing, Forcing) or forcing.knots() is None:
            limit = jnp.minimum(limit, _LONGEST_BLIND_STEP)
    return limit


def check_model(model: object) -> None:
    """Raise unless `model` is an instance of a model."""
    if not isinstance(model, Model):
        hint = f" Did you mean {model.__name__}()?" if isinstance(model, type) else ""
        if isinstance(getattr(model, "model", None), Model):
            hint = " Pass its .model."
        raise MosquitoJaxError(f"Expected a model; got {type(model).__name__}.{hint}")


def model_of(source: ModelSource) -> Model:
    """The model itself, or the one that a result holds. It raises for anything else."""
    model = source if isinstance(source, Model) else getattr(source, "model", source)
    check_model(model)
    return cast(Model, model)


def check_span(model: Model, end: Scalar) -> None:
    """Raise if a run from time 0 to `end` leaves the times that a forcing covers."""
    for name, forcing in type(model).forcings(model).items():
        span = common_span([forcing])
        if span is not None and not is_traced(span) and not (span[0] <= 0 and end <= span[1]):
            raise MosquitoJaxError(
                f"{name} is known from {model.time_unit} {span[0]:g} to {span[1]:g}, and the run "
                f"needs 0 to {end:g}. {Status.OUTSIDE_FORCING.message}"
            )


def input_status(model: Model, end: Scalar) -> Array:
    """The traceable form of the checks that a plain call makes before it solves."""
    span = common_span(model.forcings().values())
    covered = True if span is None else (span[0] <= 0) & (end <= span[1])
    status = jnp.where(covered, Status.OK, Status.OUTSIDE_FORCING)
    return jnp.where(validity.is_valid(model), status, Status.INVALID_PARAMETER)


def below_zero(model: Model, values: FloatArray) -> Bool[FloatArray, "times states"]:
    """Where a state that is an amount is negative by more than the solver's error."""
    xp = array_module(model, values)
    peaks = xp.maximum(xp.abs(values).max(axis=0), xp.abs(model.initial_state))
    least = -(_NEGATIVE_TOLERANCE * peaks + 1e-9 * (peaks.max() + 1))
    return (values < least) & model.non_negative


def relative_change(coarse: ArrayLike, fine: ArrayLike) -> float:
    """The largest difference between two solutions, each series relative to its own peak."""
    coarse, fine = np.asarray(coarse), np.asarray(fine)
    peaks = np.max(np.abs(fine), axis=0)
    floor = 1e-6 * np.max(peaks) + np.finfo(float).tiny
    return float(np.max(np.abs(coarse - fine) / (peaks + floor)))


def _run(
    model: Model, times: FloatArray, control: Control | None, solver: Solver, mode: Differentiation
) -> Trajectory:
    """A plain call pads its times, so that other times need no other program."""
    if is_traced(model, times, control, solver) or len(times) == 1:
        return _simulate(model, times, control, solver, mode)
    longer = padded(np.asarray(times), bucket(len(times), type(model)))
    run = _simulate(model, longer, control, solver, "any")
    if is_traced(run):  # A function among the parameters holds a tracer.
        return _simulate(model, times, control, solver, mode)
    return jax.tree.map(
        lambda part: jax.device_put(np.asarray(part)[: len(times)]) if part.ndim else part, run
    )


@jit
def _simulate(
    model: Model,
    times: FloatArray,
    control: Control | None,
    solver: Solver,
    differentiate: Differentiation,
) -> Trajectory:
    run = solve(model, times, control, solver, differentiate)
    refused = input_status(model, times[-1])
    mask = jnp.where(refused == Status.OK, 1, jnp.nan).astype(run.values.dtype)
    values, outputs = jax.tree.map(lambda series: series * mask, (run.values, run.outputs))
    status = jnp.where(refused == Status.OK, run.status, refused).astype(run.status.dtype)
    status = marks.marked(status, marks.FAILURE)
    return with_fields(run, {"values": values, "outputs": outputs, "status": status})


def _checked_times(times: Numbers) -> FloatArray:
    times = as_floats(times, "times")
    if times.ndim > 1 or times.size == 0:
        raise MosquitoJaxError(f"times must be one or more numbers; got the shape {times.shape}.")
    times = times.reshape(-1)
    if not is_traced(times):
        if not np.all(np.isfinite(times)) or times.min() < 0:
            raise MosquitoJaxError("times must be finite and 0 or more: a run starts at time 0.")
        if np.any(np.diff(times) < 0):
            raise MosquitoJaxError("times must be in increasing order. Sort them first.")
    return times
