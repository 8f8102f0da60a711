"""Parameters that change with time: seasons, measured series, and responses to the weather."""

from mosquitojax.forcings.measured import Measured, measured_in
from mosquitojax.forcings.piecewise import Spline, Steps
from mosquitojax.forcings.responses import Briere, LogLinear, Quadratic, Response
from mosquitojax.forcings.seasonal import Seasonal

__all__ = [
    "Briere",
    "LogLinear",
    "Measured",
    "Quadratic",
    "Response",
    "Seasonal",
    "Spline",
    "Steps",
    "measured_in",
]
