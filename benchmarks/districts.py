"""Monthly dengue in the provinces of Laos and Vietnam: scores, time, and Chap's own evaluation.

It reads the folder `districts` under MOSQUITOJAX_DATA. Chap needs its own environment, on Python
3.13 with `pip install chap-core`; set CHAP to the path of its `chap` program.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import harness
import pandas as pd

import mosquitojax as mj
from mosquitojax.data.chap import read_chap

COUNTRIES = {"Laos": "LAO", "Vietnam": "VNM"}
SPLITS = (7, 2)


def file_of(code):
    return Path(os.environ["MOSQUITOJAX_DATA"]) / "districts" / f"chap_{code}_admin1_monthly.csv"


def problem(code):
    cases, weather, people = read_chap(file_of(code))
    return {place: mj.models.DengueIR(population=n) for place, n in people.items()}, cases, weather


def scores():
    found = {}
    for name, code in COUNTRIES.items():
        models, cases, weather = problem(code)
        found[name] = mj.backtest(models, cases, start="2007", horizon=3, weather=weather)
    every = pd.concat({name: past.scores for name, past in found.items()}, names=["country"])
    sums = (
        every[["wis", "coverage_95"]].mul(every["forecasts"], axis=0).assign(n=every["forecasts"])
    )
    by_country = sums.groupby(["country", "method"]).sum()
    groups = [*(by_country.loc[name] for name in found), sums.groupby("method").sum()]
    rows = [
        [
            method.replace("_", " "),
            *(f"{g['wis'][method] / g['wis']['autoregression']:.3f}" for g in groups),
            f"{groups[-1]['wis'][method] / groups[-1]['n'][method]:.1f}",
            f"{groups[-1]['coverage_95'][method] / groups[-1]['n'][method]:.1%}",
        ]
        for method in found["Laos"].calibration
    ]
    wis = pd.concat([past.by_place for past in found.values()])
    best = wis.drop(columns=["model", "mechanistic"]).min(axis=1)
    worst = (wis["model"] - 3 * best).idxmax()
    tail = found["Vietnam"]["VN-04"].quantiles[0.975].max()
    return [
        "## Scores",
        f"`DengueIR` learns from 1998 to 2006, with rain, temperature and "
        f"humidity, and forecasts 1 to "
        f"3 months ahead from every month of 2007 to 2010, in the {len(wis)} provinces that have "
        "data in both. The method's choices were made on the years to 2006. The first three "
        "columns are the weighted interval score over that of each province's own autoregression.",
        harness.table(["method", *found, "both", "WIS, in cases", "95% intervals held"], rows),
        f"The model beats all four baselines in {(wis['model'] < best).sum()} provinces. In "
        f"{(wis['model'] > 3 * best + 1).sum() or 'none'} is its score above three times the best "
        f"baseline's plus one case; nearest is {worst}, with {wis['model'][worst]:.2f} against "
        f"{best[worst]:.2f}. In VN-04, which never passed 26 cases, the highest 97.5% "
        f"quantile is {tail:.0f}.",
    ]


def cold_and_update():
    models, cases, weather = problem("VNM")
    cold, ahead = harness.timed(lambda: mj.forecast(models, cases[:-1], horizon=3, weather=weather))
    update = harness.timed(lambda: ahead.updated(cases[-1:]))[0]
    print(json.dumps([cases.shape[1], cold, update, harness.peak_megabytes()]))


def speed():
    code = [sys.executable, "-Wignore", "-c", "import districts; districts.cold_and_update()"]
    count, cold, update, memory = json.loads(
        subprocess.check_output(code, cwd=harness.ROOT / "benchmarks")
    )
    return [
        "## Time",
        f"Vietnam's {count} provinces take **{harness.duration(cold)}** with nothing compiled, and "
        f"{memory:,.0f} MB at the peak. `updated` with one more month then takes "
        f"{harness.duration(update)}, {update / cold:.2f} of that.",
    ]


def chap(folder):
    program, rows = os.environ["CHAP"], []
    paths = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": folder, "check": True, "capture_output": True}
    options["env"] = harness.with_cache(folder / "compiled") | {"PATH": paths}
    run = functools.partial(subprocess.run, **options)
    names = ["crps", "mae", "rmse", "coverage_10_90", "coverage_25_75"]
    for splits in SPLITS:
        given = harness.ROOT / "examples" / "chap", file_of("LAO"), (result := f"laos_{splits}.nc")
        steps = ["--backtest-params.n-splits", str(splits), "--backtest-params.n-periods", "3"]
        seconds = harness.timed(functools.partial(run, [program, "eval", *given, *steps]))[0]
        run([program, "export-metrics", result, "--output-file", "scores.csv"])
        found = pd.read_csv(folder / "scores.csv").iloc[0]
        rows.append([splits, harness.duration(seconds), *(f"{found[name]:.3g}" for name in names)])
    return [
        "## In Chap",
        "`chap eval examples/chap` on Laos, with splits a month apart and three months ahead. "
        "Seven splits are Chap's default; the run with two finds its programs compiled. These are "
        "Chap's own scores, over the last months of 2010, when Laos had its largest epidemic in "
        "these data. A coverage below 0.8 and 0.5 means that the intervals were too narrow.",
        harness.table(["splits", "time", *(f"`{name}`" for name in names)], rows),
    ]


def main():
    chosen = harness.arguments(__doc__)
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    with tempfile.TemporaryDirectory() as folder:
        in_chap = chap(Path(folder)) if "CHAP" in os.environ else []
    credit = (
        "Data: DHIS2's climate-health-data, from OpenDengue (CC BY 4.0), ERA5-Land and WorldPop."
    )
    harness.publish("Districts", [*scores(), *speed(), *in_chap, credit], chosen.write)


if __name__ == "__main__":
    main()
