import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

DAYS = np.arange(0.0, 300, 20)
TREATED = mj.Treatments({"repellent": {130: 1}}, duration=170)


class Village(mj.Model):
    states = {"adults": lambda m: m.emergence / 0.2}
    controls = {"repellent": (0, 1)}
    emergence: mj.Parameter = mj.parameter(10.0)
    harm: mj.Parameter = mj.parameter(0.0, range=(-5, 5))

    def rates(self, t, x, u):
        return {"adults": self.emergence - 0.2 * jnp.exp(self.harm * u.repellent) * x.adults}


def trial(seed, fall, own_trends=0.0, count=12):
    """Every other site is treated, just as the season raises the catch at all of them."""
    random = np.random.default_rng(seed)
    levels = 50 * np.exp(random.normal(0, 0.5, count))
    means = np.outer(np.exp(DAYS / 400), levels)
    means *= np.exp(np.outer(DAYS > 130, random.normal(0, own_trends, count)))
    means[DAYS > 130, ::2] *= 1 - fall
    return pd.DataFrame(random.poisson(means), DAYS), levels


def together(table, **options):
    usual = {
        "observe": "adults",
        "likelihood": "negative_binomial",
        "free": {"emergence": mj.Prior(1, 100), "harm": (-3, 3)},
        "varying": ["emergence"],
        "drift": "emergence",
        "control": dict.fromkeys(table.columns[::2], TREATED),
    }
    return mj.fit_together(Village(), table, **usual | options)


def test_untreated_sites_reveal_an_effect_that_the_season_hides(tmp_path):
    table, levels = trial(0, 0.4)
    found = together(table)
    assert 0.3 < found.effect.lower < 0.4 < found.effect.upper < 0.5
    assert (
        list(found.sites) == ["emergence"]
        and np.log(found.sites["emergence"] / levels).std() < 0.08
    )
    assert found.spreads["emergence"] == pytest.approx(np.log(levels).std(ddof=1), rel=0.15)
    assert np.corrcoef(np.log(found.drift), found.drift.index)[0, 1] > 0.9
    assert found[3].emergence == pytest.approx(found.sites["emergence"][3])
    mj.save(found, tmp_path / "sites.json")
    opened = mj.load(tmp_path / "sites.json")
    assert str(opened) == str(found) and mj.plot(opened).axes


def test_sites_that_part_ways_by_themselves_are_not_taken_for_an_effect():
    effects = [together(trial(seed, 0, own_trends=0.3)[0]).effect for seed in range(12)]
    assert sum(not each.lower < 0 < each.upper for each in effects) <= 2
    # A comparison of six sites with six has this standard error, in logs.
    widths = [np.log((1 - each.lower) / (1 - each.upper)) for each in effects]
    assert np.median(widths) == pytest.approx(2 * 2.2 * 0.3 / np.sqrt(3), rel=0.35)


def test_with_nothing_varying_it_is_one_fit_to_all_the_counts():
    table = trial(0, 0, count=3)[0]
    options = {"free": {"emergence": (1, 100)}, "varying": [], "drift": None, "control": None}
    with pytest.warns(mj.MosquitoJaxWarning, match="With 3 sites"):
        found = together(table, likelihood="poisson", **options)
    assert found.params["emergence"] == pytest.approx(0.2 * table.to_numpy().mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": {"north": TREATED}}, "north"),
        ({"control": TREATED}, "each treated site"),
        ({"varying": ["capacity"]}, "capacity"),
        ({"method": "ga"}, "no option"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        together(trial(0, 0)[0], **options)


def test_an_effect_that_was_not_fitted_is_not_reported():
    table, free = trial(0, 0)[0], {"emergence": mj.Prior(1, 100)}
    options = {"observe": "adults", "likelihood": "poisson", "varying": ["emergence"]}
    with pytest.warns(mj.MosquitoJaxWarning, match="Put harm in free="):
        found = mj.fit_together(
            Village(harm=0.5), table, free=free, control={0: TREATED}, **options
        )
    assert found.effect is None
    with pytest.raises(mj.MosquitoJaxError, match="fit of several sites"):
        mj.forecast(found, table[0])
