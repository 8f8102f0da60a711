"""Does weather explain more than a cosine? San Juan's dengue, and Key West's traps."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import arguments, duration, figure_path, publish, table, timed, warm
from scipy import integrate, interpolate, stats

import mosquitojax as mj
from mosquitojax.core.dates import model_times

SAN_JUAN_TEST, KEY_WEST_TEST = "2009-04-30", "2017-01-01"
KEY_WEST_WEATHER = "weather/key-west_temp_avgminmax.xlsx"
FACTORS = {"TAVG": "mean temperature", "TDTR": "daily range", "PRCP": "rain"}


def r_squared(observed, predicted):
    return 1 - ((observed - predicted) ** 2).sum() / ((observed - observed.mean()) ** 2).sum()


def predicted(model, origin, dates, observe):
    run = mj.simulate(model, model_times(dates, origin, model.time_unit))
    return pd.Series(np.asarray(run[observe]), dates)


def san_juan():
    cases = mj.datasets.load("san-juan")
    weather = mj.datasets.load("san-juan-weather").loc["1989":, list(FACTORS)]
    training = cases.index < SAN_JUAN_TEST
    fit = mj.studies.fit_seasonality(cases[training], population=2.4e6)
    link = mj.studies.link_weather(fit, weather, smoothing=4, fill="climatology")
    rows = [
        [f"{period:.1f}", *(f"{w:+.2f} at {lag}" for w, lag in zip(*pair, strict=True)), f"{r:.2f}"]
        for period, *pair, r in zip(
            link.match.index, link.weights.to_numpy(), link.lags.to_numpy(), link.match, strict=True
        )
    ]
    scores = []
    for name, model in {"fitted cosines": fit.model, "rebuilt from weather": link.model}.items():
        guess = predicted(model, fit.origin, cases.index, "infectious")
        parts = (r_squared(cases[part], guess[part]) for part in (training, ~training))
        scores.append([name, *(f"{score:.2f}" for score in parts)])
    return link, [
        "## San Juan: transmission rebuilt from weather",
        "`fit_seasonality` on the training seasons, then `link_weather` with four weeks of "
        "smoothing. Each cell is a weight and its lag in weeks.",
        table(["cycle, weeks", *FACTORS.values(), "correlation"], rows),
        "R² of weekly cases, from one run of `DengueIR` that is never corrected by data. Below 0 "
        "is worse than the mean of those weeks.",
        table(["transmission", "training seasons", "test seasons"], scores),
    ]


def driven_fit(traps, start, response, free):
    """Egg laying as a response to lagged, smoothed temperature, from the cosine fit's state."""
    free = free | {"weather.lag": (0, 60), "weather.smoothing": (1, 90)}
    return mj.fit(
        start.replace({"egg_laying": response}),
        traps,
        observe="adults",
        free={f"egg_laying.{path}": bounds for path, bounds in free.items()},
        likelihood="negative_binomial",
        scale=True,
        solver=mj.solvers.Adaptive(rtol=1e-6),
    )


def estimates(fit):
    shown = {name: value for name, value in fit.params.items() if name.startswith("egg_laying.")}
    return ", ".join(f"{name.split('.')[-1]} {value:.3g}" for name, value in shown.items())


def key_west(heat):
    traps = mj.datasets.load("key-west", missing=0).dropna()
    training, held_out = traps[traps.index < KEY_WEST_TEST], traps[traps.index >= KEY_WEST_TEST]
    cosine = mj.studies.fit_abundance(training)
    weather = mj.Measured(heat, lag=5, smoothing=14, fill="climatology")
    responses = {
        "log-linear": (
            mj.LogLinear(weather, 3.0, 0.1, heat.mean()),
            {"scale": (0.3, 30), "slope": (0, 1)},
        ),
        "Brière": (
            mj.Briere(weather, 4e-3, 14.58, 34.61),
            {"scale": (1e-4, 0.1), "minimum": (0, 22), "maximum": (29, 45)},
        ),
    }
    fits = {"cosine": cosine}
    fits |= {name: driven_fit(training, cosine.model, *each) for name, each in responses.items()}
    rows, logs = [], {}
    for name, fit in fits.items():
        mean = fit.params["scale"] * predicted(fit.model, fit.origin, held_out.index, "adults")
        size = fit.params["dispersion"]
        logs[name] = stats.nbinom.logpmf(held_out, size, size / (size + mean)).mean()
        measures = fit.r_squared, r_squared(held_out, mean), logs[name]
        rows.append(
            [name, estimates(fit), f"{fit.aic:,.1f}", *(f"{value:.3f}" for value in measures)]
        )
    header = ["egg laying", "estimates", "AIC", "R², training", "R², held out"]
    return [
        "## Key West: temperature against a cosine",
        f"`IndoorOutdoor` fitted to weekly trap counts before {KEY_WEST_TEST[:4]} (zeros read as "
        f"missing), and run on through the {len(held_out)} later weeks. Egg laying is a yearly "
        "cosine, or a response to the measured daily temperature, with a lag of up to 60 days and "
        "a moving mean of 1 to 90. The log-linear slope is kept at 0 or more: a negative one at "
        "the longest lag merely imitates the cosine.",
        table([*header, "log score, held out"], rows),
        f"On the held-out years, {max(logs, key=logs.get)} egg laying has the best log score.",
    ]


def speed():
    heat = mj.datasets.load("san-juan-weather")["TAVG"].loc["2000":"2010"].interpolate()
    response = mj.LogLinear(mj.Measured(heat), 3.0, 0.1, 27.0)
    model, days = mj.models.IndoorOutdoor(egg_laying=response).anchored(None), np.arange(3651.0)
    curve = interpolate.PchipInterpolator((heat.index - heat.index[0]).days, heat)

    def rates(x, t):
        eggs = 3 * np.exp(0.1 * (curve(t) - 27)) * x[4]
        indoors = 0.3 * x[0] - (0.1 + 0.004 * x[2]) * x[2]
        outdoors = 0.2 * x[1] - (0.06 + 0.0026 * x[3]) * x[3]
        adults = 0.08 * x[2] + 0.05 * x[3] - 0.4 * x[4]
        return [0.4 * eggs - 0.32 * x[0], 0.6 * eggs - 0.21 * x[1], indoors, outdoors, adults]

    def ours():
        return np.asarray(mj.simulate(model, days).values)

    def odeint(tolerance):
        return integrate.odeint(rates, model.initial_state, days, rtol=tolerance, atol=tolerance)

    exact, (cold, found), (peer, theirs) = odeint(1e-12), timed(ours), timed(lambda: odeint(1e-8))
    ours_error, their_error = (f"{np.abs(x / exact - 1).max():.0e}" for x in (found, theirs))
    rows = [
        ["`mj.simulate`", duration(cold), duration(warm(ours)), ours_error],
        ["SciPy `odeint` on `PchipInterpolator`", duration(peer), duration(peer), their_error],
    ]
    return [
        "## Speed",
        "Ten years of `IndoorOutdoor` under daily temperature, both at a tolerance of 1e-8.",
        table(["", "first call", "later calls", "largest relative error"], rows),
    ]


def draw(link, curve, write):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from mosquitojax.reporting.plots.style import STYLE
    from mosquitojax.reporting.plots.weather import PLOTS

    with rc_context(STYLE):
        figure = Figure(figsize=(11, 4), dpi=90)
        left, right = figure.subplots(1, 2, width_ratios=[2, 3])
        PLOTS[type(curve)]["curve"](curve, left)
        PLOTS[type(link)]["rate"](link, right)
        figure.savefig(figure_path("weather", write))


def main():
    write = arguments(__doc__).write
    warnings.simplefilter("always", mj.MosquitoJaxWarning)
    curve, (link, linked) = mj.studies.thermal_curve(), san_juan()
    draw(link, curve, write)
    parts = ["![R0 against temperature, and San Juan's transmission](../figures/weather.png)"]
    parts += ["## ThermalDengue", " ".join(curve.summary().findings), *linked]
    file = Path(os.environ.get("MOSQUITOJAX_DATA", "")) / KEY_WEST_WEATHER
    if file.exists():
        parts += key_west(mj.read_series(file, "avg", sheet="MAIN"))
    else:
        parts.append(f"Key West was left out: MOSQUITOJAX_DATA holds no {KEY_WEST_WEATHER}.")
    publish("Weather", [*parts, *speed()], write)


if __name__ == "__main__":
    main()
