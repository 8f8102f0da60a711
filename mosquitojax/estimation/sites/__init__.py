"""Several sites fitted together, so that treated and untreated ones can show an effect."""

from mosquitojax.estimation.sites.fitting import fit_together
from mosquitojax.estimation.sites.result import JointFit

__all__ = ["JointFit", "fit_together"]
