from . import published as published
from .abundance import fit_abundance as fit_abundance
from .recovery import recovery_data as recovery_data
from .seasonality import fit_seasonality as fit_seasonality
