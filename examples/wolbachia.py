"""The share above which Wolbachia spreads, and the fewest mosquitoes that establish it."""

from _common import options

import mosquitojax as mj

chosen = options(__doc__)
model = mj.models.Wolbachia()

for state in [] if chosen.quick else mj.equilibria(model):
    if state["infected"] and not state.stable:
        share = state["infected"] / (state["infected"] + state["wild"])
        print(f"It spreads once more than {share:.0%} of the females carry it.\n")

# The model's own problem: twelve weekly releases that leave 90% infected after a year.
plan = mj.optimal_control(model)
print(plan)
mj.plot(plan).savefig(chosen.out / "wolbachia.png")
