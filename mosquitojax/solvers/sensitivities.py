"""A solve with its derivatives as further states, so that they come under error control."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import StateVector, Time
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import Equations
from mosquitojax.solvers.switches.systems import Tangent, TracedField
from mosquitojax.solvers.trajectory import Trajectory


def solve_along(
    model_of: Callable[[list[Array]], Model],
    values: list[Array],
    directions: list[Array],
    times: Float[Array, " times"],
    control: Control | None,
    solver: Solver,
) -> tuple[Trajectory, Float[Array, "directions+1 times series"]]:
    """A run of `model_of(values)`, and its `table` followed by the table's derivatives.

    Args:
        directions: For each of `values`, a row for each direction. A derivative's error is judged
            against the state, so a direction should be a small but realistic change.
    """
    count, equations = len(directions[0]), Equations(model_of(values), control, solver)

    def rates(t: Time, y: StateVector, *values: Array) -> StateVector:
        return Equations(model_of(list(values)), control, solver).rates(t, y)

    def table(values: list[Array], solved: Array) -> Array:
        return table_of(Equations(model_of(values), control).run(times, solved, status))

    start = along(lambda values: Equations(model_of(values), control).start(), values, directions)
    field = TracedField.of(rates, start[0], *values)
    fixed = jax.tree.map(lambda _: None, field)
    changes = with_fields(fixed, {"consts": [*fixed.consts[: -len(values)], *directions]})
    both = Tangent(field, changes, count, beside_state=True)
    solved, status = equations.integrate(both, start.ravel(), times, "any")
    solved = jnp.moveaxis(solved.reshape(len(times), count + 1, -1), 1, 0)
    tables = along(lambda pair: table(*pair), (values, solved[0]), (directions, solved[1:]))
    return equations.run(times, solved[0], status), tables


def table_of(run: Trajectory) -> Float[Array, "times series"]:
    """The states, then the outputs and the controls, each in the order of their names."""
    parts = [run.values, *jax.tree.leaves((run.outputs, run.controls))]
    return jnp.column_stack([part.reshape(len(part), -1) for part in parts])


def along(function: Callable[..., Array], at: object, directions: object) -> Array:
    """A function's value, followed by its derivative along each row of `directions`."""
    value, slopes = jax.vmap(lambda one: jax.jvp(function, (at,), (one,)), out_axes=(None, 0))(
        directions
    )
    return jnp.concatenate([value[None], slopes])
