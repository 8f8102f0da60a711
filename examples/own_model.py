"""A model of your own, taken through a fit, its R0, a control plan and a sweep.

The model is Ross and Macdonald's malaria, with bed nets. The cases are simulated, so that the
estimates can be held against the truth.
"""

import numpy as np
import pandas as pd
from _common import options

import mosquitojax as mj

PEOPLE = 20_000


class Malaria(mj.Model):
    """The infected shares of people and of mosquitoes. Nets prevent a share of the bites."""

    states = {"people": 0.002, "mosquitoes": 0.0}
    controls = {"nets": (0, 0.8)}
    reproducing = ("people", "mosquitoes")

    density: mj.Parameter = mj.parameter(2.0, "m", "", "mosquitoes for each person")
    biting: mj.Parameter = mj.parameter(0.25, "a", "1/day", "bites of one mosquito")
    to_person: mj.Parameter = mj.parameter(0.3, "b", "", "infections a bite", range=(0, 1))
    to_mosquito: mj.Parameter = mj.parameter(0.5, "c", "", "infections a bite", range=(0, 1))
    recovery: mj.Parameter = mj.parameter(0.05, "r", "1/day", "recovery of people")
    death: mj.Parameter = mj.parameter(0.12, "g", "1/day", "death of mosquitoes")

    def new_terms(self, t, x, u):
        bites = self.density * self.biting * (1 - u.nets)
        return {"people": bites * self.to_person * x.mosquitoes * (1 - x.people)}

    def rates(self, t, x, u):
        infected = self.biting * (1 - u.nets) * self.to_mosquito * x.people * (1 - x.mosquitoes)
        return {
            "people": self.new_terms(t, x, u)["people"] - self.recovery * x.people,
            "mosquitoes": infected - self.death * x.mosquitoes,
        }

    @mj.output(accumulated=True)
    def cases(self, t, x, u):
        return PEOPLE * self.new_terms(t, x, u)["people"]


chosen = options(__doc__)

# Fit: half a year of weekly cases, from a town whose values are not the defaults.
town, days = Malaria(density=3.0, recovery=0.04), np.arange(7, 183, 7)
expected = mj.simulate(town, days)["cases"]
cases = pd.Series(np.random.default_rng(0).poisson(expected), days, name="cases")
free = {"density": (0.5, 10), "recovery": (0.01, 0.2)}
fit = mj.fit(Malaria(), cases, free=free, likelihood="poisson")
print(fit, "\n")
mj.plot(fit).savefig(chosen.out / "own_model_fit.png")

# R0, with the uncertainty of the fit.
number, lower, upper = fit.interval_of(mj.reproduction_number)
truth = mj.reproduction_number(town)
print(f"R0 is {number:.2f} (95% interval {lower:.2f} to {upper:.2f}); the truth is {truth:.2f}.\n")

# Control: the use of nets in each fortnight, had the outbreak been met from its start.
cost = mj.LinearCost({"cases": 1}) + mj.QuadraticCost({"nets": 100})
plan = mj.optimal_control(fit, mj.Piecewise(horizon=182, intervals=13), cost=cost)
print(plan, "\n")
mj.plot(plan, name="people").savefig(chosen.out / "own_model_plan.png")

# Sweep: how few, or how short-lived, must the mosquitoes be for R0 to fall below 1?
points = 20 if chosen.quick else 200
grid = {"density": np.linspace(0.2, 4, points), "death": np.linspace(0.05, 0.5, points)}
numbers = mj.sweep(mj.reproduction_number, fit.model, grid)
below = float((numbers.reproduction_number < 1).mean())
print(f"R0 is below 1 in {below:.0%} of {points**2:,} scenarios. The figures are in {chosen.out}.")
mj.plot(numbers).savefig(chosen.out / "own_model_sweep.png")
