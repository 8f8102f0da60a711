"""A fit's R0 with its interval, and how much of that the data gave."""

from typing import NamedTuple

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.estimation.uncertainty.propagation import slopes_by_differences
from mosquitojax.estimation.uncertainty.wald import Curvature

_MOST_UNKNOWNS = 60


class Reproduction(NamedTuple):
    """R0, with 95% limits by the delta method on its logarithm."""

    estimate: float
    lower: float
    upper: float
    from_data: float

    def sentence(self) -> str:
        if self.lower == self.upper:
            return f"R0 is {self.estimate:.4g}, which nothing that was fitted changes."
        return (
            f"R0 is {self.estimate:.4g}, with a 95% interval from {self.lower:.4g} to "
            f"{self.upper:.4g}. The data gave {self.from_data:.0%} of that knowledge, and the "
            f"priors {1 - self.from_data:.0%}."
        )


def reproduction_of(model: Model, curvature: Curvature) -> Reproduction | None:
    """None for a model that has no R0 which can be found without more being said."""
    from mosquitojax.analysis.reproduction import checked_threshold, declares_new_terms

    def log_number(model: Model) -> float:
        return float(np.log(checked_threshold(model, look_for_slips=False)[0].number + 1e-300))

    if not declares_new_terms(model) or len(curvature.names) > _MOST_UNKNOWNS:
        return None
    try:
        centre, slopes = log_number(model), slopes_by_differences(model, curvature, log_number)
    except MosquitoJaxError:
        return None
    reach = min(curvature.multiplier(0.95) * np.linalg.norm(slopes @ curvature.root), 50)
    ends = np.exp(centre + (reach if reach > 1e-7 else 0) * np.array([0, -1, 1]))
    estimate, lower, upper = ends.tolist()
    return Reproduction(estimate, lower, upper, float(curvature.share_from_data(slopes)))
