"""Further starts, for models on which thinly spread doses never cross a threshold."""

import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.control.constraints import bounds_of
from mosquitojax.control.search.decisions import lay_out
from mosquitojax.control.search.starts import shaped_starts


class Wolbachia(mj.Model):
    states = {"wild": 730.0, "infected": 0.0}
    controls = {"release": (0, 50)}

    def rates(self, t, x, u):
        total = x.wild + x.infected
        room = 1 - total / 1000
        wild = x.wild * ((1 - 0.9 * x.infected / total) * room - 0.27)
        return [wild, x.infected * (0.9 * room - 0.3) + u.release]


def test_a_budget_is_spent_in_a_burst_where_even_releases_fail():
    plan = mj.optimal_control(
        Wolbachia(),
        mj.Piecewise(100),
        cost=mj.LinearCost({"release": 0}),
        terminal=mj.LinearCost({"wild": 1}),
        constraints=mj.Budget(191.1033),
    )
    # By SciPy, releasing 50 a day until the budget is spent leaves 63.1.
    assert plan.converged and plan.cost < 17
    assert plan.to_frame()["amount"].sum() <= 191.1033 * (1 + 1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(6))
def test_every_start_spends_nearly_all_of_the_budget_and_no_more(seed):
    random, model = np.random.default_rng(seed), Wolbachia()
    budget, price = random.uniform(100, 600), random.uniform(1, 2)
    pulses = mj.Pulses(60, every=5, duration=2, degree=seed % 3, free_days=seed > 3)
    schedule = pulses if seed % 2 else mj.Piecewise(60, 30, degree=seed % 4 // 2)
    layout = lay_out(schedule.slots(model), {"release": (0, np.inf if seed == 2 else 50)}, 0, 60)
    limits = bounds_of(model, [mj.Budget(budget, {"release": price})], np.array([0, 60]), float)
    starts = shaped_starts(layout, limits, layout.middle())
    tracks = [layout.control(start).tracks[0] for start in starts]
    for start, track in zip(starts, tracks, strict=True):
        assert np.all((layout.lower <= start) & (start <= layout.upper))
        assert 0.85 * budget < price * track.amounts().sum() <= budget
    early, late, midway, even = (np.average(t.starts, weights=t.amounts()) for t in tracks)
    assert early < midway < late and early < even < late
