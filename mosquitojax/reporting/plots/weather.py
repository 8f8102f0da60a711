"""Plots of the studies of weather."""

from matplotlib.axes import Axes

from mosquitojax.reporting.plots.style import BLUE, GREY, legend_below, time_label
from mosquitojax.studies.thermal import ThermalCurve
from mosquitojax.studies.weather_link import WeatherLink


def curve(result: ThermalCurve, ax: Axes) -> None:
    """The reproduction number against temperature, shaded where it is above 1."""
    numbers = result.numbers
    ax.plot(numbers, color=BLUE)
    ax.fill_between(numbers.index, 1, numbers, where=numbers > 1, color=BLUE, alpha=0.15, lw=0)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(result.optimum, numbers.max(), "o", color=BLUE)
    ax.set(xlabel="temperature (°C)", ylabel="reproduction number", ylim=(0, None))
    ax.set_title(f"Reproduction number: highest at {result.optimum:.4g} °C")


def rate(result: WeatherLink, ax: Axes) -> None:
    """The fitted rate, and the one rebuilt from weather."""
    ax.plot(result.rate["fitted"], label="fitted cycles")
    ax.plot(result.rate["rebuilt"], label="rebuilt from weather", linewidth=0.8)
    ax.set(ylabel=result.parameter, title=f"{result.parameter.capitalize()} and the weather")
    if result.origin is None:
        ax.set_xlabel(time_label(result.model.time_unit))
    legend_below(ax)


PLOTS = {ThermalCurve: {"curve": curve}, WeatherLink: {"rate": rate}}
