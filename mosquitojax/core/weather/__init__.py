"""Measured series as forcings, and the curves that turn weather into rates."""

from mosquitojax.core.weather.measured import Measured, measured_in
from mosquitojax.core.weather.responses import Briere, LogLinear, Quadratic, Response

__all__ = ["Briere", "LogLinear", "Measured", "Quadratic", "Response", "measured_in"]
