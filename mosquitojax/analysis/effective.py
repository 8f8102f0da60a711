"""R(t): the reproduction number along a run."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics.disease_free import Partition, typical_state
from mosquitojax.analysis.numerics.generations import terms
from mosquitojax.analysis.numerics.matrices import log_spectral_radius
from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.types import Vector
from mosquitojax.analysis.reproduction import check_declared
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.lineage import treatments_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.quantities import controls_of
from mosquitojax.core.types import DoseVector, FloatArray, Numbers, Time
from mosquitojax.runtime.batching import padded
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import model_of, simulate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_VANISHING, _BLOCK = 1e-60, 64


def effective_number(
    model: ModelSource,
    times: Numbers,
    control: ControlLike | None = None,
    solver: Solver | None = None,
) -> Float[Array, " times"]:
    """R(t): the cases from one case over a full cycle, if all stayed as it is at each time.

    It is the spectral radius of the next-generation matrix with each flow taken per head, at the
    run's own state, rates and doses. For an SIR model that is R0 S(t) / N. It is 1 at an endemic
    equilibrium. It works under `jit`, `grad` and `vmap`.

    Args:
        model: A model that declares `reproducing` and `new_terms`; or a fit or a plan, whose
            treatments are then followed.
        times, control, solver: As for `simulate`.
    """
    control, model = treatments_of(model) if control is None else control, model_of(model)
    check_declared(model)
    check_size(model, "The reproduction number")
    run = simulate(model, times, control, solver)
    doses = controls_of(model).join(run.controls, run.times.shape) if run.controls else None
    if is_traced(run):
        return _along(model, run.times, run.values, doses)
    return jnp.asarray(numbers_along(model, run.times, run.values, doses))


def numbers_along(
    model: Model, times: FloatArray, states: FloatArray, doses: FloatArray | None
) -> np.ndarray:
    """R(t) at known states, in blocks that share one program."""
    rows, found = jax.tree.map(np.asarray, (times, states, doses)), []
    size = _BLOCK if states.shape[1] <= _BLOCK else 1
    for first in range(0, len(times), size):
        block = jax.tree.map(lambda part, at=first: padded(part[at : at + size], size), rows)
        found.append(np.asarray(_along(model, *block)))
    return np.concatenate(found)[: len(times)]


def number_at(model: Model, t: Time, state: Vector, doses: DoseVector | None = None) -> Array:
    """R(t) at one time and state."""
    parts = Partition.of(model)
    few, others = (parts.pick(jnp.asarray(state), positions) for positions in parts)
    typical = jax.lax.stop_gradient(typical_state(model)[parts.reproducing])
    few, own = jnp.maximum(few, _VANISHING * typical), np.eye(len(few))

    def flows(few: Vector) -> Array:
        return terms(model, t, parts.join(few, others), doses)

    def per_head(slopes: Array, totals: Array) -> Array:
        """Slopes that are scaled to give the flows themselves, where those are not linear."""
        slopes = jnp.maximum(slopes, 0)
        linear = slopes @ few
        usable = (linear > 0) & (totals > 0)
        return slopes * jnp.where(usable, totals / jnp.where(usable, linear, 1), 1)[:, None]

    def own_terms(index: Array, unit: Vector) -> tuple[Array, Array]:
        """What a state gains from the others, and what it loses for each of its members."""

        def taken(size: Array) -> Array:
            return flows(few * (1 - unit) + size * unit)[1, index]

        slopes = jax.vmap(jax.grad(taken))(few[index] * (_NODES + 1) / 2)
        return -taken(_VANISHING * few[index]), slopes @ _WEIGHTS / 2

    new, taken = jax.jacfwd(flows)(few)
    gains, losses = jax.vmap(own_terms)(jnp.arange(len(few)), jnp.asarray(own))
    arrivals = -flows(_VANISHING * few)[1]
    moves = per_head(-taken * (1 - own), gains - arrivals)
    matrix = per_head(new, flows(few)[0]) @ jnp.linalg.inv(jnp.diag(losses) - moves)
    return jnp.exp(log_spectral_radius(matrix))


@jit
def _along(model: Model, times: Array, states: Array, doses: FloatArray | None) -> Array:
    return jax.lax.map(lambda row: number_at(model, *row), (times, states, doses))
