"""Gradients against the genetic algorithm: Table 2 of Wijaya, Götz and Soewono, and a larger case.

By default the GA runs 100 and 1,000 generations at step 0.1, and 100 at step 0.01. --full runs
all five lengths at both steps, which takes about half an hour.
"""

import dataclasses
import warnings
from functools import partial

import harness
import numpy as np
import pandas as pd
from harness import duration, timed
from matplotlib import pyplot
from peers import scipy_total
from scipy.optimize import differential_evolution

import mosquitojax as mj
from mosquitojax.studies.recovery import FREE, START

GENERATIONS = (100, 1000, 2000, 5000, 10_000)
PAPER_SECONDS = {
    ("LS", 0.1): (17, 125, 323, 901, 1987),
    ("MLE", 0.1): (191, 295, 692, 1443, 3403),
    ("LS", 0.01): (185, 1367, 3715, 10_101, 27_456),
    ("MLE", 0.01): (2921, 3229, 7942, 19_534, 48_047),
}
LIKELIHOODS = {"LS": "least_squares", "MLE": "gaussian"}
SEEDS, NEAR = 3, 1e-3
MODEL = mj.models.IndoorOutdoor().replace(START)


def distance(found, optimum):
    return float(np.max(np.abs(np.asarray(list(found)) - list(optimum.params.values()))))


def scipy_evolution(data, seed, **options):
    days, total = data.index.to_numpy(), data.to_numpy()
    return differential_evolution(
        lambda x: np.sum((scipy_total(x, days) - total) ** 2),
        list(FREE.values()),
        rng=seed,
        polish=False,
        **options,
    )


def table_two(full):
    runs = []
    for (name, step), paper in PAPER_SECONDS.items():
        data = mj.studies.recovery_data(step)
        options = {"free": FREE, "likelihood": LIKELIHOODS[name]}
        optimum = mj.fit(MODEL, data, starts=8, **options)
        lengths = GENERATIONS if full else GENERATIONS[: 2 if step == 0.1 else 1]
        methods = {"gradient": "gradient", "Adam": "adam"}
        methods |= {f"GA, {n:,}": mj.GeneticAlgorithm(generations=n) for n in lengths}
        reported = {f"GA, {n:,}": t for n, t in zip(GENERATIONS, paper, strict=True)}
        for method in ("gradient", "adam", mj.GeneticAlgorithm(generations=1)):
            mj.fit(MODEL, data, method=method, **options)
        for seed in range(SEEDS):
            case = {"cost": name, "step": step, "seed": seed}
            for label, method in methods.items():
                seconds, fit = timed(
                    partial(mj.fit, MODEL, data, method=method, seed=seed, **options)
                )
                measures = seconds, fit.solves, distance(fit.params.values(), optimum)
                runs.append(case | row(label, *measures) | {"paper": reported.get(label)})
            # With one series the two costs have one minimiser, so SciPy's runs serve for both.
            if name == "LS":
                seconds, found = timed(partial(scipy_evolution, data, seed))
                runs.append(case | row("SciPy DE", seconds, found.nfev, distance(found.x, optimum)))
    return pd.DataFrame(runs)


def row(method, seconds, solves, distance):
    return {"method": method, "seconds": seconds, "solves": solves, "distance": distance}


def time_to_near(seeds=7):
    """Seconds until each population method first has a best member near the optimum."""
    data = mj.studies.recovery_data()
    optimum, ours, theirs = mj.fit(MODEL, data, free=FREE), [], []

    def ga(seed, generations):
        return mj.fit(MODEL, data, free=FREE, method="ga", seed=seed, iterations=generations)

    def is_near(intermediate_result):
        return distance(intermediate_result.x, optimum) < NEAR

    for seed in range(seeds):
        enough = (n for n in range(1, 60) if distance(ga(seed, n).params.values(), optimum) < NEAR)
        generations = next(enough, None)
        ours.append(harness.warm(partial(ga, seed, generations), 3) if generations else np.inf)
        seconds, found = timed(partial(scipy_evolution, data, seed, tol=1e-6, callback=is_near))
        theirs.append(seconds if is_near(found) else np.inf)
    return np.array(ours), np.array(theirs)


def larger_case():
    truth, days = mj.models.IndoorOutdoor(), np.arange(152.0)
    free = FREE | {"egg_laying.mean": (3, 6), "hatching_in": (0.1, 0.6), "hatching_out": (0.1, 0.6)}
    free |= {"crowding_in": (0.001, 0.02), "crowding_out": (0.001, 0.02), "adult_death": (0.1, 0.8)}
    truth = truth.replace({"egg_laying.mean": 4})
    data = mj.simulate(truth, days).to_frame()[list(truth.states)]
    data += np.random.default_rng(0).normal(0, 10**0.5, data.shape)
    methods = {"gradient": "gradient", "L-BFGS": "lbfgs", "Adam": "adam"}
    methods |= {"GA, 200": "ga", "GA, 1,000": mj.GeneticAlgorithm(generations=1000)}
    methods["SciPy DE, compiled model"] = "differential_evolution"
    return mj.compare_methods(truth, data, free=free, methods=methods, seeds=SEEDS)


def draw(runs, larger, path):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    shown = runs[(runs["cost"] == "LS") & (runs["step"] == 0.1)]
    mj.plot(dataclasses.replace(larger, runs=shown), ax=left)
    mj.plot(larger, ax=right)
    left.set_title("2 parameters, 1,511 points", loc="left")
    right.set_title("8 parameters, 5 series", loc="left")
    figure.savefig(path, dpi=110)


def medians(runs, keys):
    rows = []
    for key, group in runs.groupby(keys, sort=False):
        seconds, solves, middle = group[["seconds", "solves", "distance"]].median()
        cells = [
            duration(seconds),
            f"{solves:,.0f}",
            f"{middle:.0e}",
            f"{group['distance'].max():.0e}",
        ]
        if "paper" in group:
            cells.append(f"{group['paper'].max():,.0f} s" if group["paper"].notna().any() else "")
        rows.append([*key, *cells])
    return rows


def main():
    chosen = harness.arguments(__doc__, full="all five lengths of the GA at both steps")
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    runs, (ours, theirs), larger = table_two(chosen.full), time_to_near(), larger_case()
    draw(runs, larger, harness.figure_path("methods", chosen.write))
    ratio = np.median(theirs) / np.median(ours)
    measures = ["time", "solves", "distance", "worst distance"]
    parts = [
        "## The recovery experiment",
        f"Medians of {SEEDS} seeds, warm, for the whole `mj.fit` call. The distance is the largest "
        "of any parameter from the optimum. The gradient method and Adam start at (1, 0.2) and "
        "take derivatives in each solve. The GA's number is its generations, of 32 members. SciPy "
        "DE is `differential_evolution` on `odeint`, with its default stopping rule and no polish. "
        "The paper's times are for its own GA, **on other hardware** (a 2.6 GHz computer, Python "
        "2.7). `--full` adds the GA's longer runs, up to 10,000 generations.",
        harness.table(
            ["cost", "step", "method", *measures, "paper"],
            medians(runs, ["cost", "step", "method"]),
        ),
        "A distance of 0.2 is a second, poorer optimum, at an indoor share of 0.6.",
        "## Time to come within 0.001",
        f"Over {len(ours)} seeds at step 0.1, each stopped at the first generation that is near "
        f"enough, the GA takes a median of {duration(np.median(ours))} and SciPy's differential "
        f"evolution {duration(np.median(theirs))}. The GA is **{ratio:.1f} times as fast**. The "
        f"GA never came that near in {np.isinf(ours).sum()} runs, and SciPy in "
        f"{np.isinf(theirs).sum()}.",
        "## Eight parameters and five series",
        "Every stage is counted daily with noise of variance 10, and fitted with the full "
        "covariance. This is one call of `mj.compare_methods`, so each seed gives all methods the "
        "same random start.",
        harness.table(["method", *measures], medians(larger.runs, ["method"])),
        "![Distance from the optimum against time](../figures/methods.png)",
    ]
    harness.publish("Gradients against the genetic algorithm", parts, chosen.write)


if __name__ == "__main__":
    main()
