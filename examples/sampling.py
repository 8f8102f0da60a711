"""Sample a fit's posterior, and compare it with the normal approximation."""

from _common import options

import mosquitojax as mj

chosen = options(__doc__)
data = mj.studies.recovery_data(step=1)
free = {"egg_laying.amplitude": (0, 3), "indoor_share": mj.Prior(0.1, 0.7)}
fit = mj.fit(mj.models.IndoorOutdoor(), data, free=free)

posterior = fit.sample(100 if chosen.quick else 1000, warmup=60 if chosen.quick else 300)
print(fit, posterior, sep="\n\n")
mj.plot(posterior).savefig(chosen.out / "sampling.png")
