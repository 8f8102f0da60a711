"""Plots of simulations."""

import numpy as np
from matplotlib.axes import Axes

from mosquitojax.core.dates import as_date, dates_at
from mosquitojax.core.layout import whole_name
from mosquitojax.core.types import DateLike, Numbers
from mosquitojax.reporting.plots.style import legend_below, literal, time_label
from mosquitojax.solvers import Trajectory

_MOST_LABELLED = 6


def states(
    run: Trajectory, ax: Axes, names: list[str] | None = None, origin: DateLike | None = None
) -> None:
    """Each state over time, on a log scale if their sizes are far apart.

    With `origin`, the date of time 0, the axis has dates.
    """
    times = run.times if origin is None else dates_at(run.times, as_date(origin), run.time_unit)
    series = draw_series(run, ax, times, names)
    peaks = [peak for values in series.values() if (peak := values.max()) > 0]
    if peaks and max(peaks) > 300 * min(peaks):
        ax.set_yscale("symlog", linthresh=min(peaks) / 100)
    xlabel = time_label(run.time_unit) if origin is None else "date"
    ax.set(xlabel=xlabel, ylabel="number", title="Simulation")
    legend_below(ax, 3 if len(series) > 5 or max(map(len, series)) > 12 else 5)


def draw_series(
    run: Trajectory, ax: Axes, times: Numbers, names: list[str] | None = None
) -> dict[str, np.ndarray]:
    """A line for each element. Those of a long array share a colour and a label."""
    table, series = run.to_frame(), {}
    for name in names or dict.fromkeys(map(whole_name, run.states)):
        values = series[name] = np.asarray(run[name]).reshape(len(table), -1)
        labels = [each for each in table if whole_name(each) == name] or [name]
        if len(labels) <= _MOST_LABELLED:
            for label, column in zip(labels, values.T, strict=True):
                ax.plot(times, column, label=literal(label))
            continue
        (first,) = ax.plot(
            times, values[:, 0], linewidth=0.7, label=f"{name} ({len(labels)} of them)"
        )
        ax.plot(times, values[:, 1:], color=first.get_color(), linewidth=0.7, alpha=0.5)
    return series


PLOTS = {Trajectory: {"states": states}}
