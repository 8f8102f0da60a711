"""Recovering parameters and planning treatments, after Wijaya, Götz and Soewono (2016).

This redoes the paper's Table 2 in brief, and draws its runs with and without control. Its Figure 1
is in offspring_map.py, and the whole of Table 2 in benchmarks/methods.py. With --quick the GA and
the free daily control are left out.
"""

from _common import options

import mosquitojax as mj

chosen = options(__doc__)
model = mj.models.IndoorOutdoor()
print("Basic offspring number:", mj.studies.published.basic_offspring_number(model))

data = mj.studies.recovery_data(step=0.1)
guess = model.replace({"egg_laying.amplitude": 1, "indoor_share": 0.2})
free = {"egg_laying.amplitude": (0, 3), "indoor_share": (0, 1)}
fit = mj.fit(guess, data, free=free)
print(fit, "\n")
mj.plot(fit).savefig(chosen.out / "paper_a_recovery.png")
mj.plot(fit.profiles()).savefig(chosen.out / "paper_a_profiles.png")
if not chosen.quick:
    methods = {f"GA, {n}": mj.GeneticAlgorithm(generations=n) for n in (10, 100, 1000)}
    print(mj.compare_methods(guess, data, free=free, methods=methods | {"gradient": "gradient"}))

schedules = {"pulses": mj.Pulses(horizon=151, every={"larvicide": 10, "aerosol": 20})}
if not chosen.quick:
    schedules["daily"] = mj.Piecewise(horizon=151, intervals=151)
for name, schedule in schedules.items():
    plan = mj.optimal_control(model, schedule)
    print(f"{name}: cost {plan.cost:,.2f}, against {plan.baseline_cost:,.2f} with no control")
    mj.plot(plan, "doses").savefig(chosen.out / f"paper_a_{name}_doses.png")
    mj.plot(plan.trajectory).savefig(chosen.out / f"paper_a_{name}_stages.png")
mj.plot(mj.simulate(model, data.index)).savefig(chosen.out / "paper_a_no_control.png")
