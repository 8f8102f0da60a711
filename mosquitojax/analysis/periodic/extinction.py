"""The multipliers of the zero orbit where the rates are 0/0, along the population's composition."""

import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.numerics import limits
from mosquitojax.analysis.numerics.disease_free import typical_state
from mosquitojax.analysis.numerics.limits import FAR, NEAR, TRACE
from mosquitojax.analysis.numerics.shooting import Flow, flow_of
from mosquitojax.analysis.numerics.time_dependence import Cycle, mean_field
from mosquitojax.analysis.numerics.types import Choice, Flag, Vector
from mosquitojax.analysis.reproduction import declares_new_terms, threshold
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.types import Scalar
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.runtime.programs import jit

_MOST_PERIODS = 500


@jit
def is_smooth_when_empty(model: Model, cycle: Cycle) -> Flag:
    """Whether the rates have a Jacobian where every state is 0."""
    states = np.array([[0], [NEAR], [FAR]]) * typical_state(model)
    return limits.is_continuous(*jax.vmap(jax.jacfwd(mean_field(model, cycle)))(states))


def limit_flow(model: Model, cycle: Cycle, solver: Choice) -> Flow:
    """One period of a vanishing population, once its composition repeats."""
    ray = threshold(model, cycle, solver).state / NEAR if declares_new_terms(model) else np.nan
    # The others must be absent too, or the zero state is not the one that R0 is about.
    if np.all(ray < 1e6 * np.max(typical_state(model))) and np.any(ray):
        for _ in range(_MOST_PERIODS):
            before = ray / np.max(ray)
            flow = _flow_along(model, before, cycle, solver)
            ray = np.abs(flow.end) / np.max(np.abs(flow.end))
            if not np.max(np.abs(ray - before)) > 1e-8:
                return flow._replace(end=jnp.zeros(len(ray)))
    raise MosquitoJaxError(
        f"The rates of {type(model).__name__} have no derivative where every state is 0, so that "
        "orbit has multipliers only along a population's own composition. Declare the whole "
        "population in reproducing, with its births in new_terms, and see mj.persistence."
    )


@packed_jit
def _flow_along(model: Model, ray: Vector, cycle: Cycle, solver: Choice) -> Flow:
    """The composition keeps its size, and a last state adds up the growth that was taken out."""

    def field(t: Scalar, joined: Vector) -> Vector:
        few = joined[:-1]
        near = jax.lax.stop_gradient(NEAR * (jnp.abs(few) + TRACE * ray))
        rates = jax.jvp(lambda state: model.vector_field(t, state), (near,), (few,))[1]
        growth = jax.lax.stop_gradient(jnp.sum(rates) / jnp.sum(few))
        return jnp.append(rates - growth * few, growth)

    flow = flow_of(model, field, jnp.append(ray, 0.0), cycle, solver)
    log_scale = flow.log_scale + flow.end[-1]
    return flow._replace(end=flow.end[:-1], matrix=flow.matrix[:-1, :-1], log_scale=log_scale)
