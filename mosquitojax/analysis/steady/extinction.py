"""The stability of a state at rest where the rates are 0/0, and so have no Jacobian.

A few newcomers settle on a composition of their own, and then grow or decline at one rate. The
Jacobian along that composition has this rate as an eigenvalue, and the composition as its vector.
"""

import numpy as np

from mosquitojax.analysis.numerics.limits import FAR, NEAR, TRACE, has_limit
from mosquitojax.analysis.steady.equations import SteadyEquations

_MOST_ITERATIONS = 60


def fastest_composition(equations: SteadyEquations, state: np.ndarray) -> tuple[np.ndarray, float]:
    """The ray of absent states that grows fastest, and its rate. NaN if none is found."""
    absent = (state == 0) & ~equations.counters
    count, units = int(absent.sum()), equations.sizes[absent]
    # Each set of states that can arrive without the rest has its own composition.
    arrivals = np.vstack([np.eye(len(state), dtype=bool)[absent], absent])
    faces = np.unique(equations.closure((state != 0) | arrivals)[:, absent], axis=0)
    shares, rays = faces / faces.sum(axis=1, keepdims=True), np.zeros((len(faces), len(state)))
    for iteration in range(_MOST_ITERATIONS):
        rays[:, absent] = np.maximum(shares, TRACE) * units
        blocks = equations.at(state + NEAR * rays)[1][:, absent][:, :, absent]
        blocks = blocks * units / units[:, None] * (faces[:, :, None] & faces[:, None, :])
        defined = np.isfinite(blocks).all(axis=(1, 2))
        blocks[~defined] = 0
        changes = (blocks @ shares[:, :, None])[:, :, 0]
        rates, values = changes.sum(axis=1), np.linalg.eigvals(blocks)
        speed = np.abs(values).max(axis=1) + 1e-100
        settled = np.abs(changes - rates[:, None] * shares).max(axis=1) <= 1e-12 * speed
        if settled.all():
            break
        # Inverse iteration, which follows the population at first and then becomes Newton's method.
        outside = np.eye(count) * ~faces[:, None, :] * 2 * speed[:, None, None]
        leading = np.linalg.eigvals(blocks - outside).real.max(axis=1)
        shift = leading + speed * max(0.25**iteration, 1e-9)
        system = shift[:, None, None] * np.eye(count) - blocks + outside
        ahead = np.linalg.solve(system, shares[:, :, None])[:, :, 0] * faces
        ahead = np.where(ahead > 0, ahead / np.abs(ahead).sum(axis=1, keepdims=True), shares / 10)
        shares = np.where(settled[:, None], shares, ahead / ahead.sum(axis=1, keepdims=True))
    known = settled & defined
    best = int(np.argmax(np.where(known, rates, -np.inf)))
    # One composition that grows is enough, but decline must be shown for all.
    decided = known.all() or (known[best] and rates[best] > 0)
    return rays[best], float(rates[best]) if decided else np.nan


def limit_eigenvalues(equations: SteadyEquations, state: np.ndarray) -> np.ndarray:
    """The rate of the fastest composition, the decaying modes below it, and the present states'."""
    ray, rate = fastest_composition(equations, state)
    near, far = equations.at(state + np.outer([NEAR, FAR], ray))[1]
    absent = ray > 0
    block, rest = np.ix_(absent, absent), np.ix_(~absent, ~absent)
    if np.isnan(rate) or not has_limit(near[block], far[block]).all():
        return equations.eigenvalues(np.full_like(near, np.nan))
    values = np.linalg.eigvals(near[block])
    values = np.delete(values, np.argmin(np.abs(values - rate)))
    # A faster mode only leads to another composition, which has been tried.
    lower = values[values.real <= min(rate, 0) + 1e-12 * abs(rate)]
    return equations.without_totals(np.concatenate([[rate], lower, np.linalg.eigvals(near[rest])]))
