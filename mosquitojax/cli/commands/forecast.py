"""`mosquitojax forecast`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mosquitojax as mj
from mosquitojax.cli.options.data import DataOptions
from mosquitojax.cli.options.groups import DataFile, Population, Seed, option, ranges
from mosquitojax.cli.options.model import ModelOptions, with_model
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError

if TYPE_CHECKING:
    from mosquitojax.forecasting import Backtest, Forecast


@dataclasses.dataclass
class ForecastOptions:
    """What is forecast, and how."""

    file: DataFile
    horizon: Annotated[
        int, typer.Option(min=1, help="How many reporting periods, such as weeks, to forecast.")
    ] = 12
    population: Population = None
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
    harmonics: Annotated[int, typer.Option(min=0, help="Harmonics of the annual cycle.")] = 2
    imports: Annotated[bool, typer.Option(help="Fit a steady arrival from outside.")] = True
    paths: Annotated[int, typer.Option(min=100, help="How many sample paths.")] = 2000

    def __post_init__(self) -> None:
        if self.backtest_from is not None and (self.threshold, self.season_start) != (None, None):
            raise MosquitoJaxError(
                "--threshold and --season-start belong to one forecast, so they cannot go with "
                "--backtest-from."
            )


def forecast(
    source: ModelOptions,
    wanted: ForecastOptions,
    table: DataOptions,
    weather: WeatherOptions,
    output: OutputOptions,
    seed: Seed = 0,
) -> None:
    """Forecast the periods after a file of counts, or score past forecasts."""
    from mosquitojax.forecasting.defaults import adjustable_rates

    data = table.read(wanted.file)
    model, saved = weather.load(source)
    if wanted.population is not None:
        model = model.replace({"population": wanted.population})
    free = ranges(wanted.free, "--free") or None
    if free is None and source.settings().keys() & set(adjustable_rates(model, "")):
        free = {}  # A rate that was set by hand is known, and must not be fitted away.
    held = with_model(saved, model)
    names = ("horizon", "observe", "drift", "harmonics", "imports", "paths")
    options: dict[str, Any] = {name: getattr(wanted, name) for name in names}
    options |= {"free": free, "seed": seed}
    shared: dict[str, Any] = {"reading": data.attrs.get("reading", ()), "seed": seed}
    if wanted.backtest_from is None:
        _deliver_forecast(mj.forecast(held, data, **options), wanted, output, shared)
        return
    result = mj.backtest(held, data, start=wanted.backtest_from, **options)
    facts = _facts(result) | {"scores": result.scores.reset_index().to_dict("records")}
    tables = {"forecast": result.to_frame(), "scores": result.scores}
    output.deliver("backtest", result, facts, tables=tables, **shared)


def _deliver_forecast(
    result: "Forecast", wanted: ForecastOptions, output: OutputOptions, shared: dict[str, Any]
) -> None:
    season = result.season(wanted.season_start)
    spread = season.quantile([0.025, 0.25, 0.5, 0.75, 0.975], interpolation="lower")
    tables = {"forecast": result.to_frame(), "season": spread.rename_axis("quantile")}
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


def _facts(result: "Forecast | Backtest") -> dict[str, object]:
    names = ("observe", "drift", "params", "log_likelihood", "converged")
    return {name: getattr(result, name) for name in names}
