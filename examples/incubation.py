"""A chain of stages approaches a fixed incubation time, which a model cannot have outright.

With one stage some mosquitoes are infectious at once, so more survive to bite and R0 is too high.
"""

import jax.numpy as jnp
import numpy as np
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)


class Malaria(mj.Model):
    states = {"people": 0.001, "incubating": np.zeros(1), "infectious": 0.0}
    reproducing = tuple(states)

    biting: mj.Parameter = mj.parameter(0.15, unit="1/day")
    incubation: mj.Parameter = mj.parameter(12.0, unit="day")
    death: mj.Parameter = mj.parameter(0.12, unit="1/day")
    recovery: mj.Parameter = mj.parameter(0.02, unit="1/day")

    def new_terms(self, t, x, u):
        return {"people": self.biting * x.infectious * (1 - x.people)}

    def rates(self, t, x, u):
        infected = self.biting * x.people * (1 - x.incubating.sum() - x.infectious)
        leaving = len(x.incubating) / self.incubation * x.incubating
        return {
            "people": self.new_terms(t, x, u)["people"] - self.recovery * x.people,
            "incubating": jnp.append(infected, leaving[:-1]) - leaving - self.death * x.incubating,
            "infectious": leaving[-1] - self.death * x.infectious,
        }


figure, ax = pyplot.subplots(layout="constrained")
days = np.arange(700.0)
for stages in (20,) if chosen.quick else (1, 4, 20, 100):
    model = Malaria(initial={"incubating": np.zeros(stages)})
    print(f"With {stages} stages, R0 is {mj.reproduction_number(model):.3f}.")
    ax.plot(days, mj.simulate(model, days)["people"], label=stages)
print(f"With a fixed delay it is {0.15**2 * np.exp(-0.12 * 12) / (0.12 * 0.02):.3f}.")
ax.set(xlabel="days", ylabel="share of people infected")
ax.legend(title="stages")
figure.savefig(chosen.out / "incubation.png", dpi=120)
