"""Lie derivatives of an output along a model with one input, `x' = f(t, x) + g(t, x) u`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.costs import Term
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, dose_ranges, states_of
from mosquitojax.core.types import DoseVector, FloatArray, Scalar, StateVector, Time
from mosquitojax.runtime.programs import jit

_SAMPLES = 8
_NEGLIGIBLE = 1e-10


class AffineSystem(eqx.Module):
    """A model observed through one output, with every control but the one numbered `input` at 0."""

    model: Model
    output: Term
    input: int = eqx.field(static=True)

    def doses(self, u: Scalar) -> DoseVector:
        """All of the model's controls, given the input."""
        return jnp.where(np.arange(len(controls_of(self.model))) == self.input, u, 0.0)

    def drift(self, t: Time, x: FloatArray) -> StateVector:
        """f."""
        return self.model.vector_field(t, x)

    def input_field(self, t: Time, x: FloatArray) -> StateVector:
        """g."""
        return jax.jvp(lambda u: self.model.vector_field(t, x, self.doses(u)), (0.0,), (1.0,))[1]

    def derivatives(self, order: int, t: Time, x: FloatArray) -> Float[Array, " order+1"]:
        """h, L_f h, and so on to `order`. Time is a state too, which takes care of forcings."""
        if order == 0:
            return jnp.reshape(self.model.evaluate(self.output, t, x), 1)
        flow = (jnp.ones_like(t), self.drift(t, x))
        lower, rates = jax.jvp(lambda t, x: self.derivatives(order - 1, t, x), (t, x), flow)
        return jnp.append(lower, rates[-1])

    def decoupling(self, order: int, t: Time, x: FloatArray) -> Float[Array, ""]:
        """L_g L_f^order h: what one unit of input adds to the next derivative."""
        g = self.input_field(t, x)
        return jax.jvp(lambda x: self.derivatives(order, t, x)[-1], (x,), (g,))[1]


def sample_states(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Times and states scattered around the start, at which no term vanishes by chance."""
    state, random = np.asarray(model.initial_state), np.random.default_rng(0)
    sizes = np.where(state == 0, 0.01 * np.abs(state).max() or 1.0, state)
    return random.random(_SAMPLES), sizes * random.uniform(0.6, 1.4, (_SAMPLES, state.size))


def relative_degree(system: AffineSystem) -> int:
    """How often the output is differentiated before the input appears. Raises if it never does."""
    model, name = system.model, controls_of(system.model).names[system.input]
    times, states = sample_states(model)
    low, high = np.clip(dose_ranges(model)[name], -100, 100)
    doses = np.linspace(low, high, _SAMPLES + 2)[1:-1]
    nonaffine, direct, actuated, links, observed = (
        np.nan_to_num(np.asarray(part)) for part in _structure(system, times, states, doses)
    )
    if nonaffine.any():
        raise MosquitoJaxError(
            f"{type(model).__name__} is not affine in {name}: feedback linearisation needs rates "
            "of the form f(x) + g(x) u. Use optimal_control, or take its effect as the input."
        )
    if direct.any():
        raise MosquitoJaxError(f"The output depends on {name} itself. Give one made of states.")
    # Following the links first spares nested derivatives that must come out as 0.
    reached, links, observed = actuated.any(axis=0), links.any(axis=0), observed.any(axis=0)
    for order in range(len(states_of(model))):
        if (reached & observed).any():
            value, size = _decoupling(system, order, times, states)
            if np.any(np.abs(value) > _NEGLIGIBLE * np.asarray(size)):
                return order + 1
        reached = reached | (links @ reached)
    raise MosquitoJaxError(
        f"The output has no relative degree: {name} never reaches it. Choose another output."
    )


@jit
def _structure(
    system: AffineSystem, times: FloatArray, states: FloatArray, doses: FloatArray
) -> tuple[Array, ...]:
    model = system.model

    def at(t: Time, x: FloatArray, u: Scalar) -> tuple[Array, ...]:
        f, g = system.drift(t, x), system.input_field(t, x)
        departure = model.vector_field(t, x, system.doses(u)) - f - g * u
        nonaffine = jnp.abs(departure) > 1e-9 * (jnp.abs(f) + jnp.abs(g * u))
        slopes = jax.grad(lambda x, u: model.evaluate(system.output, t, x, system.doses(u)), (0, 1))
        observed, direct = slopes(x, u)
        return nonaffine, direct, g, jax.jacfwd(system.drift, 1)(t, x), observed

    return jax.vmap(at)(times, states, doses)


@jit
def _decoupling(
    system: AffineSystem, order: int, times: FloatArray, states: FloatArray
) -> tuple[Array, Array]:
    def at(t: Time, x: FloatArray) -> tuple[Array, Array]:
        gradient = jax.jacfwd(lambda x: system.derivatives(order, t, x)[-1])(x)
        terms = gradient * system.input_field(t, x)
        return jnp.sum(terms), jnp.sum(jnp.abs(terms))

    return jax.vmap(at)(times, states)
