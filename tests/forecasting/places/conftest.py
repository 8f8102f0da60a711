import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def districts():
    """Monthly cases that follow the rain of two months before, and a level that all share."""
    random, dates = np.random.default_rng(0), pd.date_range("2010", periods=108, freq="MS")
    names, shared = ["north", "south", "east", "west"], np.zeros(108)
    for row in range(1, 108):
        shared[row] = 0.8 * shared[row - 1] + random.normal(0, 0.15)
    rain = pd.DataFrame(random.normal(100, 20, (108, 4)), dates, names)
    logs = np.log([300, 100, 30, 60]) + (np.sin(2 * np.pi * np.arange(108) / 12) + shared)[:, None]
    logs = logs + 0.025 * (rain.shift(2).fillna(100) - 100)
    cases = pd.DataFrame(random.poisson(np.exp(logs)), dates, names, float)
    return cases.assign(empty=np.nan), rain
