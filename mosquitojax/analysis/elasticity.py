"""How strongly each parameter moves the reproduction number."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from mosquitojax.analysis.numerics.shooting import chosen_solver
from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.slips import find_slip
from mosquitojax.analysis.numerics.time_dependence import Cycle, cycle_of, record_of
from mosquitojax.analysis.numerics.treated import under
from mosquitojax.analysis.numerics.types import Choice, Vector
from mosquitojax.analysis.reproduction import Threshold, check_declared, threshold
from mosquitojax.core import paths
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.model import Model
from mosquitojax.core.result import ArrayResult
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.summary import Summary
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.choices import Solver

_MOST_PARAMETERS = 500
NEGLIGIBLE = 1e-7
_PERIOD = re.compile(r"\.period(\[\d+\])?$")


class Elasticities(ArrayResult):
    """The percent change of R0 for a 1% rise of each parameter. Read one by its path.

    Attributes:
        names: The parameters' paths.
        values: Their elasticities, p/R0 · ∂R0/∂p.
        derivatives: ∂R0/∂p, which tells something of a parameter that is 0 too. It is infinite
            where R0 jumps.
        reproduction_number: R0.
        status: 0 for success. Under `jit` or `vmap` a failure has another code, and NaN.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    values: Float[Array, " parameters"]
    derivatives: Float[Array, " parameters"]
    reproduction_number: Float[Array, ""]
    status: Int[Array, ""]

    def __getitem__(self, path: str) -> Float[Array, ""]:
        if path not in self.names:
            raise unknown_name("parameter", path, self.names)
        return self.values[..., self.names.index(path)]

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter, the strongest first."""
        columns = {"elasticity": self.values, "derivative": self.derivatives}
        index = pd.Index(self.names, name="parameter")
        table = pd.DataFrame({key: np.asarray(item) + 0.0 for key, item in columns.items()}, index)
        return table.sort_values("elasticity", key=lambda e: -e.abs().round(9), kind="stable")

    def summary(self) -> Summary:
        table = self.to_frame()
        felt = table[table["elasticity"].abs() > NEGLIGIBLE]
        findings = [
            f"A 1% rise in {name} {'raises' if size > 0 else 'lowers'} it by {abs(size):.3g}%."
            for name, size in felt["elasticity"].head(3).items()
        ]
        if idle := list(table.index.difference(felt.index, sort=False)):
            findings.append(f"A 1% rise in these changes nothing: {', '.join(idle)}.")
        title = f"What moves the reproduction number of {float(self.reproduction_number):.6g}"
        return Summary(title, tuple(findings), {"Elasticities": felt} if len(felt) else {})


def elasticities(
    model: Model,
    *,
    control: ControlLike | None = None,
    period: float | None = None,
    solver: Solver | None = None,
) -> Elasticities:
    """The elasticity of the reproduction number to every parameter, by automatic differentiation.

    The arguments are those of `reproduction_number`. The periods of a model with several cycles
    are left out: moving one alone ends their alignment, and R0 has no derivative there.
    """
    check_declared(model)
    names = [name for name in paths.scalar_paths(model) if not name.startswith("initial.")]
    model = under(model, control, period)
    cycle = cycle_of(model, period)
    check_size(model, "The reproduction number" if cycle is None else "A periodic analysis")
    if model.array_states and len(names) > _MOST_PARAMETERS:
        raise MosquitoJaxError(
            f"Elasticities are given for at most {_MOST_PARAMETERS} numbers, and this model has "
            f"{len(names):,}. Take jax.grad of mj.reproduction_number by a whole array."
        )
    periods = [name for name in names if _PERIOD.search(name)]
    if (
        len(periods) > 1
        or period is not None
        or control is not None
        or record_of(model) is not None
    ):
        names = [name for name in names if name not in periods]
    if not names:
        raise MosquitoJaxError(f"{type(model).__name__} has no parameters. Use mj.parameter.")
    given = None if period is None else cycle
    result, found = _elasticities(model, tuple(names), given, choice := chosen_solver(solver))
    if not is_traced(result) and (slip := find_slip(model, cycle, found.state)):
        warn(slip)
    raise_on_failure(result.status, f"{type(model).__name__} has no reproduction number")
    if not is_traced(result) and result.reproduction_number == 0:
        raise MosquitoJaxError(
            "The reproduction number is 0, so it has no relative changes. Choose values at which "
            "the model can reproduce."
        )
    if is_traced(result) or found.smooth:
        return result
    return _with_jumps(result, model, cycle, choice)


def _with_jumps(
    result: Elasticities, model: Model, cycle: Cycle | None, solver: Choice
) -> Elasticities:
    """Any release of sterile males outnumbers a vanishing population, so R0 jumps as it starts."""
    slopes, number = np.array(result.derivatives), float(result.reproduction_number)
    for index, name in enumerate(result.names):
        if model[name] == 0:
            nudged = threshold(paths.put(model, name, np.asarray(1e-9)), cycle, solver).number
            if abs(nudged - number - 1e-9 * slopes[index]) > 0.1 * number:
                slopes[index] = np.copysign(np.inf, nudged - number)
    return paths.with_fields(result, {"derivatives": jnp.asarray(slopes)})


@jit
def _elasticities(
    model: Model, names: tuple[str, ...], cycle: Cycle | None, solver: Choice
) -> tuple[Elasticities, Threshold]:
    def number(values: Vector) -> tuple[Array, Threshold]:
        changed = model
        for name, value in zip(names, values, strict=True):
            changed = paths.put(changed, name, value)
        found = threshold(changed, cycle or cycle_of(changed), solver)
        return found.number, found

    values = jnp.stack([model[name] for name in names])
    (value, found), slopes = jax.value_and_grad(number, has_aux=True)(values)
    slopes = jnp.where(found.status == Status.OK, slopes, jnp.nan)
    return Elasticities(names, values * slopes / value, slopes, value, found.status), found
