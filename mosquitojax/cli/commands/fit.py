"""`mosquitojax fit`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import mosquitojax as mj
from mosquitojax.cli.options.data import DataOptions
from mosquitojax.cli.options.groups import DataFile, Population, Seed, option, ranges
from mosquitojax.cli.options.model import ModelOptions
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.treatments import TreatmentOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.estimation.result import Fit, IntervalMethod

_INTERVALS = ("wald", "profile", "bootstrap")
_RECIPES = {
    "DengueIR": "fit_seasonality",
    "IndoorOutdoor": "fit_abundance",
    "AedesDengue": "fit_dengue",
    "Wolbachia": "fit_wolbachia",
}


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
    prior: Annotated[
        list[str] | None,
        option(
            "NAME=LOW:HIGH",
            "A parameter to fit, with the range that you are 95% sure of. Without --free it goes "
            "into the model's recipe, if there is one. May be repeated.",
        ),
    ] = None
    drift: Annotated[
        str | None, option("NAME", "A parameter that wanders. The intervals then allow for that.")
    ] = None
    trials: Annotated[
        str | None, option("COLUMN", "The number tested, of which the last --value were positive.")
    ] = None
    sample: Annotated[
        int | None, typer.Option(min=8, help="Sample the posterior too: draws in each of 4 chains.")
    ] = None
    observe: Annotated[
        list[str] | None, option("NAME", "The state or output that each --value counts.")
    ] = None
    likelihood: Annotated[
        list[str] | None,
        option(
            "NAME",
            "gaussian, least_squares, poisson, negative_binomial, log_normal, binomial or "
            "beta_binomial. May be repeated, for each --value.",
        ),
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
    applied: TreatmentOptions,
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
    priors = {name: mj.Prior(*ends) for name, ends in ranges(wanted.prior, "--prior").items()}
    if both := free.keys() & priors.keys():
        raise MosquitoJaxError(f"Give {min(both)} either --free or --prior, and not both.")
    data, effort = split_effort(table.read(wanted.file))
    model, saved = source.load_unchanged()
    origin = weather.weather_start or getattr(saved, "origin", None)
    model, settings = weather.apply(model, origin), source.settings()
    if wanted.population is not None:
        settings["population"] = wanted.population
    known_scale = None if "scale" in model.declarations() else settings.pop("scale", None)
    if known_scale is not None and (wanted.scale or known_scale <= 0):
        raise MosquitoJaxError("--set scale needs a number above 0, and cannot go with --scale.")
    if (
        free
        and source.model in ("dengue-ir", "siruv", "aedes-dengue")
        and "population" not in settings | free
    ):
        warn(f"The population is the published {model['population']:,.0f}: see --population.")
    observe = wanted.observe and (wanted.observe if len(wanted.observe) > 1 else wanted.observe[0])
    given = {
        "observe": observe,
        "likelihood": _likelihoods(wanted.likelihood, data),
        "drift": wanted.drift,
        "control": applied.load(model),
        "scale": known_scale or wanted.scale or None,
        "starts": wanted.starts,
        "effort": effort,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"method": wanted.method, "seed": seed}
    if wanted.trials is not None:
        options |= _with_trials(table, wanted, data, effort)
    reading = data.attrs.get("reading", ())
    if not free and (not priors or _recipe_of(model)):
        options |= {"priors": priors} if priors else {}
        result = _by_recipe(source, model, data, wanted, settings, options)
    elif wanted.harmonics:
        raise MosquitoJaxError("--harmonics belongs to the recipe, so it cannot go with --free.")
    else:
        # A saved fit's phases count from its own first date.
        options |= {
            "free": free | priors,
            "origin": origin if data.index.dtype.kind == "M" else None,
        }
        if wanted.each:
            _each(model.replace(settings), data, wanted, options, output)
            return
        result = mj.fit(model.replace(settings), data, **options)

    method = cast("IntervalMethod", wanted.intervals)  # Checked above.
    others: dict[str, Any] = {"profiles": result.profiles()} if method == "profile" else {}
    found = others["profiles"].intervals if others else result.intervals(method, seed=seed)
    summary, facts = result.summary(None if others else found), facts_of(result, found)
    tables = {"fitted": fitted_table(result), "parameters": found}
    if result.drift is not None and output.out is not None:
        through = result.through_time()
        names = [name if part == "estimate" else f"{name}_{part}" for name, part in through]
        tables["through_time"] = through.set_axis(names, axis=1).rename_axis(
            tables["fitted"].index.name
        )
    if wanted.sample is not None:
        posterior = others["posterior"] = result.sample(wanted.sample, seed=seed)
        tables["posterior"], facts["posterior"] = (
            posterior.samples,
            posterior.intervals().to_dict("index"),
        )
    output.deliver(
        "fit",
        result,
        facts,
        summary=summary,
        tables=tables,
        others=others,
        kinds={"fit": {}, "residuals": {}}
        | ({"drift": {}} if result.drift else {})
        | ({"waterfall": {}} if len(result.start_costs) > 1 else {}),
        reading=reading,
        seed=seed,
    )


def facts_of(result: "Fit", intervals: "pd.DataFrame") -> dict[str, object]:
    """What --json prints about a fit."""
    names = ("params", "log_likelihood", "r_squared", "converged", "n_observations", "aic")
    known = {name: getattr(result, name) for name in (*names, "starts_at_best", "origin", "drift")}
    if result.from_priors is not None:
        known["from_data"] = result.share_from_data().to_dict()
    return known | {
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


def _likelihoods(names: list[str] | None, data: "pd.Series | pd.DataFrame") -> object:
    if not names or len(names) == 1:
        return (names and names[0]) or None
    if data.ndim == 1 or len(names) != data.shape[1]:
        raise MosquitoJaxError("Give --likelihood once, or once for each --value.")
    return dict(zip(data, names, strict=True))


def _with_trials(
    table: DataOptions,
    wanted: FitOptions,
    data: "pd.Series | pd.DataFrame",
    effort: "pd.Series | pd.DataFrame | None",
) -> dict[str, object]:
    """The options for a last series of positives, to which any effort does not apply."""
    tested = dataclasses.replace(table, value=[str(wanted.trials)], effort=None).read(wanted.file)
    if data.ndim == 1 or table.by:
        return {"trials": tested}
    efforts = None if effort is None else {name: effort[name] for name in data.columns[:-1]}
    return {"trials": {data.columns[-1]: tested}, "effort": efforts}


def _recipe_of(model: "mj.Model") -> str | None:
    """The name in `mj.studies`, if the model has a recipe."""
    from mosquitojax.forcings import measured_in

    names = (name for kind, name in _RECIPES.items() if isinstance(model, getattr(mj.models, kind)))
    return None if measured_in(model) else next(names, None)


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
    recipe = _recipe_of(model)
    if wanted.harmonics:
        if recipe != "fit_seasonality":
            raise MosquitoJaxError("--harmonics belongs to the recipe of dengue-ir.")
        options |= {"harmonics": wanted.harmonics}
    if recipe is not None:
        # A built-in model's population must not pass for the user's.
        own = None if source.model in ("dengue-ir", "aedes-dengue") else model
        return getattr(mj.studies, recipe)(data, model=own, fixed=fixed, **options)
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
