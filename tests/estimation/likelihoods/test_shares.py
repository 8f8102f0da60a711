import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mosquitojax as mj

POSITIVE = pd.Series([14, 31, 58, 70, 82, 91.0], [2, 5, 10, 15, 20, 30])


class Survey(mj.Model):
    states = {"share": 0, "people": 100}
    force: mj.Parameter = mj.parameter(0.05)

    def rates(self, t, x, u):
        return {"share": self.force * (1 - x.share), "people": -self.force * x.people}


def fit(data, **options):
    return mj.fit(Survey(), data, **{"observe": "share", "free": {"force": (0, 1)}} | options)


@pytest.mark.quick
def test_a_serosurvey_gives_its_force_of_infection():
    found = fit(POSITIVE, likelihood="binomial", trials=100)
    assert found.params["force"] == pytest.approx(0.0816654, abs=1e-7)
    share = -np.expm1(-0.0816654 * POSITIVE.index)
    assert found.log_likelihood == pytest.approx(stats.binom.logpmf(POSITIVE, 100, share).sum())


def test_each_series_has_its_own_likelihood_as_in_scipy():
    random, ages = np.random.default_rng(0), np.arange(1.0, 41)
    tested, share = random.integers(20, 80, 40), -np.expm1(-0.06 * ages)
    counts = random.negative_binomial(8, 8 / (8 + 100 * (1 - share)))
    positive = random.binomial(tested, random.beta(12 * share, 12 * (1 - share)))

    def cost(logs):
        force, size, spread = np.exp(logs)
        left = np.exp(-force * ages)
        tests = stats.betabinom.logpmf(positive, tested, spread * (1 - left), spread * left)
        return -(tests + stats.nbinom.logpmf(counts, size, size / (size + 100 * left))).sum()

    best = optimize.minimize(cost, np.log([0.06, 8, 12]))
    found = fit(
        pd.DataFrame({"n": counts, "positive": positive}, ages),
        observe={"n": "people", "positive": "share"},
        likelihood={"n": "negative_binomial", "positive": "beta_binomial"},
        trials={"positive": pd.Series(tested, ages)},
    )
    assert list(found.params.values()) == pytest.approx(np.exp(best.x), rel=1e-3)
    assert found.log_likelihood == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "binomial"}, "number tested"),
        ({"likelihood": "poisson", "trials": 100}, "for no other"),
        ({"likelihood": "binomial", "trials": 50}, "tested"),
    ],
)
def test_tests_and_positives_must_agree(options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        fit(POSITIVE, **options)
