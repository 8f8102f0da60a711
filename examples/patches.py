"""Fifty neighbourhoods with travel between them: where does a limited budget do most?"""

import jax.numpy as jnp
import numpy as np
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)
count, random = 8 if chosen.quick else 50, np.random.default_rng(0)
places = random.uniform(0, 10, (count, 2))
nearness = np.exp(-np.linalg.norm(places[:, None] - places, axis=2))


class City(mj.Model):
    """Ross and Macdonald's model, in shares, where people are bitten wherever they spend time."""

    states = {"people": np.full(count, 0.001), "mosquitoes": np.zeros(count)}
    controls = {"spray": (0, 0.3, "mosquitoes")}
    reproducing = ("people", "mosquitoes")

    time_spent: mj.Parameter = mj.parameter(nearness / nearness.sum(axis=1, keepdims=True))
    density: mj.Parameter = mj.parameter(random.lognormal(0, 0.8, count), meaning="per person")
    biting: mj.Parameter = mj.parameter(0.12, unit="1/day", meaning="bites that can infect")
    recovery: mj.Parameter = mj.parameter(0.1, unit="1/day")
    death: mj.Parameter = mj.parameter(0.1, unit="1/day")

    def new_terms(self, t, x, u):
        risk = self.time_spent @ (self.biting * self.density * x.mosquitoes)
        return {"people": risk * (1 - x.people)}

    def rates(self, t, x, u):
        infectious = x.people @ self.time_spent / self.time_spent.sum(axis=0)
        infected = self.biting * infectious * (1 - x.mosquitoes)
        return {
            "people": self.new_terms(t, x, u)["people"] - self.recovery * x.people,
            "mosquitoes": infected - (self.death + u.spray) * x.mosquitoes,
        }

    @mj.output(accumulated=True)
    def cases(self, t, x, u):
        """In 100,000 people."""
        return 1e5 * jnp.mean(self.new_terms(t, x, u)["people"])


city, days, mean_dose = City(), 120, 0.02
plan = mj.optimal_control(
    city,
    mj.Piecewise(days, 1),
    cost=mj.LinearCost(cases=1),
    constraints=mj.Budget(mean_dose * days * count),
)
evenly = mj.simulate(city, [days], {"spray": mean_dose})["cases"].sum()
doses = np.asarray(plan.control(0.0))
print(f"R0 is {mj.reproduction_number(city):.2f}. Cases in 100,000 over {days} days:")
print(f"{plan.baseline_cost:,.0f} untreated, {evenly:,.0f} with the budget spread evenly, and")
print(f"{plan.cost:,.0f} with it spent on the best {np.sum(doses > 1e-3)} of {count} places.")

figure, ax = pyplot.subplots(layout="constrained")
dots = ax.scatter(*places.T, 60 * city.density, doses, cmap="Oranges", edgecolors="black")
figure.colorbar(dots, label="dose")
ax.set(title="Where to spray (larger places have more mosquitoes)", xlabel="km", ylabel="km")
figure.savefig(chosen.out / "patches.png", dpi=120)
