"""`mosquitojax sweep`."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import mosquitojax as mj
from mosquitojax.cli.options.groups import Horizon, Seed, option, ranges
from mosquitojax.cli.options.model import ModelOptions, last_time
from mosquitojax.cli.options.output import OutputOptions
from mosquitojax.core.errors import MosquitoJaxError, warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr

_MOST_VALUES = 20_000_000
_MOST_REPORTED = 1_000_000


@dataclasses.dataclass
class DesignOptions:
    """Which scenarios to run."""

    vary: Annotated[
        list[str],
        option(
            "NAME=LOW:HIGH:N",
            "A parameter and its N values; with --design lhs or sobol, leave out :N. "
            "May be repeated.",
        ),
    ]
    design: Annotated[
        Literal["grid", "lhs", "sobol"],
        typer.Option(help="All combinations, a Latin hypercube with PRCC, or Sobol indices."),
    ] = "grid"
    samples: Annotated[
        int | None, typer.Option(min=2, help="For lhs and sobol. By default 1024.")
    ] = None
    seed: Seed = 0

    def members(self) -> "dict[str, np.ndarray] | pd.DataFrame":
        """What `mj.sweep` takes as `over`."""
        if self.design == "grid":
            if self.samples is not None:
                raise MosquitoJaxError("--samples needs --design lhs or --design sobol.")
            given = ranges(self.vary, "--vary", "LOW:HIGH:N")
            return {name: _axis(name, *numbers) for name, numbers in given.items()}
        given, samples = ranges(self.vary, "--vary"), self.samples or 1024
        rows = samples * (len(given) + 2 if self.design == "sobol" else 1)
        if rows > _MOST_VALUES:
            raise MosquitoJaxError(f"{rows:,} scenarios are too many. Use fewer --samples.")
        make = mj.sobol_design if self.design == "sobol" else mj.latin_hypercube
        return make(given, samples, seed=self.seed)


def sweep(
    source: ModelOptions,
    scenarios: DesignOptions,
    output: OutputOptions,
    metric: Annotated[
        list[str],
        option(
            "NAME",
            "reproduction_number, cost, or a state or output: adults is its final value, and "
            "peak_adults, lowest_adults and mean_adults cover the run. May be repeated.",
        ),
    ],
    horizon: Horizon = None,
    step: Annotated[
        float | None, typer.Option(help="Use RK4 at this fixed step: much faster than adaptive.")
    ] = None,
    float32: Annotated[bool, typer.Option("--float32", help="Use single precision.")] = False,
    store: Annotated[
        Path | None, option("DIR", "Keep finished blocks in this Zarr store, and resume.")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run a model over ranges of its parameters. A saved plan is followed, from its start."""
    from mosquitojax.runtime import cluster
    from mosquitojax.sweeps.metrics import Metrics

    model, saved = source.load()
    over, solver = scenarios.members(), None if step is None else mj.solvers.RK4(step)
    control, start = getattr(saved, "control", None), getattr(saved, "start", 0.0)
    if horizon is None and control is None and "cost" in metric:
        horizon = model.control_problem.get("horizon")
    metrics = Metrics(metric, float(last_time(horizon, model, saved)), control, solver, start)
    with cluster.connect(scheduler) if scheduler else contextlib.nullcontext() as client:
        dtype = "float32" if float32 else None
        result = mj.sweep(metrics, model, over, store=store, client=client, dtype=dtype)
    _deliver(result, scenarios, output, store)


def _deliver(
    result: "xr.Dataset", scenarios: DesignOptions, output: OutputOptions, store: Path | None
) -> None:
    from mosquitojax.sweeps.results.selection import output_names, summarise, thin, varied_names

    shown = thin(result, _MOST_REPORTED).load()
    summary = summarise(shown, result.status.size)
    if shown.status.size < result.status.size and store is None:
        warn("Only part of the results is reported. Add --store DIR to keep all of them.")
    others = {}
    for name in output_names(result) if scenarios.design != "grid" else ():
        try:
            others[f"sensitivity_{name}"] = (
                mj.sobol_indices(result, name, seed=scenarios.seed)
                if scenarios.design == "sobol"
                else mj.prcc(result, name)
            )
        except MosquitoJaxError as error:  # The sweep itself is still worth having.
            warn(f"There is no sensitivity analysis of {name}. {error}")
    facts = {
        "members": result.status.size,
        "reported_members": shown.status.size,
        "varied": varied_names(result),
        "dims": list(shown.status.dims),
        "coords": {name: item.to_numpy() for name, item in shown.coords.items()},
        "values": {name: shown[name].to_numpy() for name in output_names(shown)},
        "status": shown.status.to_numpy(),
        "error_estimate": result.attrs.get("error_estimate"),
        "sensitivity": {item.output: item.table.to_dict("index") for item in others.values()},
        "store": store and str(store),
    }
    tables = {name: item.table for name, item in others.items()}
    if output.out is not None:
        tables["sweep"] = shown.to_dataframe(list(shown.status.dims))
    output.deliver(
        "sweep", shown, facts, summary=summary, tables=tables, others=others, seed=scenarios.seed
    )


def _axis(name: str, low: float, high: float, count: float) -> "np.ndarray":
    import numpy as np

    if not (math.isfinite(high - low) and 1 <= count <= _MOST_VALUES and count.is_integer()):
        raise MosquitoJaxError(
            f"--vary {name} needs finite ends, and a whole number N from 1 to {_MOST_VALUES:,}."
        )
    if not (low == high if count == 1 else low < high):
        raise MosquitoJaxError(f"--vary {name} needs LOW below HIGH, and N of 2 or more.")
    return np.linspace(low, high, int(count))
