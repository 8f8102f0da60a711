"""The periodic orbit of IndoorOutdoor with its multipliers, against SciPy and heyoka."""

import functools
import time

import harness
import numpy as np
from peers import DEFAULTS, shoot, variational
from scipy.integrate import odeint, solve_ivp

PERIOD = 37.0
TOLERANCES = np.logspace(-6, -12, 13)
NAMES = {"odeint": "SciPy `odeint`", "heyoka": "heyoka"}


def scipy_orbit(method, tolerance, last_step=1e-8):
    def period_from(state):
        start, limits = np.append(state, np.eye(5)), {"rtol": tolerance, "atol": tolerance / 1000}
        if method == "odeint":
            end = odeint(variational, start, [0, PERIOD], tfirst=True, mxstep=10**5, **limits)[-1]
        else:
            end = solve_ivp(variational, (0, PERIOD), start, method, **limits).y[:, -1]
        return end[:5], end[5:].reshape(5, 5)

    return shoot(period_from, last_step)


def peer_orbit(method, tolerance):
    if method != "heyoka":
        return scipy_orbit(method, tolerance)
    from taylor import Heyoka

    return shoot(functools.partial(Heyoka(tolerance).period, DEFAULTS))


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
    for method in ("RK45", "DOP853", "odeint", "heyoka"):
        for tolerance in TOLERANCES:
            call = functools.partial(peer_orbit, method, tolerance)
            if (reached := error_of(call(), exact)) <= error:
                break
        ours, seconds = harness.in_turns([lambda: our_orbit(model), call])
        name = NAMES.get(method, f"SciPy `solve_ivp`, {method}")
        ratios[method] = seconds / ours
        cells = [f"{tolerance:.0e}", f"{reached:.0e}", harness.duration(seconds)]
        rows.append([name, *cells, f"{ratios[method]:.3g}"])
    parts = [
        "The periodic orbit of `IndoorOutdoor` with its Floquet multipliers, from the model's "
        "initial state. The peers do Newton shooting on the variational equations, which are "
        "written by hand for SciPy, at the loosest tolerance that is as accurate, until a Newton "
        "step is below 1e-08. The error is the largest relative one in the state and the two "
        "leading multipliers, against DOP853 at 1e-13. Each peer's relative time comes from runs "
        "taken in turns with ours.",
        harness.table(["method", "tolerance", "error", "warm", "relative time"], rows),
        f"A plain warm call is {harness.versus(ratios['heyoka'])} heyoka, the fastest peer, and "
        f"{harness.versus(ratios['odeint'])} SciPy's `odeint`.",
        f"The first call takes {harness.duration(cold)} with imports and compilation: for a single "
        "orbit, both peers are quicker.",
    ]
    harness.publish("Periodic orbits", parts, options.write, peers=["heyoka"])


def our_arrays(model):
    import mosquitojax as mj

    orbit = mj.periodic_orbit(model)
    return orbit.state, orbit.multipliers


if __name__ == "__main__":
    main()
