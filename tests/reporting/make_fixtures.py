"""Save a small result of every kind, from made-up data, into the current format's folder.

Those files stand for what users have on their disks, so one that exists in any format is never
written again.
"""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mosquitojax as mj
from mosquitojax.reporting.saving import FORMAT_VERSION

FOLDER = Path(__file__).parent / f"format_{FORMAT_VERSION}"
WEEKS = pd.date_range("2021-01-03", periods=60, freq="W", name="date")
YEARLY = np.cos(2 * np.pi * np.arange(len(WEEKS)) / 52)
HEAT = pd.Series(26 + 3 * YEARLY, WEEKS, name="temperature").round(1)
CASES = pd.Series(np.random.default_rng(0).poisson(40 + 20 * YEARLY), WEEKS, name="cases")
MOSQUITOES, LIFE = mj.models.IndoorOutdoor(), mj.models.LifeCycle()
FITTING = {"observe": "adults", "free": {"adult_death": (0.1, 1)}, "likelihood": "poisson"}
RANGES = {"egg_laying": (2, 9), "mated_death": (0.02, 0.1)}
OUTPUT = {"unmated": 1, "mated": 90}
ADULTS = mj.LinearCost({"adults": 1})


def traps():
    expected = mj.simulate(MOSQUITOES, 7 * np.arange(12))["adults"]
    return pd.Series(np.random.default_rng(0).poisson(expected), WEEKS[:12], name="females")


@functools.cache
def fit():
    return mj.fit(MOSQUITOES, traps(), **FITTING)


def models():
    weather = mj.Measured(HEAT, lag=3, fill="mean")
    driven = mj.models.IndoorOutdoor(
        egg_laying=mj.Briere(weather, 4e-3, 14, 35),
        hatching_in=mj.Quadratic(weather, -2e-3, 13, 38),
        adult_death=mj.LogLinear(weather, 0.4, 0.02, reference=26),
    )
    published = [getattr(mj.models, name)() for name in mj.models.__all__]
    return [*published, driven.anchored("2021-02-01")]


def plan():
    schedule = mj.Pulses(horizon=4, every=2)
    return mj.optimal_control(fit(), schedule, cost=ADULTS, constraints=mj.Budget(1), draws=3)


def front():
    limit, schedule = mj.Limit("total", 9, start=3), mj.Piecewise(4, 2)
    return mj.pareto_front(
        LIFE, [1, 9.3], limit=limit, schedule=schedule, bounds={"removal": (0, 2)}
    )


def feedback_plan():
    limit = mj.Limit("total", 9.65, start=0.5)
    return mj.search_gains(LIFE, OUTPUT, horizon=1, constraints=limit, iterations=20)


def predicted(function, **options):
    model = mj.models.DengueIR(population=1e5, transmission=1.6e-4)
    return function(model, CASES, horizon=2, harmonics=0, paths=100, **options)


def link():
    model = mj.models.DengueIR(transmission=mj.Seasonal(1.6e-4, 3e-5, 52, phase=0.5))
    return mj.studies.link_weather(model, {"temperature": HEAT}, max_lag=5)


def swept(over):
    return mj.sweep(mj.reproduction_number, LIFE, over)


def drifting():
    sprays = mj.Treatments({"aerosol": {WEEKS[4]: 0.5}})
    options = FITTING | {"free": {"adult_death": mj.Prior(0.2, 0.8)}}
    return mj.fit(MOSQUITOES, traps(), **options, control=sprays, drift="egg_laying")


def joint():
    sites = pd.DataFrame({name: traps() + more for more, name in enumerate("ABC")})
    sprays = {"A": mj.Treatments({"aerosol": {WEEKS[4]: 0.5}})}
    return mj.fit_together(
        MOSQUITOES, sites, **FITTING, scale=True, varying=["scale"], control=sprays
    )


def of_places(function, **options):
    model, places = mj.models.DengueIR(population=1e5), pd.DataFrame({"A": CASES, "B": 2 * CASES})
    return function(model, places[:24], horizon=2, harmonics=0, paths=100, **options)


MAKERS = {
    "models": models,
    "simulation": lambda: mj.simulate(MOSQUITOES, range(8), {"aerosol": 0.1}),
    "spectrum": lambda: mj.spectrum(CASES, leading=1),
    "fit": fit,
    "profiles": lambda: fit().profiles(),
    "fits": lambda: mj.fit_each(MOSQUITOES, traps().to_frame(), **FITTING),
    "comparison": lambda: mj.compare_methods(
        MOSQUITOES, traps(), methods=["gradient"], seeds=1, **FITTING
    ),
    "persistence": lambda: mj.persistence(LIFE),
    "elasticities": lambda: mj.elasticities(LIFE),
    "equilibria": lambda: mj.equilibria(LIFE),
    "equilibrium": lambda: mj.equilibria(LIFE)[-1],
    "diagram": lambda: mj.continuation(LIFE, "egg_laying", (0.05, 0.2)),
    "orbit": lambda: mj.periodic_orbit(MOSQUITOES),
    "plan": plan,
    "linearization": lambda: mj.feedback_linearization(LIFE, OUTPUT),
    "feedback_plan": feedback_plan,
    "front": front,
    "sweep": lambda: swept({"egg_laying": [2, 6.353, 9], "mated_death": [0.0319, 0.1]}),
    "sensitivity": lambda: mj.prcc(swept(mj.latin_hypercube(RANGES, 20))),
    "forecast": lambda: predicted(mj.forecast),
    "backtest": lambda: predicted(mj.backtest, start=WEEKS[-4]),
    "schemes": lambda: mj.studies.compare_schemes(
        CASES[:30], 1e5, harmonics=1, held_out=4, window=3, starts=1
    ),
    "thermal_curve": lambda: mj.studies.thermal_curve(temperatures=np.arange(15, 38, 2)),
    "weather_link": link,
    "treated_models": lambda: [
        mj.models.SterileMales(egg_laying=mj.Steps([30], [10, 5])),
        mj.models.Wolbachia(capacity=mj.Spline([0, 50, 100], [5e4, 6e4, 4e4])),
        mj.models.AedesDengue(),
    ],
    "critical_dose": lambda: mj.critical_dose(LIFE, "removal"),
    "drifting_fit": drifting,
    "joint_fit": joint,
    "posterior": lambda: fit().sample(20, 2, warmup=20),
    "forecasts": lambda: of_places(mj.forecast),
    "backtests": lambda: of_places(mj.backtest, start=WEEKS[21]),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)  # The data are too few on purpose.
    for name, make in MAKERS.items():
        if not any(FOLDER.parent.glob(f"format_*/{name}.json")):
            mj.save(make(), path := FOLDER / f"{name}.json")
            print(f"{path.name}: {path.stat().st_size:,} bytes", flush=True)
