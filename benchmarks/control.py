"""The pulse problem of Wijaya, Götz and Soewono: against CasADi with IPOPT, and the baselines."""

import math
from fractions import Fraction
from functools import partial

import harness
import jax
import numpy as np
from harness import duration, table, timed, warm

import mosquitojax as mj

OPTIMUM = 25692.5414
ACCURACY = 1e-5
HORIZON, EVERY = 151, {"larvicide": 10, "aerosol": 20}
MODEL, SCHEDULE = mj.models.IndoorOutdoor(), mj.Pulses(HORIZON, EVERY)
METHODS = {
    "gradient": "mosquitojax, default",
    "sweep": "mosquitojax, sweep",
    "ga": "mosquitojax, GA",
}


def casadi_solver(steps_per_day):
    """Single shooting as one expanded SX graph, with RK4 and a limited-memory Hessian."""
    import casadi

    t, y, u = casadi.SX.sym("t"), casadi.SX.sym("y", 6), casadi.SX.sym("u", 2)
    laid = (3 + 2 * casadi.cos(math.tau * t / 37)) * y[4]
    rates = casadi.vertcat(
        0.4 * laid - (0.32 + 0.04 * u[0]) * y[0],
        0.6 * laid - 0.21 * y[1],
        0.3 * y[0] - (0.004 * y[2] + 0.1 + u[0] + 0.05 * u[1]) * y[2],
        0.2 * y[1] - (0.0026 * y[3] + 0.06 + 0.05 * u[1]) * y[3],
        0.08 * y[2] + 0.05 * y[3] - (0.4 + u[1]) * y[4],
        (casadi.sumsqr(y[:4]) + 2 * y[4] ** 2 + 4000 * casadi.sumsqr(u)) / (2 * HORIZON),
    )
    field, h = casadi.Function("field", [t, y, u], [rates]), 1 / steps_per_day
    doses, y = casadi.SX.sym("doses", 24), casadi.SX([21, 43, 24, 37, 8, 0])
    for day in range(HORIZON):
        larvicide = 0 if day % 10 else doses[day // 10]
        u = casadi.vertcat(larvicide, 0 if day % 20 else doses[16 + day // 20])
        for t in day + h * np.arange(steps_per_day):
            k1 = field(t, y, u)
            k2 = field(t + h / 2, y + h / 2 * k1, u)
            k3 = field(t + h / 2, y + h / 2 * k2, u)
            y = y + h / 6 * (k1 + 2 * (k2 + k3) + field(t + h, y + h * k3, u))
    # The tolerance is far looser than IPOPT's default, since five digits of the cost will do.
    ipopt = {"hessian_approximation": "limited-memory", "tol": 1e-3, "print_level": 0, "sb": "yes"}
    solver = casadi.nlpsol(
        "plan", "ipopt", {"x": doses, "f": y[5]}, {"ipopt": ipopt, "print_time": False}
    )
    return lambda: solver(x0=0.5, lbx=0, ubx=1)


def cold(method):
    """Seconds from nothing imported or compiled, but NumPy and JAX, to the first plan."""
    if isinstance(method, int):
        return timed(lambda: casadi_solver(method)())[0]
    return timed(lambda: mj.optimal_control(MODEL, method=method))[0]


def errors(control, stated):
    """Of the plan's true cost, by a tight adaptive solve, and of the cost that was stated."""
    true = mj.control_cost(MODEL, control, HORIZON, solver=mj.solvers.Adaptive(rtol=1e-11))
    return abs(float(true) / OPTIMUM - 1), abs(stated / OPTIMUM - 1)


def comparison():
    results, solvers = {}, {steps: casadi_solver(steps) for steps in (6, 2, 1)}
    calls = {m: partial(mj.optimal_control, MODEL, method=m) for m in METHODS} | solvers
    answers = {key: call() for key, call in calls.items()}
    times = {"ga": warm(calls.pop("ga"), 3)}
    times |= dict(zip(calls, harness.in_turns(list(calls.values())), strict=True))
    for method, label in METHODS.items():
        plan, seconds = answers[method], times[method]
        first = harness.in_fresh_process("control", f"cold({method!r})")
        results[label] = (seconds, first, *errors(plan.control, plan.cost))
    for steps in solvers:
        found = answers[steps]
        doses = np.clip(found["x"].full().ravel(), 0, 1)
        control = SCHEDULE.control(MODEL, {"larvicide": doses[:16], "aerosol": doses[16:]})
        timings = times[steps], harness.in_fresh_process("control", f"cold({steps})")
        label = f"CasADi with IPOPT, step {Fraction(1, steps)}"
        results[label] = (*timings, *errors(control, float(found["f"])))
    ours = results[METHODS["gradient"]][0]
    rows = [
        [
            label,
            duration(seconds),
            f"{seconds / ours:.1f}",
            duration(first),
            *(f"{e:.0e}" for e in rest),
        ]
        for label, (seconds, first, *rest) in results.items()
    ]
    peers = {label: row for label, row in results.items() if label.startswith("CasADi")}
    equal = min((k for k, row in peers.items() if max(row[2:]) <= ACCURACY), key=peers.get)
    rough = min((k for k, row in peers.items() if row[2] <= ACCURACY), key=peers.get)
    ratio = peers[equal][0] / ours
    header = [
        "method",
        "warm",
        "× default",
        "cold",
        "error of the plan",
        "error of its stated cost",
    ]
    return [
        "## The pulse problem",
        "`IndoorOutdoor` over 151 days, with 24 doses that all start at 0.5. Errors are relative "
        f"to the optimum, {OPTIMUM}. Our times are for the whole call: checks, the finer solve, "
        "the costates and the run with no control. CasADi's are for IPOPT alone, on an expanded SX "
        "graph with RK4 and a limited-memory Hessian. A cold time is a new process's first plan, "
        "with compilation or the building of the graph, and no cache.",
        table(header, rows),
        f"At equal accuracy, with both errors below {ACCURACY:g}, the fastest peer is {equal}. The "
        f"default method is **{ratio:.1f} times as fast** warm. Most doses of this optimum lie on "
        f"a bound, so a rough solve finds them too: against {rough}, whose stated cost is off by "
        f"{peers[rough][3]:.2%}, the ratio is {peers[rough][0] / ours:.1f}. The default method "
        f"optimises at a step of {mj.optimal_control(MODEL).step:g}.",
    ]


def scaling():
    rows, each = [], []
    for horizon in (HORIZON, 10 * HORIZON):
        schedule = mj.Pulses(horizon, EVERY)
        plan = mj.optimal_control(MODEL, schedule)
        seconds = warm(lambda schedule=schedule: mj.optimal_control(MODEL, schedule))

        def cost(doses, schedule=schedule, step=plan.step):
            control = schedule.control(MODEL, doses)
            return mj.control_cost(MODEL, control, schedule.horizon, solver=mj.solvers.RK4(step))

        doses = {name: track.doses for name, track in zip(EVERY, plan.control.tracks, strict=True)}
        gradient = jax.jit(jax.grad(cost))
        gradient(doses)
        once = warm(lambda g=gradient, d=doses: jax.block_until_ready(g(d)), 101)
        each.append((seconds / plan.iterations, once))
        times = map(duration, (seconds, *each[-1]))
        rows.append([horizon, len(plan.to_frame()), plan.iterations, *times])
    per_iteration, per_gradient = np.divide(each[1], each[0])
    return [
        "## A longer horizon",
        table(["days", "doses", "iterations", "plan", "per iteration", "one gradient"], rows),
        f"Ten times the horizon costs {per_iteration:.1f} times as much per iteration, and "
        f"{per_gradient:.1f} times as much per gradient.",
    ]


def schedules():
    choices = {
        "constant pulses on the published days": {},
        "pulses of degree 1": {"degree": 1},
        "pulses of degree 3": {"degree": 3},
        "free days, rounded to whole days": {"free_days": True, "round_to": 1},
        "free days": {"free_days": True},
    }
    costs = {
        label: mj.optimal_control(MODEL, mj.Pulses(HORIZON, EVERY, **options)).cost
        for label, options in choices.items()
    }
    fixed = next(iter(costs.values()))
    rows = [[label, f"{cost:,.1f}", f"{1 - cost / fixed:.3%}"] for label, cost in costs.items()]
    return [
        "## Shapes and free days",
        "The same 24 one-day treatments in each row. Free days give a local optimum, reached from "
        "the published days.",
        table(["schedule", "cost", "below the first row"], rows),
    ]


def feedback():
    model = mj.models.LifeCycle()
    always = mj.Limit("total", at_most=1, start=70)
    plans = {
        "feedback law, by VNS": mj.search_gains(model, method="vns"),
        "feedback law, by gradients": mj.search_gains(model),
        "one constant dose": mj.optimal_control(model, mj.Piecewise(150, 1)),
        "a dose each day, limit at all times": mj.optimal_control(model, constraints=always),
        "a dose each day, limit at quarter days": mj.optimal_control(model),
    }
    rows = [
        [label, f"{plan.cost:,.1f}", f"{plan.constraints[0]['at_any_time']:.4f}"]
        for label, plan in plans.items()
    ]
    law, constant = (plans[key].cost for key in ("feedback law, by gradients", "one constant dose"))
    return [
        "## Feedback against planned doses",
        "`LifeCycle` over 150 days, with the total at most 1 from day 70.",
        table(["control", "effort", "highest total from day 70"], rows),
        f"The feedback law takes {law / constant - 1:+.1%} of effort against a constant dose.",
    ]


if __name__ == "__main__":
    chosen = harness.arguments(__doc__)
    mj.plot(mj.optimal_control(MODEL)).savefig(harness.figure_path("control_plan", chosen.write))
    parts = [*comparison(), *scaling(), *schedules(), *feedback()]
    harness.publish("Optimal control", parts, chosen.write, peers=["casadi"])
