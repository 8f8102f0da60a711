import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.estimation.problem.statement import build_statement


class Daily(mj.Model):
    states = {"adults": 100.0}
    death: mj.Parameter = mj.parameter(0.05)

    def rates(self, t, x, u):
        return [-self.death * x.adults]


class Yearly(Daily):
    time_unit = "year"


def decline(years, name=None):
    return pd.Series(100 * np.exp(-0.1 * (years - years[0])), pd.Index(years, name=name))


@pytest.mark.parametrize("years", [np.arange(1990, 2010), 1990.5 + np.arange(20) / 4])
@pytest.mark.parametrize(("model", "per_year"), [(Yearly(), 1), (Daily(death=2e-4), 365.25)])
def test_the_advice_leads_to_the_true_rate(years, model, per_year):
    data = decline(years, "Year")
    with pytest.raises(mj.MosquitoJaxError, match="look like calendar years") as caught:
        mj.fit(model, data, free=["death"])
    advice = str(caught.value).partition("data.index = ")[2].partition(". If")[0]
    data.index = eval(advice, {"pd": pd, "data": data})
    if per_year == 1:
        fit = mj.fit(model, data, free=["death"], likelihood="least_squares")
        assert fit.params["death"] == pytest.approx(0.1, rel=1e-3)
    times = build_statement(model, data).observations().grid
    np.testing.assert_allclose(times / per_year, years - years[0], atol=0.003)


@pytest.mark.quick
def test_years_are_refused_where_certain_and_doubted_where_they_may_be_days():
    years = np.arange(1990, 2030)
    with pytest.raises(mj.MosquitoJaxError, match="calendar years"):
        mj.log_likelihood(Yearly(), decline(years))
    with pytest.raises(mj.MosquitoJaxError, match="calendar years"):
        mj.forecast(Daily(), decline(years, "año"), horizon=2)
    with pytest.warns(mj.MosquitoJaxWarning, match="calendar years"):
        build_statement(Daily(), decline(years))


@pytest.mark.parametrize(
    ("model", "times", "name"),
    [
        (Daily(), np.arange(1825, 2190), None),
        (Daily(), np.arange(1900, 2100, 7), None),
        (Daily(), np.arange(1990, 2010), "day"),
        (Yearly(), np.arange(1990, 2010), "model time"),
        (Yearly(), np.arange(0, 2010), "year"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_late_model_times_are_taken_as_they_are(model, times, name):
    assert build_statement(model, decline(times, name)).observations().grid.tolist() == list(times)
