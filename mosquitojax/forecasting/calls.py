"""`mj.forecast` and `mj.backtest`, of one series or of many places."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.model import ModelSource
from mosquitojax.core.types import DateLike
from mosquitojax.data.effort import split_effort
from mosquitojax.estimation.problem.observations import DataLike, as_data
from mosquitojax.forecasting.backtests import Backtest, backtest_one
from mosquitojax.forecasting.forecasts import Forecast, ahead_of
from mosquitojax.forecasting.problem import Free, Options, pose
from mosquitojax.forecasting.timeline import series_and_effort
from mosquitojax.forecasting.training import train
from mosquitojax.solvers.choices import Solver

if TYPE_CHECKING:
    from distributed import Client

    from mosquitojax.forecasting.places import Backtests, Forecasts

Models: TypeAlias = ModelSource | Mapping[Any, ModelSource]


def forecast(
    model: Models,
    data: DataLike,
    *,
    horizon: int = 12,
    observe: str | None = None,
    drift: str | None = None,
    free: Free | None = None,
    harmonics: int = 2,
    imports: bool = True,
    paths: int = 2000,
    solver: Solver | None = None,
    seed: int = 0,
    control: ControlLike | None = None,
    draws: pd.DataFrame | None = None,
    weather: Mapping[str, pd.DataFrame] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "Forecast | Forecasts":
    """Fit a model to a series through a filter, and forecast the periods after it.

    One rate gets an annual cycle and a slow random drift. An extended Kalman filter carries
    the states and that drift through the data, and the gradient of its likelihood fits the
    cycle, the share reported and the noise levels. Paths of the full model then run onward.
    Several places learn from each other, and give `Forecasts`.

    Args:
        model: Any model, or a result that holds one, such as a fit; or a dict of them by place.
            The treatments of a fit or a plan are followed as written, after the data too.
            Otherwise controls are 0.
        data: One Series, or a table with a column for each place. Missing values, skipped periods
            and zeros are fine. A table from `read_traps` gives the catch per unit of effort.
        horizon: How many reporting periods after the last row, whatever the model's time unit.
        observe: The state or output that the data count. By default the one with the series'
            name, else new cases, the only output, or the only state.
        drift: The parameter that drifts. By default the one that new cases or births are
            proportional to.
        free: Parameters to fit, with their bounds or an `mj.Prior`. By default each constant rate
            (a unit such as "1/day") may move by a modest factor; `{}` holds them all.
        harmonics: How many harmonics the annual cycle has; 0 for none.
        imports: Whether to fit a steady arrival from outside, in a model with `new_terms`.
        paths: How many sample paths to draw.
        solver: One with a fixed step. By default RK4, with a step that suits the model.
        seed: Of the sample paths. The fit uses no random numbers.
        control: Treatments, past and planned, in place of those that the model came with: a dated
            `mj.Treatments`, a plan, or any control of `simulate`.
        draws: Values that the paths take in turn, of parameters that are then not fitted. By
            default those of a posterior that is passed as the model.
        weather: For several places, tables like the data by name, such as "rainfall". Only what
            was measured up to the last row is used.
        client: For several places, a Dask client whose workers then fit them.
        progress: Whether to show a bar on a terminal.
    """
    options = Options(observe, drift, free, harmonics, imports, solver, draws, control)
    sizes = _sizes(horizon, paths, seed)
    if _has_places(model, data, weather):
        from mosquitojax.forecasting.places import forecast_places

        return forecast_places(model, data, options, sizes, weather, client, progress)
    series, effort = series_and_effort(data)
    trained = train(pose(model, series, effort, options, series.index, sizes[0]))  # type: ignore[arg-type]
    return ahead_of(trained, series, effort, *sizes)


def backtest(
    model: Models,
    data: DataLike,
    *,
    start: DateLike | float,
    horizon: int = 12,
    same_targets: bool = False,
    observe: str | None = None,
    drift: str | None = None,
    free: Free | None = None,
    harmonics: int = 2,
    imports: bool = True,
    paths: int = 2000,
    solver: Solver | None = None,
    seed: int = 0,
    control: ControlLike | None = None,
    draws: pd.DataFrame | None = None,
    weather: Mapping[str, pd.DataFrame] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> "Backtest | Backtests":
    """Fit to the data before `start`, forecast from every later period, and score the forecasts.

    A forecast knows the data up to and including its reference date, and none after it. The
    baselines learn from the same data as the model. The other arguments are those of `forecast`.

    Args:
        start: The first reference date, or the first time if the data have no dates.
        same_targets: Score every period from `start` on at every horizon, as some papers do.
            The first are then forecast from before `start`, with parameters that have seen the
            data up to `start`. Those forecasts count in the scores, but are not in `quantiles`.
    """
    options = Options(observe, drift, free, harmonics, imports, solver, draws, control)
    asked = options, start, bool(same_targets), _sizes(horizon, paths, seed)
    if _has_places(model, data, weather):
        from mosquitojax.forecasting.places import backtest_places

        return backtest_places(model, data, *asked, weather, client, progress)
    return backtest_one(model, data, *asked, progress)  # type: ignore[arg-type]


def _sizes(horizon: int, paths: int, seed: int) -> tuple[int, int, int]:
    horizon, paths = whole_number("horizon", horizon), whole_number("paths", paths, 100)
    whole_number("paths times horizon", paths * horizon)
    return horizon, paths, whole_number("seed", seed, 0)


def _has_places(model: Models, data: DataLike, weather: object) -> bool:
    if hasattr(model, "models") and hasattr(model, "sites"):
        raise MosquitoJaxError(
            "A fit of several sites keeps no site's treatments, so it cannot be forecast whole. "
            "Forecast one, as mj.forecast(fit[site], its_data, control=its_treatments), or pass "
            "fit.models if none was treated."
        )
    counts = split_effort(as_data(data))[0]
    many = isinstance(model, Mapping) or (counts.ndim == 2 and counts.shape[1] > 1)
    if weather is not None and not many:
        raise MosquitoJaxError(
            "weather= is learnt over several places. For one series, make the weather a forcing "
            "of a rate, as with mj.LogLinear."
        )
    return many
