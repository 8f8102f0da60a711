"""How many sterile males end a population, and the cheapest campaign that nearly does in a year."""

from _common import options

import mosquitojax as mj

chosen = options(__doc__)
model = mj.models.SterileMales()

print(mj.critical_dose(model, "release", every=None if chosen.quick else 7, duration=0), "\n")

# The model's own problem: the fewest males, released weekly, that leave 1% of the females.
plan = mj.optimal_control(model)
print(*plan.summary().findings, sep="\n")
mj.plot(plan).savefig(chosen.out / "sterile_males.png")
