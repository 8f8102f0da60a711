"""`mosquitojax forecast`."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.data import DataOptions
from mosquitojax.cli.options.groups import DataFile, Seed, option, ranges
from mosquitojax.cli.options.model import ModelOptions, with_model
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.treatments import TreatmentOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError, warn

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.forecasting import Forecast, Forecasts

_FOR_AN_UPDATE = ("file", "update", "threshold", "season_start", "samples", "location", "target")


@dataclasses.dataclass
class ForecastOptions:
    """What is forecast, and how."""

    file: DataFile
    horizon: Annotated[
        int, typer.Option(min=1, help="How many reporting periods, such as weeks, to forecast.")
    ] = 12
    population: Annotated[
        str | None,
        option("NUMBER|COLUMN", "The number of people that the cases come from, or its column."),
    ] = None
    weather_column: Annotated[
        list[str] | None,
        option("COLUMN", "With --by, a column of weather to learn from. May be repeated."),
    ] = None
    update: Annotated[
        bool,
        typer.Option("--update", help="MODEL is a saved forecast: take in FILE without refitting."),
    ] = False
    backtest_from: Annotated[
        str | None,
        option(
            "DATE",
            "Learn from the data before this date, forecast from every later period, and "
            "score the forecasts.",
        ),
    ] = None
    threshold: Annotated[
        float | None, typer.Option(help="Give the chance of a report above this.")
    ] = None
    season_start: Annotated[
        str | None, option("DATE", "Count the season's total and peak from this date.")
    ] = None
    observe: Annotated[str | None, option("NAME", "The state or output that the data count.")] = (
        None
    )
    drift: Annotated[str | None, option("NAME", "The parameter that drifts.")] = None
    free: Annotated[
        list[str] | None,
        option(
            "NAME=LOW:HIGH", "A parameter to fit, in place of the model's rates. May be repeated."
        ),
    ] = None
    prior: Annotated[
        list[str] | None,
        option("NAME=LOW:HIGH", "Likewise, with the range that you are 95% sure of."),
    ] = None
    harmonics: Annotated[int, typer.Option(min=0, help="Harmonics of the annual cycle.")] = 2
    imports: Annotated[bool, typer.Option(help="Fit a steady arrival from outside.")] = True
    paths: Annotated[int, typer.Option(min=100, help="How many sample paths.")] = 2000
    samples: Annotated[int, typer.Option(min=0, help="Paths to write beside the quantiles.")] = 0
    location: Annotated[str | None, option("NAME", "A single place's name in forecast.csv.")] = None
    target: Annotated[str | None, option("NAME", "The hub's name for what is counted.")] = None

    def __post_init__(self) -> None:
        if self.backtest_from is not None and (self.threshold, self.season_start) != (None, None):
            raise MosquitoJaxError(
                "--threshold and --season-start belong to one forecast, so they cannot go with "
                "--backtest-from."
            )
        if self.samples and (self.backtest_from is not None or self.samples > self.paths):
            raise MosquitoJaxError("--samples is at most --paths, and is not for a backtest.")
        changed = [f.name for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]
        if self.update and (fixed := [name for name in changed if name not in _FOR_AN_UPDATE]):
            flag = fixed[0].replace("_", "-")
            raise MosquitoJaxError(f"--update keeps the forecast's own settings: drop --{flag}.")


def forecast(
    source: ModelOptions,
    wanted: ForecastOptions,
    table: DataOptions,
    weather: WeatherOptions,
    applied: TreatmentOptions,
    output: OutputOptions,
    seed: Seed = 0,
) -> None:
    """Forecast the periods after a file of counts, or score past forecasts. --by makes places."""
    from mosquitojax.data.effort import split_effort
    from mosquitojax.forecasting import Forecast

    data = table.read(wanted.file)
    counts = split_effort(data)[0]
    places = list(counts) if counts.ndim > 1 and (table.by or counts.shape[1] > 1) else None
    if places and (wanted.location or wanted.season_start):
        raise MosquitoJaxError("--location and --season-start are for one place.")
    shared: dict[str, Any] = {"reading": data.attrs.get("reading", ()), "seed": seed}
    if wanted.update:
        if source.changes or weather.weather or applied.treatments:
            raise MosquitoJaxError("--update takes no --set, --weather or --treatments.")
        result = _updated(source.saved(), data, bool(places), table, wanted)
    else:
        models, options = _problem(source, wanted, table, weather, applied, places)
        if wanted.backtest_from is not None:
            past = mj.backtest(models, data, start=wanted.backtest_from, seed=seed, **options)
            facts: dict[str, object] = {"scores": past.scores.reset_index().to_dict("records")}
            tables = {"forecast": past.to_frame(**_hub_names(wanted)), "scores": past.scores}
            if hasattr(past, "by_place") and hasattr(past, "status"):
                tables |= {"places": past.by_place, "status": past.status}
            output.deliver("backtest", past, _facts(past) | facts, tables=tables, **shared)
            return
        result = mj.forecast(models, data, seed=seed, **options)
    if isinstance(result, Forecast):
        _deliver_forecast(result, wanted, output, shared)
    else:
        _deliver_places(result, wanted, output, shared)


def _problem(
    source: ModelOptions,
    wanted: ForecastOptions,
    table: DataOptions,
    weather: WeatherOptions,
    applied: TreatmentOptions,
    places: list[Hashable] | None,
) -> tuple[Any, dict[str, Any]]:
    """The model, or one for each place, and the options of `mj.forecast`."""
    from mosquitojax.forecasting.defaults import adjustable_rates

    model, saved = weather.load(source)
    priors = {name: mj.Prior(*ends) for name, ends in ranges(wanted.prior, "--prior").items()}
    free = ranges(wanted.free, "--free") | priors or None
    if free is None and source.settings().keys() & set(adjustable_rates(model, "")):
        free = {}  # A rate that was set by hand is known, and must not be fitted away.
    names = ("horizon", "observe", "drift", "harmonics", "imports", "paths")
    options: dict[str, Any] = {name: getattr(wanted, name) for name in names}
    options |= {"free": free, "control": applied.load(model)}
    if wanted.weather_column:
        if not table.by:
            raise MosquitoJaxError("--weather-column needs --by. For one place, use --weather.")
        options["weather"] = {n: _column(table, wanted, n) for n in wanted.weather_column}

    def among(people: float | None) -> object:
        return with_model(saved, model if people is None else model.replace({"population": people}))

    try:
        people = None if wanted.population is None else float(wanted.population)
    except ValueError:
        found = _column(table, wanted, str(wanted.population)).median()
        if places and table.by:
            if blank := [str(place) for place in places if not found.get(place, 0) > 0]:
                warn(f"With no population, {', '.join(blank)} took the median of the others.")
            found = found.reindex(places).where(lambda known: known > 0)
            return dict(found.fillna(found.median()).map(among)), options
        people = float(found)
    return dict.fromkeys(places, among(people)) if places else among(people), options


def _column(table: DataOptions, wanted: ForecastOptions, name: str) -> Any:
    """Another column of the same rows. Over a period, or several rows, it is averaged."""
    averaged = "mean" if table.per or table.aggregate else None
    plain = dict.fromkeys(("trap", "only", "effort", "blank", "absent", "missing", "dash"))
    own = dataclasses.replace(table, value=[name], aggregate=averaged, **plain)
    return own.read_with_account(wanted.file)[0]


def _updated(
    saved: object,
    data: "pd.Series | pd.DataFrame",
    many: bool,
    table: DataOptions,
    wanted: ForecastOptions,
) -> "Forecast | Forecasts":
    from mosquitojax.forecasting import Forecast, Forecasts

    if isinstance(saved, Forecast):
        return saved.updated(data)
    if not isinstance(saved, Forecasts):
        raise MosquitoJaxError("--update needs a saved forecast.json as MODEL.")
    if not many:
        raise MosquitoJaxError("The saved forecast is of several places. Name their column: --by.")
    return saved.updated(data, weather={n: _column(table, wanted, n) for n in saved.weather})


def _hub_names(wanted: ForecastOptions) -> dict[str, Any]:
    return {name: value for name in ("location", "target") if (value := getattr(wanted, name))}


def _deliver_places(
    result: "Forecasts", wanted: ForecastOptions, output: OutputOptions, shared: dict[str, Any]
) -> None:
    rows = result.to_frame(samples=wanted.samples, target=wanted.target)
    tables = {"forecast": rows, "outlook": result.outlook(), "status": result.status}
    facts = _facts(result) | {
        "reference_date": rows["reference_date"][0],
        "dates": list(result[next(iter(result))].quantiles.index),
        "quantiles": {place: result[place].quantiles.to_dict("list") for place in result},
        "outlook": tables["outlook"].to_dict("index"),
    }
    if wanted.threshold is not None:
        tables["chances"] = result.chance_above(wanted.threshold)
        facts["chance_above"] = tables["chances"].reset_index().to_dict("records")
    output.deliver("forecast", result, facts, tables=tables, **shared)


def _deliver_forecast(
    result: "Forecast", wanted: ForecastOptions, output: OutputOptions, shared: dict[str, Any]
) -> None:
    season = result.season(wanted.season_start)
    spread = season.quantile([0.025, 0.25, 0.5, 0.75, 0.975], interpolation="lower")
    tables = {
        "forecast": result.to_frame(samples=wanted.samples, **_hub_names(wanted)),
        "season": spread.rename_axis("quantile"),
    }
    facts = _facts(result) | {
        "reference_date": result.data.index[-1],
        "dates": list(result.quantiles.index),
        "quantiles": result.quantiles.to_dict("list"),
        "season": spread.to_dict(),
    }
    if wanted.threshold is not None:
        tables["chances"] = result.chance_above(wanted.threshold)
        facts["chance_above"] = tables["chances"].to_dict("list")
    summary = result.summary(threshold=wanted.threshold, season_start=wanted.season_start)
    output.deliver("forecast", result, facts, summary=summary, tables=tables, **shared)


def _facts(result: object) -> dict[str, object]:
    if hasattr(result, "status"):
        return {"status": result.status.to_dict("index")}
    names = ("observe", "drift", "params", "log_likelihood", "converged")
    return {name: getattr(result, name) for name in names}
