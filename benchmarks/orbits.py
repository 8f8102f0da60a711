"""The periodic orbit of IndoorOutdoor with its multipliers, against Newton shooting in SciPy."""

import functools
import math
import time

import harness
import numpy as np
from scipy.integrate import odeint, solve_ivp

PERIOD = 37.0
START = np.array([21.0, 43.0, 24.0, 37.0, 8.0])
TOLERANCES = np.logspace(-6, -12, 13)
LINEAR = np.array(
    [
        [-0.32, 0, 0, 0, 0],
        [0, -0.21, 0, 0, 0],
        [0.3, 0, -0.1, 0, 0],
        [0, 0.2, 0, -0.06, 0],
        [0, 0, 0.08, 0.05, -0.4],
    ]
)


def variational(t, joined):
    """The model and its variational equations, with the Jacobian written by hand."""
    state, matrix = joined[:5], LINEAR.copy()
    laying = 3 + 2 * math.cos(math.tau * t / PERIOD)
    inside, outside = 0.004 * state[2], 0.0026 * state[3]
    matrix[0, 4], matrix[1, 4] = 0.4 * laying, 0.6 * laying
    matrix[2, 2] -= inside
    matrix[3, 3] -= outside
    rates = matrix @ state
    matrix[2, 2] -= inside
    matrix[3, 3] -= outside
    return np.concatenate([rates, (matrix @ joined[5:].reshape(5, 5)).ravel()])


def scipy_orbit(method, tolerance, last_step=1e-8):
    """Newton shooting after one plain period, without which it finds the zero orbit."""

    def period_from(state):
        start, limits = np.append(state, np.eye(5)), {"rtol": tolerance, "atol": tolerance / 1000}
        if method == "odeint":
            end = odeint(variational, start, [0, PERIOD], tfirst=True, mxstep=10**5, **limits)[-1]
        else:
            end = solve_ivp(variational, (0, PERIOD), start, method, **limits).y[:, -1]
        return end[:5], end[5:].reshape(5, 5)

    state = period_from(START)[0]
    for _ in range(30):
        end, monodromy = period_from(state)
        step = np.linalg.solve(np.eye(5) - monodromy, end - state)
        state = state + step
        if np.max(np.abs(step / state)) < last_step:
            return state, np.sort(np.abs(np.linalg.eigvals(monodromy)))[::-1]
    return np.full(5, np.inf), np.full(5, np.inf)  # The solver's noise is above `last_step`.


def our_orbit(model):
    import mosquitojax as mj

    orbit = mj.periodic_orbit(model)
    return np.asarray(orbit.state), np.abs(np.asarray(orbit.multipliers))


def error_of(found, exact):
    """The largest relative error of the state and of the two multipliers above the noise."""
    found, exact = (np.append(state, sizes[:2]) for state, sizes in (found, exact))
    return np.max(np.abs(found / exact - 1))


def cold_seconds():
    start = time.perf_counter()
    import mosquitojax as mj

    our_orbit(mj.models.IndoorOutdoor())
    return time.perf_counter() - start


def main():
    options = harness.arguments(__doc__)
    cold = harness.in_fresh_process("orbits", "cold_seconds()")

    import jax

    import mosquitojax as mj

    model, exact = mj.models.IndoorOutdoor(), scipy_orbit("DOP853", 1e-13, last_step=1e-12)
    error = error_of(our_orbit(model), exact)
    plain = harness.warm(lambda: our_orbit(model), 201)
    compiled = jax.jit(our_arrays)
    jax.block_until_ready(compiled(model))
    jitted = harness.warm(lambda: jax.block_until_ready(compiled(model)), 201)
    rows = [
        ["`mj.periodic_orbit`", "1e-09", f"{error:.0e}", harness.duration(plain), "1"],
        [
            "the same under `jax.jit`",
            "1e-09",
            f"{error:.0e}",
            harness.duration(jitted),
            f"{jitted / plain:.2f}",
        ],
    ]
    ratios = {}
    for method in ("RK45", "DOP853", "odeint"):
        for tolerance in TOLERANCES:
            call = functools.partial(scipy_orbit, method, tolerance)
            if (reached := error_of(call(), exact)) <= error:
                break
        ours, seconds = harness.in_turns([lambda: our_orbit(model), call])
        name = "`odeint`" if method == "odeint" else f"`solve_ivp`, {method}"
        ratios[name] = seconds / ours
        cells = [f"{tolerance:.0e}", f"{reached:.0e}", harness.duration(seconds)]
        rows.append([f"SciPy {name}", *cells, f"{ratios[name]:.0f}"])
    fastest = min(ratios, key=ratios.get)
    parts = [
        "The periodic orbit of `IndoorOutdoor` with its Floquet multipliers, from the model's "
        "initial state. SciPy does Newton shooting on the variational equations, with a Jacobian "
        "written by hand, at the loosest tolerance that is as accurate; it stops once a Newton "
        "step is below 1e-08. The error is the largest relative one in the state and the two "
        "leading multipliers, against DOP853 at 1e-13. Each peer's relative time comes from runs "
        "taken in turns with ours.",
        harness.table(["method", "tolerance", "error", "warm", "relative time"], rows),
        f"A plain warm call is **{ratios[fastest]:.0f} times as fast** as the fastest peer, "
        f"SciPy's {fastest}.",
        f"The first call takes {harness.duration(cold)} with imports and compilation, which SciPy "
        "does not pay: for a single orbit, SciPy is quicker.",
    ]
    harness.publish("Periodic orbits", parts, options.write)


def our_arrays(model):
    import mosquitojax as mj

    orbit = mj.periodic_orbit(model)
    return orbit.state, orbit.multipliers


if __name__ == "__main__":
    main()
