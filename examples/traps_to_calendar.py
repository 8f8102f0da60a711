"""From eleven years of trap counts in Key West to a dated spraying calendar.

The counts are downloaded once, or found under MOSQUITOJAX_DATA. They fix the yearly cycle, and
how it wanders. What a dose kills is the published model's value and the prices are made up, so the
calendar shows the method and is no advice for the field.
"""

from _common import options

import mosquitojax as mj

START, WEEKS = "2021-05-03", 26
PRICES = {"larvicide": 1, "aerosol": 2}  # of one day at the full dose
BUDGET = 20

chosen = options(__doc__)

# The zeros of this series look like weeks without trapping.
traps = mj.datasets.load("key-west", missing=0)
print(traps.attrs["credit"], "\n")

fit = mj.studies.fit_abundance(
    traps["2018":] if chosen.quick else traps, drift="egg_laying", starts=1 if chosen.quick else 8
)
print(fit, "\n")
mj.plot(fit).savefig(chosen.out / "key_west_fit.png")

# A crew can go out each Monday. Which visits leave the fewest adults over the season?
plan = mj.optimal_control(
    fit,
    mj.Pulses(horizon=7 * WEEKS, every=7),
    cost=mj.LinearCost({"adults": 1}),
    constraints=mj.Budget(BUDGET, PRICES),
    start=START,
    draws=None if chosen.quick else 20,
)
print(*plan.summary().findings, sep="\n")
mj.plot(plan, name="adults").savefig(chosen.out / "key_west_plan.png")

visits = plan.to_frame().query("dose >= 0.01")[["date", "control", "dose"]]
visits.to_csv(chosen.out / "key_west_calendar.csv", index=False, float_format="%.2f")
print(visits.to_string(index=False, float_format="{:.2f}".format))
print(f"The calendar and the figures are in {chosen.out}.")
