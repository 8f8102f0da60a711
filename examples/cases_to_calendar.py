"""From 23 years of dengue in San Juan to a dated calendar, and the reported cases that it averts.

The cases are downloaded once, or found under MOSQUITOJAX_DATA. They hold no record of treatments,
so what a dose kills is assumed: the calendar shows the method and is no advice for the field.
"""

from _common import options

import mosquitojax as mj

chosen = options(__doc__)

cases = mj.datasets.load("san-juan")
fit = mj.studies.fit_dengue(cases["2009":] if chosen.quick else cases, population=2_400_000)
print(fit, "\n")
mj.plot(fit, "drift").savefig(chosen.out / "san_juan_through_time.png")

# A crew can go out each week, with larvicide or aerosol, and there is money for six full doses.
plan = mj.optimal_control(
    fit, mj.Pulses(horizon=182, every=7), cost=mj.LinearCost(incidence=1), constraints=mj.Budget(6)
)
print(*plan.summary().findings, sep="\n")
print(plan.to_frame().query("dose >= 0.01")[["date", "control", "dose"]].to_string(index=False))
mj.plot(plan).savefig(chosen.out / "san_juan_plan.png")
