from . import published as published
from .abundance import fit_abundance as fit_abundance
from .recovery import recovery_data as recovery_data
from .schemes import compare_schemes as compare_schemes
from .seasonality import fit_seasonality as fit_seasonality
from .thermal import thermal_curve as thermal_curve
from .weather_link import link_weather as link_weather
