"""Lie derivatives of an output along a model with one input, `x' = f(t, x) + g(t, x) u`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.control.costs import Term
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model

_SAMPLES = 8
_NEGLIGIBLE = 1e-10


class AffineSystem(eqx.Module):
    """A model seen through one output, with every control but the one numbered `input` at 0."""

    model: Model
    output: Term
    input: int = eqx.field(static=True)

    def doses(self, u: Any) -> Any:
        """All of the model's controls, given the input."""
        return jnp.where(np.arange(len(self.model.controls)) == self.input, u, 0.0)

    def drift(self, t: Any, x: Any) -> Any:
        """f."""
        return self.model.vector_field(t, x)

    def push(self, t: Any, x: Any) -> Any:
        """g."""
        return jax.jvp(lambda u: self.model.vector_field(t, x, self.doses(u)), (0.0,), (1.0,))[1]

    def derivatives(self, order: int, t: Any, x: Any) -> Any:
        """h, L_f h, and so on to `order`. Time is a state too, which takes care of forcings."""
        if order == 0:
            return jnp.reshape(self.model.evaluate(self.output, t, x), 1)
        lower, rates = jax.jvp(
            lambda t, x: self.derivatives(order - 1, t, x),
            (t, x),
            (jnp.ones_like(t), self.drift(t, x)),
        )
        return jnp.append(lower, rates[-1])

    def leverage(self, order: int, t: Any, x: Any) -> Any:
        """L_g L_f^order h: what one unit of input adds to the next derivative."""
        return jax.jvp(lambda x: self.derivatives(order, t, x)[-1], (x,), (self.push(t, x),))[1]


def sample_states(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Times and states scattered around the start, at which no term vanishes by chance."""
    state, random = np.asarray(model.initial_state), np.random.default_rng(0)
    sizes = np.where(state == 0, 0.01 * np.abs(state).max() or 1.0, state)
    return random.random(_SAMPLES), sizes * random.uniform(0.6, 1.4, (_SAMPLES, state.size))


def relative_degree(system: AffineSystem) -> int:
    """How often the output is differentiated before the input appears. Raises if it never does."""
    model, name = system.model, list(system.model.controls)[system.input]
    times, states = sample_states(model)
    low, high = np.clip(model.controls[name], -100, 100)
    doses = np.linspace(low, high, _SAMPLES + 2)[1:-1]
    bent, direct, pushed, links, seen = (
        np.nan_to_num(np.asarray(part)) for part in _structure(system, times, states, doses)
    )
    if bent.any():
        raise MosquitoJaxError(
            f"{type(model).__name__} is not affine in {name}: feedback linearisation needs rates "
            "of the form f(x) + g(x) u. Use optimal_control, or take its effect as the input."
        )
    if direct.any():
        raise MosquitoJaxError(f"The output depends on {name} itself. Give one made of states.")
    # Following the links first spares nested derivatives that must come out as 0.
    reached, links, seen = pushed.any(axis=0), links.any(axis=0), seen.any(axis=0)
    for order in range(len(model.states)):
        if (reached & seen).any():
            value, size = _leverage(system, order, times, states)
            if np.any(np.abs(value) > _NEGLIGIBLE * np.asarray(size)):
                return order + 1
        reached = reached | (links @ reached)
    raise MosquitoJaxError(
        f"The output has no relative degree: {name} never reaches it. Choose another output."
    )


@eqx.filter_jit
def _structure(system: AffineSystem, times: Any, states: Any, doses: Any) -> Any:
    model = system.model

    def at(t: Any, x: Any, u: Any) -> Any:
        drift, push = system.drift(t, x), system.push(t, x)
        departure = model.vector_field(t, x, system.doses(u)) - drift - push * u
        bent = jnp.abs(departure) > 1e-9 * (jnp.abs(drift) + jnp.abs(push * u))
        seen, direct = jax.grad(
            lambda x, u: model.evaluate(system.output, t, x, system.doses(u)), (0, 1)
        )(x, u)
        return bent, direct, push, jax.jacfwd(system.drift, 1)(t, x), seen

    return jax.vmap(at)(times, states, doses)


@eqx.filter_jit
def _leverage(system: AffineSystem, order: int, times: Any, states: Any) -> Any:
    def at(t: Any, x: Any) -> Any:
        terms = jax.jacfwd(lambda x: system.derivatives(order, t, x)[-1])(x) * system.push(t, x)
        return jnp.sum(terms), jnp.sum(jnp.abs(terms))

    return jax.vmap(at)(times, states)
