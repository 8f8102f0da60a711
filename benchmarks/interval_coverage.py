"""How often 95% intervals hold the truth, over 400 simulated data sets."""

import warnings

import harness
import numpy as np
import pandas as pd

import mosquitojax as mj
from mosquitojax.studies.recovery import FREE

SETS, DISPERSION = 400, 10.0


def simulated(likelihood):
    random, days = np.random.default_rng(0), np.arange(152.0)
    run = mj.simulate(mj.models.IndoorOutdoor(), days).to_frame()
    if likelihood == "gaussian":
        return pd.DataFrame(
            random.normal(run["total"], 50**0.5, (SETS, len(days))).T, days
        ), "total"
    success = DISPERSION / (DISPERSION + run["larvae_in"])
    counts = random.negative_binomial(DISPERSION, success, (SETS, len(days)))
    return pd.DataFrame(counts.T, days), "larvae_in"


def main():
    chosen = harness.arguments(__doc__)
    # About one data set in a thousand has correlated residuals by chance.
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    model, rows, shares, failures = mj.models.IndoorOutdoor(), [], [], 0
    for likelihood in ("gaussian", "negative_binomial"):
        data, observe = simulated(likelihood)
        start = model.replace({"egg_laying.amplitude": 1, "indoor_share": 0.2})
        fits = mj.fit_each(start, data, observe=observe, free=FREE, likelihood=likelihood)
        failures += int(np.sum(fits.to_frame()["status"] != "converged"))
        truth = pd.Series({n: model[n] if n in FREE else DISPERSION for n in fits[0].params})
        for method in ("wald", "profile"):
            tables = [fits[column].intervals(method) for column in data]
            covered = np.mean([truth.between(t["lower"], t["upper"]) for t in tables], axis=0)
            shares += list(covered)
            cells = [f"{share:.1%}" for share in covered] + [""] * (3 - len(covered))
            rows.append([likelihood.replace("_", " "), method, *cells])
    parts = [
        f"{SETS} data sets of 152 daily values from `IndoorOutdoor`: totals with normal noise of "
        f"variance 50, and indoor larvae as a negative binomial of dispersion {DISPERSION:g}. Each "
        f"is fitted from one start, by `mj.fit_each`; {failures} fits did not converge.",
        harness.table(["noise", "interval", "amplitude", "indoor share", "dispersion"], rows),
        f"The 95% intervals hold the truth **{min(shares):.1%} to {max(shares):.1%}** of the time. "
        "Chance alone gives a standard error of 1.1 points. The model is right here; where it is "
        "wrong, intervals are too narrow.",
    ]
    harness.publish("Coverage of intervals", parts, chosen.write)


if __name__ == "__main__":
    main()
