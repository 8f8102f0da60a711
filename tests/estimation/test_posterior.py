import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mosquitojax as mj

TIMES = np.arange(1.0, 13)
COUNTS = pd.Series([7, 4, 5, 1, 3, 2, 0, 2, 0, 1, 0, 0.0], TIMES)


class Dwindling(mj.Model):
    states = {"adults": 8}
    controls = {"spray": (0, 1)}
    death: mj.Parameter = mj.parameter(0.2)

    def rates(self, t, x, u):
        return {"adults": -(self.death + u.spray) * x.adults}


@pytest.fixture(scope="module")
def posterior():
    free = {"death": mj.Prior(0.05, 0.5), "initial.adults": (1, 12)}
    options = {"likelihood": "poisson", "solver": mj.solvers.RK4(0.5)}
    return mj.fit(Dwindling(), COUNTS, observe="adults", free=free, **options).sample(750)


def test_the_draws_match_quadrature_with_a_prior_and_a_bound_that_binds(posterior):
    death, start = np.linspace(0.005, 1, 1000), np.linspace(1, 12, 1000)
    means = start[:, None] * np.exp(-death[:, None, None] * TIMES)
    density = np.exp(stats.poisson.logpmf(COUNTS.to_numpy(), means).sum(axis=2))
    density *= stats.lognorm.pdf(death, np.log(10) / 3.919928, scale=0.025**0.5)[:, None]
    for name, grid, mass in (
        ("death", death, density.sum(1)),
        ("initial.adults", start, density.sum(0)),
    ):
        levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
        found = np.interp(
            posterior.samples[name].quantile(levels), grid, mass.cumsum() / mass.sum()
        )
        errors = np.sqrt(levels * (1 - levels) / posterior.diagnostics["effective"][name])
        assert np.all(np.abs(found - levels) < 4 * errors)
    assert posterior.diagnostics["effective"].min() > 500 and "R-hat" in str(posterior)


def test_arviz_agrees_with_the_diagnostics(posterior):
    data = posterior.to_arviz()
    import arviz

    own = posterior.diagnostics.loc["death"]
    assert float(arviz.ess(data)["death"]) == pytest.approx(own["effective"], rel=0.05)
    assert float(arviz.rhat(data)["death"]) == pytest.approx(own["r_hat"], abs=0.01)
    assert int(data.sample_stats["diverging"].sum()) == posterior.divergences


def test_it_is_saved_drawn_and_predicts(posterior, tmp_path):
    mj.save(posterior, tmp_path / "posterior.json")
    opened = mj.load(tmp_path / "posterior.json")
    pd.testing.assert_frame_equal(opened.draws(20), posterior.draws(20))
    drawn = posterior.samples
    expected = (drawn["initial.adults"] * np.exp(-5 * drawn["death"])).quantile([0.5, 0.025, 0.975])
    assert list(opened.predict([5.0]).iloc[0]) == pytest.approx(list(expected), rel=0.1)
    assert mj.plot(opened).axes


def test_plans_take_its_draws(posterior):
    cost = [mj.LinearCost({"adults": 1}), mj.QuadraticCost({"spray": 5})]
    plan = mj.optimal_control(posterior, mj.Pulses(horizon=10, every=5), cost=cost, draws=8)
    assert len(plan.draw_costs) == 8
    estimate, lower, upper = plan.effect.table.loc["averted"]
    assert 0 < lower < estimate < upper


def test_too_few_draws_are_doubted_in_words(posterior):
    with pytest.warns(mj.MosquitoJaxWarning, match="more (warmup and )?draws"):
        posterior.fit.sample(10)
