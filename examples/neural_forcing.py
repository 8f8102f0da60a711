"""Learn the shape of the egg-laying season with a small neural network inside IndoorOutdoor.

The data are simulated from a short, sharp season that one cosine cannot follow.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)
PERIOD = 37.0


class LearntSeason(mj.Forcing):
    network: eqx.nn.MLP

    def __call__(self, t):
        angle = 2 * jnp.pi * t / PERIOD
        return 3 * jnp.exp(self.network(jnp.stack([jnp.cos(angle), jnp.sin(angle)])))

    def periods(self):
        return PERIOD


def sharp_season(t):
    return 1 + 8 * jnp.exp(3 * (jnp.cos(2 * jnp.pi * t / PERIOD - 1) - 1))


days = np.arange(112.0)
run = mj.simulate(mj.models.IndoorOutdoor(egg_laying=sharp_season), days).to_frame()
eggs = run["eggs_out"] + np.random.default_rng(0).normal(0, 5, len(days))

network = eqx.nn.MLP(2, "scalar", 6, 1, activation=jax.nn.tanh, key=jax.random.key(0))
model = mj.models.IndoorOutdoor(egg_laying=LearntSeason(network))
# With 25 weights the default method does well too; "lbfgs" or Optax scales to thousands.
method = "gradient" if chosen.quick else "lbfgs"
fit = mj.fit(model, eggs, free=["egg_laying.network"], method=method, penalty=mj.Ridge(0.1))

cycle = np.linspace(0, PERIOD, 150)
learnt = jax.vmap(fit.model["egg_laying"])(cycle)
error = np.sqrt(np.mean((learnt - sharp_season(cycle)) ** 2))
print(f"R² {fit.r_squared:.4f}; the learnt season is off by {error:.2f} eggs a day on average.")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
mj.plot(fit, ax=left)
right.plot(cycle, sharp_season(cycle), "k--", label="truth")
right.plot(cycle, learnt, label="network")
right.set(xlabel="day of the cycle", ylabel="eggs per adult per day")
right.legend(frameon=False)
figure.savefig(chosen.out / "neural_forcing.png", dpi=120)
