"""`mosquitojax simulate`."""

import math
from typing import Annotated

import typer

import mosquitojax as mj
from mosquitojax.cli.options.groups import Horizon, numbers, option
from mosquitojax.cli.options.model import ModelOptions, last_time
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.cli.options.treatments import TreatmentOptions
from mosquitojax.cli.options.weather import WeatherOptions
from mosquitojax.core.errors import MosquitoJaxError, warn

_MOST_ROWS = 5_000_000


def simulate(
    source: ModelOptions,
    weather: WeatherOptions,
    applied: TreatmentOptions,
    output: OutputOptions,
    horizon: Horizon = None,
    step: Annotated[float, typer.Option(help="The time between reported rows.")] = 1.0,
    control: Annotated[
        list[str] | None, option("NAME=VALUE", "Hold a control at a value. May be repeated.")
    ] = None,
    stiff: Annotated[bool, typer.Option("--stiff", help="Use the implicit solver.")] = False,
) -> None:
    """Solve a model over time. A saved plan is followed.

    Dated treatments set time 0 if nothing else does.
    """
    import numpy as np

    from mosquitojax.core.dates import dates_at
    from mosquitojax.core.lineage import lineage_of

    model, saved = weather.load(source)
    horizon = last_time(horizon, model, saved)
    if not (0 < step < math.inf and 0 < horizon <= _MOST_ROWS * step):
        raise MosquitoJaxError(
            f"--horizon and --step must be above 0, and give at most {_MOST_ROWS:,} rows."
        )
    times = np.append(np.arange(0, horizon * (1 - 1e-12), step), horizon)
    held = numbers(control, "--control")
    solver = mj.solvers.Stiff() if stiff else None
    origin, record = weather.origin(model) or getattr(saved, "origin", None), applied.load(model)
    if record is not None:
        if held:
            raise MosquitoJaxError("Give --control or --treatments, but not both.")
        firsts = [doses.index.min() for doses in record.doses.values() if len(doses)]
        if origin is None and firsts and hasattr(firsts[0], "year"):
            origin = min(firsts)
        record = mj.Treatments(record.doses, duration=record.duration, origin=origin)
    if lineage_of(saved).last_time is not None:
        warn(
            "This runs the model from its time 0 without the drift, so it will not follow the data."
        )
    run = mj.simulate(model, times, record or held or getattr(saved, "control", None), solver)
    table = run.to_frame()
    facts = {"times": times, "values": table.to_dict("list"), "final": table.iloc[-1].to_dict()}
    if origin is not None:
        table.insert(0, "date", dates_at(times, origin, model.time_unit))
    output.deliver(
        "simulation", run, facts, tables={"simulation": table}, kinds={"states": {"origin": origin}}
    )
