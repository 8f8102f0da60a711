"""Normal coordinates, and the dynamics that are left when the output is held still."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.analysis.steady.equations import is_stable
from mosquitojax.control.feedback.lie import AffineSystem, sample_states
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import FloatArray, Scalar, StateVector, Time
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers import Adaptive
from mosquitojax.solvers.stepping.integration import integrate

_NEWTON_STEPS = 60


class NormalForm(eqx.Module):
    """The output and its derivatives below `degree`, completed by some of the model's states.

    Attributes:
        internal: The numbers of those states.
        untouched: Whether the input is absent from their rates, as a normal form proper needs.
    """

    system: AffineSystem
    degree: int = eqx.field(static=True)
    internal: tuple[int, ...] = eqx.field(static=True)
    untouched: bool = eqx.field(static=True)

    def coordinates(self, t: Time, x: FloatArray) -> Float[Array, " states"]:
        """z, then ψ."""
        outer = self.system.derivatives(self.degree - 1, t, x)
        return jnp.append(outer, x[np.array(self.internal, int)])

    def internal_rates(self, t: Time, x: FloatArray) -> Float[Array, " internal"]:
        """ψ' under the input that holds the output's highest derivative at 0."""
        system, rates = self.system, self.system.drift(t, x)
        if not self.untouched:
            highest = system.derivatives(self.degree, t, x)[-1]
            rates -= highest / system.decoupling(self.degree - 1, t, x) * system.input_field(t, x)
        return rates[np.array(self.internal, int)]

    def state_at(self, t: Time, coordinates: FloatArray) -> StateVector:
        """The inverse of `coordinates`, by Newton's method from the initial state; or NaN."""
        start = jnp.asarray(self.system.model.initial_state)
        return _newton(lambda x: self.coordinates(t, x) - coordinates, start)

    def zero_dynamics(self, t: Time, internal: FloatArray, set_point: Scalar) -> Array:
        """ψ' while the output stays at `set_point`."""
        return self.internal_rates(t, self.state_at(t, jnp.append(self.held(set_point), internal)))

    def held(self, set_point: Scalar) -> Float[Array, " degree"]:
        """z while the output stays at `set_point`."""
        return jnp.zeros(self.degree).at[0].set(set_point)


def normal_form(system: AffineSystem, degree: int) -> NormalForm:
    """Complete z with states, preferring the last, and those that the input does not act on."""
    times, states = sample_states(system.model)
    rows, g = map(np.asarray, _gradients(system, degree, times[0], states[0]))
    internal: list[int] = []
    rows = rows * states[0]
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    if not np.all(np.isfinite(rows)):
        raise MosquitoJaxError("The output's derivatives are undefined near the initial state.")
    for index in sorted(range(len(g)), key=lambda index: (g[index] != 0, -index)):
        widened = np.vstack([rows, np.eye(len(g))[index]])
        if np.linalg.matrix_rank(widened, tol=1e-11) == len(widened):
            rows, internal = widened, [*internal, index]
    return NormalForm(system, degree, tuple(sorted(internal)), not g[internal].any())


def rest_point(form: NormalForm, set_point: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A state at which the zero dynamics rest, and their eigenvalues there; or None.

    If the nearest is not stable, the dynamics are followed to see whether they settle elsewhere.
    """
    start, level = np.asarray(form.system.model.initial_state), np.asarray(set_point, float)
    nearest = _with_eigenvalues(*_rest_from(form, level, start))
    if not form.internal or (nearest is not None and is_stable(nearest[1])):
        return nearest
    rates = [] if nearest is None else np.abs(nearest[1])
    slowest = min((rate for rate in rates if rate), default=0.05)
    later = _follow(form, level, start, np.array([20 / slowest]))
    settled = _with_eigenvalues(*_rest_from(form, level, later))
    return settled if settled is not None and is_stable(settled[1]) else nearest


def _with_eigenvalues(state: Array, jacobian: Array) -> tuple[np.ndarray, np.ndarray] | None:
    if not (np.all(np.isfinite(state)) and np.all(np.isfinite(jacobian))):
        return None
    return np.asarray(state), np.sort_complex(np.linalg.eigvals(np.asarray(jacobian)))[::-1]


def _newton(function: Callable[[Array], Array], start: FloatArray) -> StateVector:
    """A root, or NaN. Least squares takes each step, since conserved totals make it singular."""
    scale = jnp.abs(start) + 1e-6 * jnp.max(jnp.abs(start)) + 1e-12

    def step(_: int, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        x = carried[0]
        jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
        sizes = jnp.abs(jacobian) @ scale
        sizes = jnp.where(sizes > 0, sizes, 1.0)
        move = jnp.linalg.pinv(jacobian * scale / sizes[:, None], rtol=1e-13) @ (value / sizes)
        return x - scale * move, jnp.max(jnp.abs(value / sizes))

    root, error = jax.lax.fori_loop(0, _NEWTON_STEPS, step, (start, jnp.array(jnp.inf)))
    return jnp.where(error < 1e-9, root, jnp.nan)


@jit
def _gradients(system: AffineSystem, degree: int, t: Time, x: FloatArray) -> tuple[Array, Array]:
    return jax.jacfwd(lambda x: system.derivatives(degree - 1, t, x))(x), system.input_field(t, x)


@jit
def _rest_from(form: NormalForm, set_point: Scalar, start: FloatArray) -> tuple[Array, Array]:
    t = jnp.zeros(())

    def mismatch(x: FloatArray) -> Array:
        outer = form.coordinates(t, x)[: form.degree] - form.held(set_point)
        return jnp.append(outer, form.internal_rates(t, x))

    state = _newton(mismatch, start)
    inverse = jnp.linalg.inv(jax.jacfwd(form.coordinates, 1)(t, state))
    return state, jax.jacfwd(form.internal_rates, 1)(t, state) @ inverse[:, form.degree :]


@jit
def _follow(form: NormalForm, set_point: Scalar, start: FloatArray, times: FloatArray) -> Array:
    t, still = jnp.zeros(()), jnp.zeros(form.degree)

    def flow(_: Time, x: FloatArray) -> StateVector:
        change = jnp.append(still, form.internal_rates(t, x))
        return jnp.linalg.solve(jax.jacfwd(form.coordinates, 1)(t, x), change)

    first = form.state_at(t, jnp.append(form.held(set_point), start[np.array(form.internal)]))
    solver = Adaptive(rtol=1e-5, max_steps=20_000)
    return integrate(flow, first, jnp.asarray(times), solver, differentiate="forward")[0][0]
