"""Effective samples a second from `fit.sample`, beside NumPyro's NUTS on plain Diffrax."""

import json
import math
import os
import subprocess
import sys
import warnings

import harness
import numpy as np

import mosquitojax as mj
from mosquitojax.runtime.settings import core_count

DRAWS, WARMUP, CHAINS = 1000, 500, core_count()
DAYS = np.arange(1.0, 152)
FREE = {"egg_laying.amplitude": (0, 3), "indoor_share": (0, 1), "adult_death": (0.1, 1)}


def counts():
    adults = mj.simulate(mj.models.IndoorOutdoor(), DAYS).to_frame()["adults"]
    return 0 * adults + np.random.default_rng(0).poisson(adults)


def ours(data):
    def sample(seed):
        fit = mj.fit(mj.models.IndoorOutdoor(), data, free=FREE, likelihood="poisson")
        drawn = fit.sample(DRAWS, CHAINS, warmup=WARMUP, seed=seed).samples
        return drawn.to_numpy().reshape(CHAINS, DRAWS, -1)

    return sample


def numpyro(data):
    import diffrax
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, infer
    from peers import DEFAULTS, START, rates

    def field(t, x, values):
        return jnp.stack(rates(x, jnp.cos(math.tau * t / 37), *values, *DEFAULTS[3:]))

    def model(data):
        values = [numpyro.sample(name, distributions.Uniform(*ends)) for name, ends in FREE.items()]
        run = diffrax.diffeqsolve(
            *(diffrax.ODETerm(field), diffrax.Tsit5(), 0, DAYS[-1], None, jnp.array(START), values),
            saveat=diffrax.SaveAt(ts=DAYS),
            stepsize_controller=diffrax.PIDController(1e-6, 1e-9),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        numpyro.sample("counts", distributions.Poisson(run.ys[:, 4]), obs=data)

    start = infer.init_to_value(values=dict(zip(FREE, DEFAULTS[:3], strict=True)))
    kernel = infer.NUTS(
        model, dense_mass=True, init_strategy=start, forward_mode_differentiation=True
    )
    sizes = {"num_warmup": WARMUP, "num_samples": DRAWS, "num_chains": CHAINS}
    chains = infer.MCMC(kernel, **sizes, progress_bar=False, jit_model_args=True)

    def sample(seed):
        chains.run(jax.random.key(seed), data.to_numpy())
        return np.stack([chains.get_samples(group_by_chain=True)[name] for name in FREE], axis=-1)

    return sample


def measure(tool):
    from numpyro.diagnostics import effective_sample_size

    sample = globals()[tool](counts())
    runs = [harness.timed(lambda seed=seed: sample(seed)) for seed in (0, 1)]
    sizes = [float(effective_sample_size(draws).min()) for _, draws in runs]
    print(json.dumps([[s for s, _ in runs], sizes, runs[1][1].mean(axis=(0, 1)).tolist()]))


def main():
    chosen, rows, rates = harness.arguments(__doc__), [], []
    for tool, name in {"ours": "`fit.sample`", "numpyro": "NumPyro on Diffrax"}.items():
        devices = {} if tool == "ours" else {"JAX_NUM_CPU_DEVICES": str(CHAINS)}
        code = [sys.executable, "-c", f"import sampling; sampling.measure({tool!r})"]
        printed = subprocess.check_output(
            code, cwd=harness.ROOT / "benchmarks", env=os.environ | devices
        )
        seconds, sizes, means = json.loads(printed)
        rates.append(np.divide(sizes, seconds))
        cells = [
            *map(harness.duration, seconds),
            " and ".join(f"{size:.0f}" for size in sizes),
            *(f"{x:.3g}" for x in rates[-1]),
        ]
        rows.append([name, *cells, ", ".join(f"{x:.3f}" for x in means)])
    cold, warm = rates[0] / rates[1]
    header = [
        "sampler",
        "cold",
        "again",
        "effective draws",
        "a second, cold",
        "a second, again",
        "means",
    ]
    parts = [
        f"Three parameters of `IndoorOutdoor`, uniform within bounds, from "
        f"{len(DAYS)} Poisson counts "
        f"of adults. Each sampler runs {CHAINS} chains in parallel, with "
        f"{WARMUP} draws of warm-up and "
        f"{DRAWS} kept, a dense mass matrix, derivatives in forward mode and a tolerance of 1e-6. "
        "Ours includes the fit that it starts from; NumPyro starts at the "
        "truth, and has our XLA flag. "
        "Effective draws are those of the worst parameter. Each run has its own seed, and their "
        "number varies much with it, so the ratios are rough.",
        harness.table(header, rows),
        f"In effective draws a second, `fit.sample` is {harness.versus(cold)} NumPyro from a cold "
        f"start, and {harness.versus(warm)} NumPyro when each is called again.",
    ]
    harness.publish("Sampling", parts, chosen.write, peers=["blackjax", "numpyro"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    main()
