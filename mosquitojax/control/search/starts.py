"""Further starts for a search: the effort early, late, in the middle or even, within any budget."""

from collections.abc import Sequence

import numpy as np

from mosquitojax.control.constraints import Bound
from mosquitojax.control.search.decisions import CalendarFamily

_LEVELS = 257
_SHORTEST_BURST = 0.05  # Of all the treatments, for doses that have no upper bound.


def shaped_starts(
    layout: CalendarFamily, bounds: Sequence[Bound], vector: np.ndarray
) -> list[np.ndarray]:
    """Copies of `vector` whose doses spend the budget, or else half of the most effort allowed.

    Where a model has a threshold, thinly spread doses never cross it, and no small change shows
    that a burst would.
    """
    budgets = [bound for bound in bounds if bound.prices is not None]
    allowed = np.array([bound.level for bound in budgets])
    prices = np.array([bound.prices for bound in budgets]).reshape(-1, len(layout.tracks))
    times, costs = np.full(vector.size, np.nan), np.zeros((vector.size, len(budgets)))
    for track, price in zip(layout.tracks, prices.T, strict=True):
        times[track.numbers] = (track.starts + track.ends)[:, None] / 2
        amounts = track.unit * (track.ends - track.starts) / track.numbers.shape[1]
        np.add.at(costs, track.numbers, amounts[:, None, None] * price)
    is_dose = ~np.isnan(times)
    low = np.where(is_dose, np.clip(0, layout.lower, layout.upper), vector)
    room = np.where(is_dose, layout.upper - low, 0)
    if (unbounded := np.isinf(room)).any():
        rates = _SHORTEST_BURST * costs[unbounded].sum(axis=0)
        room[unbounded] = min(allowed[rates > 0] / rates[rates > 0], default=1.0)

    def filled(order: np.ndarray) -> np.ndarray:
        """Doses raised to their highest in this order, for as long as the budgets last."""
        ranks = np.unique(np.where(is_dose, order, order[is_dose][0]), return_inverse=True)[1]
        shares = np.linspace(0, 1, _LEVELS)[:, None] ** 2
        trials = low + room * np.clip(shares * (ranks.max() + 1) - ranks, 0, 1)
        affordable = (trials @ costs <= allowed).all(axis=1)
        if affordable.all():
            return trials[np.searchsorted(shares[:, 0], 0.5)]
        return trials[max(affordable.argmin() - 1, 0)]

    orders = times, -times, np.abs(times - np.nanmean(times)), np.zeros(vector.size)
    return list({(start := filled(order)).tobytes(): start for order in orders}.values())
