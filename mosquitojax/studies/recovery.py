"""The recovery experiment of Wijaya, Götz and Soewono (2016, section 5)."""

import math

import numpy as np
import pandas as pd

from mosquitojax.models import IndoorOutdoor
from mosquitojax.solvers import simulate

FREE = {"egg_laying.amplitude": (0, 3), "indoor_share": (0, 1)}
START = {"egg_laying.amplitude": 1.0, "indoor_share": 0.2}
_DAYS = 151
_VARIANCE_OF_EACH_STAGE = 10


def recovery_data(step: float = 0.1, seed: int = 0) -> pd.Series:
    """Simulated totals of the published `IndoorOutdoor` every `step` days, with normal noise.

    The experiment is to recover the egg-laying amplitude (2) and the indoor share (0.4).
    """
    model, days = IndoorOutdoor(), np.linspace(0, _DAYS, round(_DAYS / step) + 1).round(10)
    spread = math.sqrt(_VARIANCE_OF_EACH_STAGE * len(model.states))
    noise = np.random.default_rng(seed).normal(0, spread, len(days))
    total = np.asarray(simulate(model, days, differentiate="forward")["total"])
    return pd.Series(total + noise, index=pd.Index(days, name="time"), name="total")
