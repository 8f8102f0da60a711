"""`mosquitojax chap`: the two commands that Chap, the forecasting platform of DHIS2, calls."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import mosquitojax as mj
from mosquitojax.core.errors import MosquitoJaxError, warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from mosquitojax.data.chap import ChapTable
    from mosquitojax.forecasting import Forecasts

_SAMPLES = 1000
app = typer.Typer(
    help="Train and predict for Chap, the forecasting platform of DHIS2.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def train(
    train_data: Annotated[Path, typer.Argument(help="Cases by time_period and location.")],
    model: Annotated[Path, typer.Argument(help="The file to write the trained model to.")],
) -> None:
    """Fit dengue-ir to every location."""
    from mosquitojax.data.chap import read_chap

    mj.save(_trained(read_chap(train_data)), model)


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(help="What train wrote.")],
    historic_data: Annotated[Path, typer.Argument(help="All the cases that are known.")],
    future_data: Annotated[Path, typer.Argument(help="The rows to forecast.")],
    out_file: Annotated[Path, typer.Argument(help="The CSV file of samples to write.")],
) -> None:
    """Write samples for every row of the future file, whose weather is not used."""
    import numpy as np
    import pandas as pd

    from mosquitojax.data import write_csv
    from mosquitojax.data.chap import read_chap, read_rows
    from mosquitojax.forecasting import Forecasts

    saved, past, future = mj.load(model), read_chap(historic_data), read_rows(future_data)
    if not isinstance(saved, Forecasts):
        raise MosquitoJaxError(f"{model} is not a file that `mosquitojax chap train` wrote.")
    last, step = past.cases.index[-1], np.median(np.diff(past.cases.index))
    horizons = np.rint((future["date"] - last) / step).astype(int)
    if horizons.min() < 1:
        raise MosquitoJaxError(f"Every row of {future_data} must lie after the historic data.")
    if last < saved.learnt_until:  # The model has seen what it is to forecast.
        saved = _trained(past)
    weather = {name: table for name, table in past.weather.items() if name in saved.weather}
    ahead = saved.updated(past.cases, weather=weather, horizon=int(horizons.max()))
    paths = {place: ahead[place].paths.to_numpy() for place in ahead}
    if rest := [place for place in future["location"].unique() if place not in paths]:
        warn(f"Samples for {', '.join(rest)} are of their own past, or else of other locations.")
        paths |= {place: _stand_in(place, past, paths) for place in rest}
    rows = [paths[p][h - 1] for p, h in zip(future["location"], horizons, strict=True)]
    samples = pd.DataFrame(rows, future.index).add_prefix("sample_")
    write_csv(future[["time_period", "location"]].join(samples), out_file, index=False)


def _trained(table: "ChapTable") -> "Forecasts":
    models = {place: mj.models.DengueIR(population=n) for place, n in table.population.items()}
    found = mj.forecast(models, table.cases, horizon=1, paths=_SAMPLES, weather=table.weather)
    return cast("Forecasts", found)


def _stand_in(place: str, past: "ChapTable", paths: "dict[object, np.ndarray]") -> "np.ndarray":
    """Chap needs every row, and ends its evaluation at the first failure."""
    import numpy as np

    random, every = np.random.default_rng(0), np.array(list(paths.values()))
    own: pd.Series | None = past.cases.get(place)
    if own is not None and (own >= 0).any():
        return random.choice(own[own >= 0], every.shape[1:])
    people = past.population.reindex([*paths, place]).fillna(past.population.median()).to_numpy()
    scaled = every * people[-1] / people[:-1, None, None]
    return scaled[random.integers(len(every), size=_SAMPLES), :, range(_SAMPLES)].T.round()
