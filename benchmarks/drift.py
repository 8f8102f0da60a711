"""Whether intervals hold where a rate wanders: on 200 simulated ponds, and in San Juan."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import ponds

import mosquitojax as mj
from mosquitojax.runtime.batching import run_tasks

PONDS, SAMPLED = 200, 30


def holds(table):
    return [table["lower"][name] <= x <= table["upper"][name] for name, x in ponds.TRUTH.items()]


def coverage(with_posterior):
    counts, rows = ponds.simulated(PONDS), []
    for drift in (None, "laying"):

        def fitted(series, drift=drift):
            return mj.fit(ponds.Pond(), series, drift=drift, **ponds.OPTIONS)

        fitted(counts[0])
        fits = dict(run_tasks(fitted, counts.items()))
        shares = np.mean([holds(fit.intervals()) for fit in fits.values()], axis=0)
        lost = sum(not fit.converged for fit in fits.values())
        rows.append(
            [
                f'`drift="{drift}"`' if drift else "no drift",
                PONDS,
                *(f"{x:.1%}" for x in shares),
                lost,
            ]
        )
    if with_posterior:
        tables = [fits[k].sample(200, 2, warmup=50).intervals() for k in range(SAMPLED)]
        shares = np.mean(list(map(holds, tables)), axis=0)
        rows.append(["its posterior, 400 draws", SAMPLED, *(f"{x:.0%}" for x in shares), ""])
    return [
        "## Ponds",
        f"Larvae and adults under seasonal laying, whose log drifts with a standard deviation of "
        f"{ponds.DRIFT_SIZE} and a memory of {ponds.MEMORY} days. Each pond "
        f"has {len(ponds.SPRAYS)} "
        f"one-day sprays and {ponds.WEEKS} weekly counts, negative binomial with a dispersion of "
        f"{ponds.DISPERSION}. The table has the share of 95% intervals that hold the truth; chance "
        f"alone gives a standard error of 1.5 points over {PONDS} ponds.",
        harness.table(["fit", "ponds", "mean laying", "amplitude", "kill", "not converged"], rows),
    ]


def command(folder, *arguments):
    program = Path(sys.executable).with_name("mosquitojax")
    line = [program, *map(str, arguments), "--json"]
    seconds, done = harness.timed(
        lambda: subprocess.run(line, cwd=folder, capture_output=True, check=True)
    )
    return seconds, json.loads(done.stdout)


def san_juan(folder):
    cases, rows = mj.datasets.load("san-juan"), []
    cases.to_csv(folder / "cases.csv")
    for end in ("2009-04-29", "2013-04-23"):
        options = "--population", 2.4e6, "--until", end, "--out", "fit"
        seconds, facts = command(folder, "fit", "aedes-dengue", "cases.csv", *options)
        fit = mj.load(folder / "fit" / "fit.json")
        number = next(line for line in facts["findings"] if line.startswith("R0 is")).split()
        ends = [float(number[k].strip(",.")) for k in (2, 8, 10)]
        rows.append(
            [
                end,
                "{:.2f} ({:.2f} to {:.2f})".format(*ends),
                f"{facts['from_data']['R0']:.0%}",
                f"{fit.residuals.autocorr():.2f}",
                harness.duration(seconds),
            ]
        )
    seconds, plan = command(folder, "control", "fit/fit.json")
    idle, averted = (pd.Series(plan["effect"][name]) for name in ("no control", "averted"))
    return [
        "## San Juan",
        "`mosquitojax fit aedes-dengue --out`, in a new process with nothing compiled.",
        harness.table(
            [
                "data up to",
                "R0, with its 95% interval",
                "share of that from the data",
                "correlation of one-step residuals",
                "time",
            ],
            rows,
        ),
        f"`mosquitojax control` on the second fit takes {harness.duration(seconds)}. Its calendar "
        f"from {plan['start_date']} averts {averted['estimate']:,.0f} reported cases "
        f"({averted['lower']:,.0f} to {averted['upper']:,.0f}) of {idle['estimate']:,.0f}. That "
        f"rests on {' and '.join(f'`{name}`' for name in plan['assumed'])}, which "
        f"these data cannot tell.",
    ]


def main():
    chosen = harness.arguments(__doc__, posterior="sample some of the ponds' posteriors too")
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    with tempfile.TemporaryDirectory() as folder:
        parts = san_juan(Path(folder))
    harness.publish("Fits with drift", [*coverage(chosen.posterior), *parts], chosen.write)


if __name__ == "__main__":
    main()
