"""Sample a posterior with BlackJAX's NUTS, through mj.log_likelihood. Needs: pip install blackjax.

The fit gives the sampler its start and its mass matrix, so it needs no warm-up. The priors are
flat over the valid models.
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)
model, data = mj.models.IndoorOutdoor(), mj.studies.recovery_data(step=0.1)
fit = mj.fit(model, data, free={"egg_laying.amplitude": (0, 3), "indoor_share": (0, 1)})
names = list(fit.params)


def log_density(vector):
    value = mj.log_likelihood(model.replace(dict(zip(names, vector, strict=True))), data)
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


nuts = blackjax.nuts(log_density, step_size=0.8, inverse_mass_matrix=fit.covariance.to_numpy())
step, state = jax.jit(nuts.step), jax.jit(nuts.init)(jnp.array(list(fit.params.values())))
positions = []
for key in jax.random.split(jax.random.key(0), 200 if chosen.quick else 4000):
    state, _ = step(key, state)
    positions.append(state.position)

draws = pd.DataFrame(np.array(positions), columns=names)
posterior = draws.quantile([0.025, 0.975]).T.set_axis(["NUTS lower", "NUTS upper"], axis=1)
print(fit.intervals().join(posterior).to_string())

figure, ax = pyplot.subplots(layout="constrained")
ax.plot(*draws.to_numpy().T, ".", markersize=3, alpha=0.4)
ax.plot(*fit.params.values(), "k+", markersize=14)
ax.set(xlabel=names[0], ylabel=names[1], title="Posterior draws, and the estimate")
figure.savefig(chosen.out / "sampling.png", dpi=120)
