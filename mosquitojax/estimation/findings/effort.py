"""A fit per unit of effort, in which more traps do not look like more mosquitoes."""

import math

import numpy as np

from mosquitojax.estimation.problem.observations import effort_for, values_of
from mosquitojax.estimation.problem.statement import Statement


def effort_of(statement: Statement) -> np.ndarray:
    """The effort, rows by series: 1 if none was given, and NaN where there was none."""
    effort = effort_for(statement.exposure(), statement.data, values_of(statement.data))
    return np.where(effort > 0, effort, np.nan)


def r_squared_per_effort(statement: Statement, mean: np.ndarray) -> float:
    """R² once the data and the predictions `mean` are both divided by the effort."""
    effort = effort_of(statement)
    rates = values_of(statement.data) / effort
    total = np.nansum((rates - np.nanmean(rates, axis=0)) ** 2)
    return float(1 - np.nansum((rates - mean / effort) ** 2) / total) if total else math.nan
