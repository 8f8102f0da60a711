import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.core.errors import COUNT_LIMITS, OTHER_COUNTS_LIMIT, whole_number

pytestmark = pytest.mark.quick
HUGE = 10**8
MODEL, RANGES = mj.models.IndoorOutdoor(), {"indoor_share": (0, 1)}
DATA = pd.Series(np.arange(1.0, 61), pd.date_range("2024-01-07", periods=60, freq="W"))
FIT = {"observe": "adults", "free": RANGES}


@pytest.mark.parametrize(
    "call",
    [
        lambda: mj.fit(MODEL, DATA, **FIT, starts=HUGE),
        lambda: mj.fit(MODEL, DATA, **FIT, iterations=HUGE),
        lambda: mj.GeneticAlgorithm(population=HUGE),
        lambda: mj.GeneticAlgorithm(generations=HUGE),
        lambda: mj.optimal_control(MODEL, starts=HUGE),
        lambda: mj.Piecewise(10, HUGE),
        lambda: mj.Pulses(30, {"aerosol": 7}, degree=HUGE),
        lambda: mj.forecast(MODEL, DATA, horizon=HUGE),
        lambda: mj.forecast(MODEL, DATA, paths=HUGE),
        lambda: mj.backtest(MODEL, DATA, start="2024-12-01", horizon=1000, paths=10**6),
        lambda: mj.latin_hypercube(RANGES, HUGE),
        lambda: mj.sobol_design(RANGES, 2**25),
    ],
)
def test_an_absurd_count_is_refused_before_anything_compiles(call, compilations):
    with pytest.raises(mj.MosquitoJaxError, match=r"must be at most [\d,]+; got"):
        call()
    assert not compilations


@pytest.mark.parametrize(
    "command", ["fit --starts", "fit --harmonics", "forecast --paths", "forecast --horizon"]
)
def test_the_command_line_refuses_before_it_opens_the_file(cli, command):
    name, flag = command.split()
    outcome = cli(name, "indoor-outdoor", "absent.csv", flag, HUGE)
    assert outcome.code == 2 and f"{flag} must be at most" in outcome.err


def test_the_limit_itself_is_allowed_and_a_seed_has_none():
    assert whole_number("starts", 100_000) == 100_000
    assert whole_number("seed", 2**128, 0) == 2**128
    with pytest.raises(mj.MosquitoJaxError, match="at most 100,000; got 100,001"):
        whole_number("starts", 100_001)


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"(?m)^\| `?([a-z_ ]+)`? \|.*\| ([\d,]+) \|$", page))
    limits = COUNT_LIMITS | {"any other": OTHER_COUNTS_LIMIT}
    del limits["seed"]
    assert {name: f"{most:,}" for name, most in limits.items()}.items() <= stated.items()
