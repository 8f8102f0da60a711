"""Plots of simulations."""

import numpy as np
from matplotlib.axes import Axes

from mosquitojax.core.dates import as_date, dates_at
from mosquitojax.core.types import DateLike
from mosquitojax.reporting.plots.style import legend_below, time_label
from mosquitojax.solvers import Trajectory


def states(
    run: Trajectory, ax: Axes, names: list[str] | None = None, origin: DateLike | None = None
) -> None:
    """Each state over time, on a log scale if their sizes are far apart.

    With `origin`, the date of time 0, the axis has dates.
    """
    times = run.times if origin is None else dates_at(run.times, as_date(origin), run.time_unit)
    series = {name: np.asarray(run[name]) for name in names or run.states}
    for name, values in series.items():
        ax.plot(times, values, label=name)
    peaks = [peak for values in series.values() if (peak := values.max()) > 0]
    if peaks and max(peaks) > 300 * min(peaks):
        ax.set_yscale("symlog", linthresh=min(peaks) / 100)
    xlabel = time_label(run.time_unit) if origin is None else "date"
    ax.set(xlabel=xlabel, ylabel="number", title="Simulation")
    legend_below(ax, 3 if len(series) > 5 or max(map(len, series)) > 12 else 5)


PLOTS = {Trajectory: {"states": states}}
