"""Score the default forecast on the test seasons of San Juan and Iquitos, and on other series."""

import os
import warnings
from pathlib import Path

import simple_filter
from harness import arguments, duration, figure_path, peak_megabytes, publish, table, timed

import mosquitojax as mj

HORIZONS = [1, 4, 12]
METHODS = ["model", "persistence", "climatology", "autoregression"]
# The population, and the first week of the 2015 Dengue Forecasting Project's test seasons.
CITIES = {"San Juan": (2.4e6, "2009-04-30"), "Iquitos": (4e5, "2009-07-01")}
# Ray et al. (2017), mean log scores over horizons 1 to 52 on San Juan's test seasons.
PUBLISHED = {"kernel conditional density": -5.019, "HHH4": -5.369, "SARIMA": -5.456}
OTHERS = {
    "Fortaleza": (2.6e6, "infodengue_fortaleza.csv", {"value": "casos", "time": "data_iniSE"}),
    "Singapore": (
        5.6e6,
        "singapore_weekly_bulletin.csv",
        {"where": {"disease": "Dengue Fever"}},
    ),
    "Sri Lanka": (
        21e6,
        "opendengue_National_extract_SEARO_V1_3.zip",
        {
            "value": "dengue_total",
            "time": "calendar_start_date",
            "where": {"adm_0_name": "SRI LANKA", "T_res": "Week"},
        },
    ),
}


def city_backtest(city, same_targets=True, **options):
    population, start = CITIES[city]
    data = mj.datasets.load(city.lower().replace(" ", "-"))
    model = mj.models.DengueIR(population=population)
    return mj.backtest(model, data, start=start, horizon=52, same_targets=same_targets, **options)


def score_row(name, scores):
    return [
        name,
        *(f"{scores['wis'][h]:.2f}" for h in HORIZONS),
        f"{scores['absolute_error'][4]:.2f}",
        " / ".join(f"{scores['coverage_95'][h]:.1%}" for h in HORIZONS),
        f"{scores['log_score'].mean():.3f}",
    ]


def weeks(count):
    return f"{count} week{'s' if count > 1 else ''}"


def listed(items):
    *rest, last = map(str, items)
    return f"{', '.join(rest)} and {last}" if rest else last


def verdict(result):
    wis = result.scores["wis"].unstack("method").loc[HORIZONS]
    losses = [
        f"{method} at {weeks(h)} ({wis['model'][h]:.2f} against {wis[method][h]:.2f})"
        for method in METHODS[1:]
        for h in HORIZONS
        if wis["model"][h] >= wis[method][h]
    ]
    outcome = f"loses to {listed(losses)}" if losses else "beats all three baselines"
    return (
        f"At 1, 4 and 12 weeks the model {outcome}. Over all 52 horizons its 95% intervals hold "
        f"{result.calibration['model'][0.95]:.1%} of the counts."
    )


def simple_row(wis, logs):
    return ["simple filter", *(f"{wis[h - 1]:.2f}" for h in HORIZONS), "", "", f"{logs.mean():.3f}"]


def against_peers(result, simple):
    wis, logs = result.scores["wis"]["model"], result.scores["log_score"]["model"].mean()
    wins = [f"WIS at {weeks(h)}" for h in HORIZONS if simple[0][h - 1] < wis[h]]
    if simple[1].mean() > logs:
        wins.append("the log score")
    published = listed(f"{score} for {name}" for name, score in PUBLISHED.items())
    return [
        "The simple filter (`benchmarks/simple_filter.py`) is a small extended Kalman filter for "
        "`DengueIR`, scored on the same weeks. It has one harmonic, nine unknowns and no drift in "
        "reporting, and is set up for San Juan alone. It beats the model on "
        f"{listed(wins or ['nothing'])}.",
        f"Ray et al. (2017) publish log scores of {published}. They too forecast every test week "
        "at every horizon, but their protocol may differ from ours in other ways.",
    ]


def scores_table(result, extra_rows=()):
    header = ["method", *(f"WIS, {h} wk" for h in HORIZONS), "absolute error, 4 wk"]
    header += ["95% coverage, 1 / 4 / 12 wk", "log score, 1 to 52 wk"]
    rows = [score_row(method, result.scores.loc[method]) for method in METHODS]
    return [table(header, [*rows, *extra_rows]), verdict(result)]


def other_series():
    """Each series that is at hand, trained on its first five years."""
    folder = Path(os.environ.get("MOSQUITOJAX_DATA", "")) / "published"
    for name, (population, file, options) in OTHERS.items():
        if (folder / file).exists():
            data = mj.read_series(folder / file, **options)
            yield name, mj.models.DengueIR(population=population), data, {}
    traps = mj.datasets.load("key-west", missing=0)
    yield "Key West traps", mj.models.IndoorOutdoor(), traps, {"observe": "adults"}


def other_rows():
    for name, model, data, options in other_series():
        result = mj.backtest(model, data, start=data.index[260], paths=500, **options)
        wis = result.scores["wis"].unstack("method")
        ratios = wis["model"] / wis[METHODS[1:]].min(axis=1)
        covered = f"{result.calibration['model'][0.95]:.0%}"
        yield [name, type(model).__name__, *(f"{ratios[h]:.2f}" for h in HORIZONS), covered]


def draw(result, write):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from mosquitojax.reporting.plots.style import STYLE

    with rc_context(STYLE):
        figure = Figure(figsize=(11, 7.5), dpi=90)
        axes = figure.subplot_mosaic([["rolling", "rolling"], ["scores", "calibration"]])
        for kind, ax in axes.items():
            mj.plot(result, kind, ax=ax)
        figure.savefig(figure_path("forecasts", write))


def main():
    write = arguments(__doc__).write
    warnings.simplefilter("always", mj.MosquitoJaxWarning)
    cold, san_juan = timed(lambda: city_backtest("San Juan"))
    second, iquitos = timed(lambda: city_backtest("Iquitos"))
    model, training = mj.models.DengueIR(population=2.4e6), san_juan.data.iloc[:988]
    warm = timed(lambda: mj.forecast(model, training, horizon=52))[0]
    closed = score_row(
        "model, no imports", city_backtest("Iquitos", imports=False).scores.loc["model"]
    )
    from_start = city_backtest("San Juan", same_targets=False)
    memory, others = peak_megabytes(), list(other_rows())
    simple = simple_filter.backtest(san_juan.data.to_numpy(), 2.4e6, len(training), 52)
    draw(san_juan, write)
    parts = [
        "`mj.backtest(DengueIR(population=N), cases, start=..., horizon=52, same_targets=True)`, "
        "with the default model. Parameters come from the training seasons of the 2015 Dengue "
        "Forecasting Project, and each of the 208 weeks of its four test seasons is forecast at "
        "every horizon. WIS is the weighted interval score (lower is better). The log score is the "
        "log probability of the exact count (higher is better), averaged over weeks and horizons.",
        "The defaults are tuned on held-out years of the training seasons and of the other series "
        "below. The test scores were visible during that tuning, so they are not wholly blind.",
        "## San Juan",
        *scores_table(san_juan, [simple_row(*simple[True])]),
        *against_peers(san_juan, simple[True]),
        "![Backtest on San Juan](../figures/forecasts.png)",
        "## Iquitos",
        *scores_table(iquitos, [closed]),
        "## Origins in the test seasons only",
        "Without `same_targets`, as on the command line, no forecast starts before the test "
        "seasons. A horizon of h weeks then leaves out their first h weeks. San Juan's had few "
        "cases and were easy to forecast, so without them its scores, below, are worse. They "
        "cannot be set beside the published ones.",
        *scores_table(from_start, [simple_row(*simple[False])]),
        "## Other series",
        "The model's WIS over that of the best baseline at each horizon; below 1 is a win. Each "
        "series trains on its first 260 values. These series, and the training seasons above, "
        "were used to choose the defaults, so this table is no independent test.",
        table(["series", "model", *(f"{h} wk" for h in HORIZONS), "95% coverage"], others),
        "## Time and memory",
        f"San Juan's backtest (a fit, then 260 origins of 2,000 paths over 52 weeks) takes "
        f"{duration(cold)} with compilation, and Iquitos's after it {duration(second)}. One "
        f"forecast from 988 weeks, fit included, then takes {duration(warm)}. Memory peaks at "
        f"{memory:,.0f} MB.",
    ]
    publish("Forecasts", parts, write)


if __name__ == "__main__":
    main()
