"""Plots of the studies."""

from matplotlib.axes import Axes

from mosquitojax.core.errors import unknown_name
from mosquitojax.reporting.plots import weather
from mosquitojax.reporting.plots.curves import fitted_curve
from mosquitojax.reporting.plots.style import GREY, legend_below, time_label
from mosquitojax.studies.schemes import SchemeStudy


def schemes(study: SchemeStudy, ax: Axes, data: str = "raw") -> None:
    """The four schemes' curves on the "raw" or the "filtered" cases, into the held-out weeks."""
    if data not in ("raw", "filtered"):
        raise unknown_name("kind of data", data, ("raw", "filtered"))
    ax.plot(study.data, ".", color=GREY, markersize=2, label="cases")
    for number, rows in study.predicted[data].items():
        ax.plot(
            fitted_curve(study.fits[data, number], rows.to_frame("predicted"))["predicted"],
            linewidth=1.2,
            linestyle="--" if number in (3, 4) else "-",
            label=f"scheme {number}",
        )
    ax.axvspan(
        study.held_out_from, study.data.index[-1], color=GREY, alpha=0.15, lw=0, label="held out"
    )
    # A scheme may explode in weeks that it never saw.
    ax.set_ylim(0, 1.2 * study.data.max())
    xlabel = "date" if study.data.index.dtype.kind == "M" else time_label("week")
    ax.set(xlabel=xlabel, ylabel="cases a week", title=f"Four schemes, fitted to the {data} cases")
    legend_below(ax, 3)


PLOTS = {SchemeStudy: {"schemes": schemes}, **weather.PLOTS}
