"""Finding every equilibrium with no guess: Newton's method from many starts on each face.

A face is a set of states that can be present while the rest stay 0. On a face the search runs in
the logarithms of the states, which makes their sizes irrelevant and hides the smaller faces.
"""

import numpy as np
from numpy.random import Generator

from mosquitojax.analysis.steady.equations import BLOCK, SteadyEquations, row_lengths

_MOST_FACES = 128
_MOST_ITERATIONS = 80
_LONGEST_STEP = 2.0
_SAME = 1e-6
_UNDERFLOW = 1e-250
_Root = tuple[np.ndarray, bool]


def find_roots(equations: SteadyEquations, seed: int = 0) -> tuple[list[_Root], list[str]]:
    """Each distinct equilibrium with whether it is alone on its face, and what went wrong."""
    rng, roots = np.random.default_rng(seed), []
    centres = [equations.sizes]
    faces, doubts = _faces(equations)
    with np.errstate(all="ignore"):
        for face in faces:
            found = _on_face(equations, face, starts := _starts(equations, centres, face, rng))
            if face.any():
                # Equilibria tend to share the sizes of most states, so look again near those.
                centres += [state for state, _ in found[:8]]
                again = _starts(equations, centres, face, rng)
                starts = np.vstack([*(x for x, _ in found), again[: -len(found) or None]])
                found = _on_face(equations, face, starts)
            roots += found
        defined = np.isfinite(_system(equations, starts, np.zeros(len(starts), bool))[1]).all(1)
    if np.mean(defined) < (0.05 if found else 0.5):
        doubts.append(
            "The rates overflow or are undefined at most of the states that were tried, so "
            "equilibria may have been missed. Give initial values of the size that you expect."
        )
    return roots, doubts


def _faces(equations: SteadyEquations) -> tuple[list[np.ndarray], list[str]]:
    """Every set of states that feeds no state outside it, the smallest first."""
    count = len(equations.sizes)
    if not equations.model.non_negative:
        return [np.ones(count, bool)], []
    held = equations.counters & (np.asarray(equations.model.initial_state) > 0)
    waiting = [tuple(equations.closure(held[None])[0])]
    known = set(waiting)
    while waiting and len(known) < _MOST_FACES:
        larger = equations.closure(np.array(waiting.pop(0)) | np.diag(~equations.counters))
        waiting += sorted(fresh := set(map(tuple, larger)) - known)
        known |= fresh
    doubts = []
    if waiting:
        doubts.append(
            f"More than {_MOST_FACES} sets of states can be present without the rest, and only "
            "some were searched for equilibria. Analyse a smaller part of the model."
        )
        known.add(tuple(held | ~equations.counters))
    return [np.array(face) for face in sorted(known, key=lambda face: (sum(face), face))], doubts


def _starts(
    equations: SteadyEquations, centres: list[np.ndarray], face: np.ndarray, rng: Generator
) -> np.ndarray:
    """States scattered about the centres: some closely, some over many powers of ten."""
    shape = (BLOCK if face.any() else 1, len(face))
    chosen = np.abs(np.array(centres))[rng.integers(len(centres), size=shape[0])]
    shared = chosen.max(axis=1, keepdims=True) * 10 ** rng.uniform(-6, 0, (shape[0], 1))
    chosen = np.where(chosen > 0, chosen, np.where(shared > 0, shared, 1))
    spread = rng.choice([0.3, 1.0, 2.0, 4.0], (shape[0], 1))
    together = rng.choice([0.0, 0.0, 2.0, 7.0], (shape[0], 1)) * rng.normal(size=(shape[0], 1))
    starts = chosen * np.exp(spread * rng.normal(size=shape) + together) * face
    return starts if equations.model.non_negative else starts * rng.choice([-1, 1], shape)


def _on_face(equations: SteadyEquations, face: np.ndarray, starts: np.ndarray) -> list[_Root]:
    states = _newton(equations, face, starts) if face.any() else starts
    if not len(states):
        return []
    matrices, gaps = _system(equations, states, np.zeros(len(states), bool))
    errors = np.max(np.abs(gaps), axis=1)
    roots: list[_Root] = []
    for index in np.argsort(errors)[: np.sum(errors < 1e-10)]:
        state = states[index]
        units = _units(equations, state)
        if any(np.all(np.abs(state - other) <= _SAME * units) for other, _ in roots):
            continue
        singular = np.linalg.svd(matrices[index][:, face], compute_uv=False)
        alone = bool(np.all(singular > 1e-12))
        new = alone or all(other_alone for _, other_alone in roots)
        if new and (alone or not _underflows(equations, face, state)):
            roots.append((state, alone))
    return roots


def _underflows(equations: SteadyEquations, face: np.ndarray, state: np.ndarray) -> bool:
    """Whether a rate is 0 only because it is too small for a float, as exp(−1000) is.

    On the way from a usual state such a rate fades through every size, unlike one that is cut off.
    """
    live, dead = equations.generic * face, state
    rates, jacobians = equations.at(np.stack([live, dead]))
    flat = (row_lengths(jacobians[1][:, face]) < _UNDERFLOW) & (np.abs(rates[0]) > _UNDERFLOW)
    for _ in range(100 if flat.any() else 0):
        middle = (live + dead) / 2
        sizes = np.abs(equations.at(middle[None])[0][0, flat])
        if np.any((sizes > 0) & (sizes < _UNDERFLOW)):
            return True
        live, dead = (middle, dead) if sizes.all() else (live, middle)
    return False


def _newton(equations: SteadyEquations, face: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The starts that converge. Half use rates per head, whose basins of attraction differ."""
    positive, count = equations.model.non_negative, int(face.sum())
    per_head = positive & (np.arange(len(states)) % 2 == 0)
    finished = [states[:0]]
    for _ in range(_MOST_ITERATIONS):
        matrices, gaps = _system(equations, states, per_head)
        joined = np.concatenate([matrices[:, :, face], -gaps[:, :, None]], axis=2)
        usable = np.isfinite(joined).all(axis=(1, 2))
        states, per_head, joined = states[usable], per_head[usable], joined[usable]
        # Least squares with a trace of damping: totals add rows, and a continuum loses rank.
        damping = np.broadcast_to(1e-11 * np.eye(count, count + 1), (len(states), count, count + 1))
        upper = np.asarray(np.linalg.qr(np.hstack([joined, damping]), mode="r"))[:, :count]
        steps = np.zeros_like(states)
        steps[:, face] = np.linalg.solve(upper[:, :, :-1], upper[:, :, -1:])[:, :, 0]
        if positive:
            linear = np.maximum(1 + np.minimum(steps, 20), np.exp(-_LONGEST_STEP))
            logarithmic = np.exp(np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP))
            states = states * np.where(per_head[:, None], logarithmic, linear)
        else:
            shortened = steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 5, 1)
            states = states + shortened * _units(equations, states)
        done = np.abs(steps).max(axis=1) < 1e-9
        decades = np.abs(np.log10(_units(equations, states) / equations.sizes))
        lost = np.any(decades[:, face] > 25, axis=1)
        finished.append(states[done])
        states, per_head = states[~done & ~lost], per_head[~done & ~lost]
        if not len(states):
            break
    return np.concatenate(finished)


def _system(
    equations: SteadyEquations, states: np.ndarray, per_head: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Newton matrices for relative changes and the gaps, each row scaled to length 1."""
    rates, jacobians = equations.at(states)
    units, totals = _units(equations, states), equations.totals
    matrices = np.where(units[:, None, :] > 0, jacobians * units[:, None, :], 0)
    matrices -= (per_head[:, None] * rates)[:, :, None] * np.eye(states.shape[1])
    matrices = np.concatenate([matrices, totals * units[:, None, :]], axis=1)
    gaps = np.hstack([rates, (states - np.asarray(equations.model.initial_state)) @ totals.T])
    lengths = np.maximum(row_lengths(matrices), np.abs(gaps))
    # Divided by an infinite length, any gap would pass for 0.
    lengths = np.where(np.isfinite(lengths), lengths + (lengths == 0), np.nan)
    return matrices / lengths[:, :, None], gaps / lengths


def _units(equations: SteadyEquations, states: np.ndarray) -> np.ndarray:
    return np.abs(states) + (0 if equations.model.non_negative else equations.sizes)
