"""Plots of spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from mosquitojax.data import Spectrum
from mosquitojax.reporting.plots.style import ORANGE


def periodogram(spectrum: Spectrum, ax: Axes) -> None:
    """The share of the variance by period, with the leading periods marked."""
    ax.semilogx(1 / spectrum.frequencies, spectrum.power, linewidth=1)
    heights = np.interp(1 / spectrum.periods, spectrum.frequencies, spectrum.power)
    ax.plot(spectrum.periods, heights, "o", color=ORANGE)
    for period, height in zip(spectrum.periods, heights, strict=True):
        ax.annotate(
            f"{period:.4g}", (period, height), (0, 6), textcoords="offset points", ha="center"
        )
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_ylim(0, 1.12 * spectrum.power.max())
    ax.set(xlabel=f"period ({spectrum.unit}s)", ylabel="share of the variance", title="Spectrum")


PLOTS = {Spectrum: {"periodogram": periodogram}}
