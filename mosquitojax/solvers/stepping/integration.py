"""The two ways to integrate a vector field: to given times, and over a given grid of steps."""

import itertools
from collections.abc import Callable
from typing import Literal, TypeAlias

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.core.types import Scalar, StateVector, Time, VectorField
from mosquitojax.solvers.batch import marks
from mosquitojax.solvers.batch.lockstep import MOST_STATES, solve_in_lockstep
from mosquitojax.solvers.choices import Adaptive, Fixed, Solver, as_choice
from mosquitojax.solvers.methods.runge_kutta import RK4, RolledTsit5, UnrolledTsit5
from mosquitojax.solvers.stepping.differentiation import both_ways
from mosquitojax.solvers.stepping.step_sizes import EdgeToEdge, step_in_effect
from mosquitojax.solvers.stepping.unchecked import without_checks
from mosquitojax.solvers.switches.crossing import Crossing
from mosquitojax.solvers.switches.levels import CHATTERING
from mosquitojax.solvers.switches.stops import Stops
from mosquitojax.solvers.switches.systems import System, Tangent, TracedField

Differentiation: TypeAlias = Literal["any", "forward", "reverse"]
_CHECKPOINTS = 512
_MOST_FIXED_STEPS = 100_000_000


def integrate(
    field: VectorField | System,
    state: Float[Array, " states"],
    times: Float[Array, " times"],
    solver: Solver | None = None,
    *,
    start: Scalar = 0.0,
    edges: Array | None = None,
    longest_step: Scalar = jnp.inf,
    amounts: int = 0,
    differentiate: Differentiation = "any",
) -> tuple[Float[Array, "times states"], Int[Array, ""]]:
    """Solve `state' = field(t, state)` from `start`, and return it at `times` with a `Status`.

    Nothing is checked or raised, so call it under `jit`. A failed solve gives NaN.

    Args:
        field: It may close over tracers.
        times: Sorted, and none before `start`. A single time skips the dense output.
        edges: Times at which to end a step, besides the jumps that the traced field shows.
        longest_step: A limit on adaptive steps, for features that they could step over.
        amounts: How many of the first states keep their relative accuracy however small they are.
        differentiate: "forward" traces the least but allows only `jvp` and `jacfwd`. "reverse"
            allows only `grad` and `vjp`, at a cost that does not grow with the inputs.
    """
    state = jnp.asarray(state)
    times, start = jnp.asarray(times, state.dtype), jnp.asarray(start, state.dtype)
    settings = jax.lax.stop_gradient((edges, jnp.asarray(longest_step, state.dtype)))
    choice = jax.tree.map(lambda leaf: _constant(leaf, state.dtype), as_choice(solver))
    choice = _marked(choice, edges, start, times[-1])
    system = field if isinstance(field, System) else TracedField.of(field, state)
    reverse = differentiate == "reverse"

    def solve(inputs: PyTree, for_derivatives: bool = True) -> PyTree:
        return _solve(*inputs, amounts=amounts, for_derivatives=for_derivatives, reverse=reverse)

    inputs = (system, state, times, start, choice, *settings)
    if differentiate == "any":
        values, status = both_ways(lambda inputs: solve(inputs, False), solve)(inputs)
    else:
        values, status = solve(inputs)
    status = marks.marked(jax.lax.stop_gradient(status).astype(jnp.int32), marks.REASON)
    return values * jnp.where(status == Status.OK, 1, jnp.nan).astype(values.dtype), status


def march(
    field: Callable[[Time, PyTree, PyTree], PyTree],
    state: PyTree,
    grid: Float[Array, " steps+1"],
    method: diffrax.AbstractSolver,
    inputs: PyTree = None,
) -> PyTree:
    """Take one step of `method` between each pair of `grid` times; return the state after each.

    The number of steps is known, so any derivative is cheap, with respect to the grid too.

    Args:
        field: `field(t, state, input)`, where `input` is that step's slice of `inputs`. A control
            passed this way cannot leak into a neighbouring step.
        method: A Diffrax solver such as `RK4`; its own step size is not used.
    """
    term = diffrax.ODETerm(field)

    def step(state: PyTree, interval: PyTree) -> PyTree:
        first, last, held = interval
        cuts = (first, (first + last) / 2, last) if marks.halved_steps.value else (first, last)
        for t0, t1 in itertools.pairwise(cuts):
            memory = method.init(term, t0, t1, state, held)
            state = method.step(term, t0, t1, state, held, memory, False)[0]
        return state, state

    grid = marks.marked(grid, marks.GRID)
    return jax.lax.scan(step, state, (grid[:-1], grid[1:], inputs))[1]


def _marked(
    choice: Adaptive | Fixed, edges: Array | None, start: Scalar, end: Scalar
) -> Adaptive | Fixed:
    if isinstance(choice, Adaptive):
        # A tolerance below the rounding error of float32 could never be met.
        rtol = jnp.maximum(choice.rtol, jnp.finfo(choice.rtol.dtype).eps)
        return with_fields(choice, {"rtol": marks.marked(rtol, marks.ADAPTIVE)})
    step = step_in_effect(choice.step_size, edges, start, end)
    step = step / 2 if marks.halved_steps.value else step
    return with_fields(choice, {"step_size": marks.marked(step, marks.STEP)})


def _solve(
    system: System,
    state: StateVector,
    times: Float[Array, " times"],
    start: Array,
    choice: Adaptive | Fixed,
    edges: Array | None,
    longest: Array,
    *,
    amounts: int,
    for_derivatives: bool,
    reverse: bool,
) -> tuple[Array, Array]:
    end, growth, method, switches = times[-1], 0.0, choice.method, system.base.switches
    fixed, first, last = jax.lax.stop_gradient((system, start, end))
    stops = Stops.of(fixed.base, edges, first, last, with_bends=isinstance(choice, Adaptive))

    def vector_field(t: Scalar, y: StateVector, _: None = None) -> StateVector:
        if stops is not None:
            # The last step lands on the end itself, which may be an edge but for rounding.
            t = jnp.minimum(t, end - 200 * (last - eqxi.prevbefore(last)))
        return system(t, y)

    tolerances: dict[str, Scalar] = {}
    if isinstance(choice, Fixed):
        longest, max_steps = jnp.asarray(choice.step_size), _MOST_FIXED_STEPS
    else:
        max_steps, tolerances = choice.max_steps, {"rtol": choice.rtol, "atol": choice.atol}
        if for_derivatives:
            longest = jnp.minimum(longest, _step_at_rest(fixed, first, state, choice.rtol))
            growth = 0.02 if isinstance(method, diffrax.AbstractImplicitSolver) else 0.0
    for_derivatives |= isinstance(system, Tangent)
    if type(method) is RK4 and state.size <= MOST_STATES and not for_derivatives:
        values, status = solve_in_lockstep(
            vector_field, state, times, start, method, longest, stops, max_steps
        )
        return values, status.astype(state.dtype)
    adaptive = isinstance(choice, Adaptive)
    at_levels = bool(switches and switches.in_state) and (adaptive or for_derivatives)
    backward = diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS)
    if type(method) is UnrolledTsit5 and not (reverse or marks.in_batch.value):
        method = RolledTsit5()
    if for_derivatives and switches is not None and switches.jumps:
        method = Crossing(method, system)
    controller = EdgeToEdge(
        system=fixed,
        span=(first, last),
        stops=stops,
        longest=longest,
        growth=growth,
        adaptive=adaptive,
        amounts=amounts,
        at_levels=at_levels,
        **tolerances,
    )

    def solve() -> tuple[Array, Array]:
        solution = diffrax.diffeqsolve(
            # Under `jit` the field is traced and differentiated once, and not once for each stage.
            diffrax.ODETerm(jax.jit(vector_field)),
            method,
            t0=start,
            t1=end,
            dt0=None,
            y0=state,
            saveat=diffrax.SaveAt(t1=True) if times.size == 1 else diffrax.SaveAt(ts=times),
            stepsize_controller=controller,
            adjoint=backward if reverse else diffrax.ForwardMode(),
            max_steps=max_steps,
            throw=False,
        )
        ordered = jnp.all(jnp.diff(times, prepend=start) >= 0)
        # A float, so that it can pass through a custom derivative beside the values.
        status = jnp.where(ordered, _status(solution), Status.SOLVER_FAILED).astype(state.dtype)
        return solution.ys, status

    return solve() if times.size == 1 else without_checks(solve)


def _status(solution: diffrax.Solution) -> Array:
    result, codes = solution.result, diffrax.RESULTS
    finite = jnp.all(jnp.isfinite(jnp.asarray(solution.ys)))
    status = jnp.where(finite, Status.OK, Status.BLEW_UP)
    status = jnp.where(result == codes.successful, status, Status.SOLVER_FAILED)
    status = jnp.where(result == codes.dt_min_reached, Status.BLEW_UP, status)
    status = jnp.where(result == CHATTERING, Status.CHATTERING, status)
    return jnp.where(result == codes.max_steps_reached, Status.TOO_MANY_STEPS, status)


def _step_at_rest(field: VectorField, t: Array, state: StateVector, rtol: Scalar) -> Array:
    """A step short enough for derivatives when a state starts at rest; otherwise infinity.

    Error control watches the solution and not its derivatives. At an equilibrium it sees no
    error and takes huge steps, which would make the derivatives wrong.
    """
    state = jax.lax.stop_gradient(state)
    slope, size = field(t, state), jnp.abs(jax.jacfwd(field, argnums=1)(t, state))
    size = jnp.where(jnp.isfinite(size), size, 0)
    resting = jnp.any(jnp.abs(slope) <= 1e-4 * (size @ jnp.abs(state)))
    # The 16th root of the norm of the 16th power is near the fastest rate, whatever the units.
    largest = jnp.max(size) + jnp.finfo(size.dtype).eps
    fastest = largest * jnp.max(jnp.linalg.matrix_power(size / largest, 16)) ** (1 / 16)
    return jnp.where(resting, 10 * rtol**0.2 / fastest, jnp.inf)


def _constant(leaf: object, dtype: jnp.dtype) -> object:
    return jax.lax.stop_gradient(jnp.asarray(leaf, dtype)) if eqx.is_inexact_array(leaf) else leaf
