"""`mosquitojax fit`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import mosquitojax as mj
from mosquitojax.cli.options.data import DataOptions
from mosquitojax.cli.options.groups import DataFile, Population, Seed, option, ranges
from mosquitojax.cli.options.model import ModelOptions
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.estimation.result import Fit, IntervalMethod

_INTERVALS = ("wald", "profile", "bootstrap")


@dataclasses.dataclass
class FitOptions:
    """What is fitted, and how."""

    file: DataFile
    free: Annotated[
        list[str] | None,
        option(
            "NAME=LOW:HIGH",
            "A parameter to fit; NAME alone allows its valid range. May be repeated. Without "
            "any, the model's recipe is used.",
        ),
    ] = None
    observe: Annotated[
        list[str] | None, option("NAME", "The state or output that each --value counts.")
    ] = None
    likelihood: Annotated[
        str | None,
        option("NAME", "gaussian, least_squares, poisson, negative_binomial or log_normal."),
    ] = None
    scale: Annotated[
        bool, typer.Option("--scale", help="Fit a trap efficiency or reporting rate too.")
    ] = False
    each: Annotated[bool, typer.Option("--each", help="Fit each of several series on its own.")] = (
        False
    )
    method: Annotated[
        str, option("NAME", "gradient, lbfgs, adam, ga or differential_evolution.")
    ] = "gradient"
    starts: Annotated[int | None, typer.Option(min=1, help="How many starts.")] = None
    intervals: Annotated[str, option("KIND", "wald, profile or bootstrap.")] = "wald"
    population: Population = None
    harmonics: Annotated[
        int | None, typer.Option(min=1, help="Cycles in the recipe of dengue-ir. By default 3.")
    ] = None


def fit(
    source: ModelOptions,
    wanted: FitOptions,
    table: DataOptions,
    weather: WeatherOptions,
    output: OutputOptions,
    seed: Seed = 0,
) -> None:
    """Estimate a model's parameters from a file of counts."""
    from mosquitojax.data.effort import split_effort

    if wanted.intervals not in _INTERVALS:
        raise unknown_name("kind of interval", wanted.intervals, _INTERVALS)
    named = [setting for setting in wanted.free or () if "=" not in setting]
    bounded = [setting for setting in wanted.free or () if "=" in setting]
    free = dict.fromkeys(named) | ranges(bounded, "--free")
    data, effort = split_effort(table.read(wanted.file))
    model, saved = source.load_unchanged()
    origin = weather.weather_start or getattr(saved, "origin", None)
    model, settings = weather.apply(model, origin), source.settings()
    if wanted.population is not None:
        settings["population"] = wanted.population
    known_scale = None if "scale" in model.declarations() else settings.pop("scale", None)
    if known_scale is not None and (wanted.scale or known_scale <= 0):
        raise MosquitoJaxError("--set scale needs a number above 0, and cannot go with --scale.")
    if free and source.model in ("dengue-ir", "siruv") and "population" not in settings | free:
        warn(f"The population is the published {model['population']:,.0f}: see --population.")
    observe = wanted.observe and (wanted.observe if len(wanted.observe) > 1 else wanted.observe[0])
    given = {
        "observe": observe,
        "likelihood": wanted.likelihood,
        "scale": known_scale or wanted.scale or None,
        "starts": wanted.starts,
        "effort": effort,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"method": wanted.method, "seed": seed}
    reading = data.attrs.get("reading", ())
    if not free:
        result = _by_recipe(source, model, data, wanted, settings, options)
    elif wanted.harmonics:
        raise MosquitoJaxError("--harmonics belongs to the recipe, so it cannot go with --free.")
    else:
        # A saved fit's phases count from its own first date.
        options |= {"free": free, "origin": origin if data.index.dtype.kind == "M" else None}
        if wanted.each:
            _each(model.replace(settings), data, wanted, options, output)
            return
        result = mj.fit(model.replace(settings), data, **options)

    method = cast("IntervalMethod", wanted.intervals)  # Checked above.
    others = {"profiles": result.profiles()} if method == "profile" else {}
    found = others["profiles"].intervals if others else result.intervals(method, seed=seed)
    output.deliver(
        "fit",
        result,
        facts_of(result, found),
        summary=result.summary(None if others else found),
        tables={"fitted": fitted_table(result), "parameters": found},
        others=others,
        kinds={"fit": {}, "residuals": {}}
        | ({"waterfall": {}} if len(result.start_costs) > 1 else {}),
        reading=reading,
        seed=seed,
    )


def facts_of(result: "Fit", intervals: "pd.DataFrame") -> dict[str, object]:
    """What --json prints about a fit."""
    names = ("params", "log_likelihood", "r_squared", "converged", "n_observations", "aic")
    return {name: getattr(result, name) for name in (*names, "starts_at_best", "origin")} | {
        "starts": len(result.start_costs),
        "likelihood": result.statement.likelihood,
        "method": result.method,
        "intervals": intervals.to_dict("index"),
        "interval_kind": intervals.attrs["caption"],
        "findings": result.summary().findings,
    }


def fitted_table(result: "Fit") -> "pd.DataFrame":
    """Each observation beside its prediction and the band for a new one."""
    import pandas as pd

    bands, data = result.predict(), result.data
    if data.ndim == 1:
        table = bands.assign(observed=data.to_numpy())
    else:
        parts = [bands[name].assign(series=name, observed=data[name].to_numpy()) for name in data]
        table = pd.concat(parts)
    columns = ["series", "observed", "predicted", "lower", "upper"]
    return table[columns if data.ndim > 1 else columns[1:]].rename_axis(
        "time" if result.origin is None else "date"
    )


def _by_recipe(
    source: ModelOptions,
    model: "mj.Model",
    data: "pd.Series | pd.DataFrame",
    wanted: FitOptions,
    fixed: dict[str, float],
    options: dict[str, Any],
) -> "Fit":
    from mosquitojax.forcings import measured_in

    if wanted.each:
        raise MosquitoJaxError("--each needs the parameters named with --free NAME=LOW:HIGH.")
    if isinstance(model, mj.models.DengueIR) and not measured_in(model):
        # The published population is Jakarta's, which must not pass for the user's.
        own = None if source.model == "dengue-ir" else model
        options |= {"harmonics": wanted.harmonics} if wanted.harmonics else {}
        return mj.studies.fit_seasonality(data, model=own, fixed=fixed, **options)
    if wanted.harmonics:
        raise MosquitoJaxError("--harmonics belongs to the recipe of dengue-ir.")
    if isinstance(model, mj.models.IndoorOutdoor) and not measured_in(model):
        return mj.studies.fit_abundance(data, model=model, fixed=fixed, **options)
    driven = " under weather" if measured_in(model) else ""
    raise MosquitoJaxError(
        f"{type(model).__name__}{driven} has no recipe. Name the parameters to fit with --free "
        "NAME=LOW:HIGH; `mosquitojax models MODEL` lists them."
    )


def _each(
    model: "mj.Model",
    data: "pd.Series | pd.DataFrame",
    wanted: FitOptions,
    options: dict[str, Any],
    output: OutputOptions,
) -> None:
    if data.ndim == 1 or wanted.intervals != "wald":
        raise MosquitoJaxError(
            "--each needs several series, by --value or --by, and no --intervals."
        )
    fits = mj.fit_each(model, data, **options)
    output.deliver(
        "fits",
        fits,
        {"fits": fits.to_frame().to_dict("index")},
        tables={"parameters": fits.to_frame()},
        reading=data.attrs.get("reading", ()),
        seed=options["seed"],
    )
