"""Bifurcation diagrams: every branch of equilibria over a range of one parameter."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosquitojax.analysis.numerics.shooting import chosen_solver
from mosquitojax.analysis.numerics.slips import find_slip
from mosquitojax.analysis.numerics.time_dependence import check_analysable
from mosquitojax.analysis.numerics.treated import DOSES, under, untreated
from mosquitojax.analysis.reproduction import declares_new_terms, threshold
from mosquitojax.analysis.steady.arclength import Curves, Point, distance_to
from mosquitojax.analysis.steady.bifurcations import Bifurcation, with_bifurcations
from mosquitojax.analysis.steady.diagram import Diagram, Direction
from mosquitojax.analysis.steady.equations import SteadyEquations, is_stable, row_lengths
from mosquitojax.analysis.steady.equilibrium import check_steady, equilibria_of
from mosquitojax.core import paths
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.controls import ControlLike, as_control
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import controls_of, reproducing_mask, states_of
from mosquitojax.core.types import Bounds

# Where in the range all equilibria are sought. Odd shares avoid a threshold at a round number.
_SEEDS = (0.4871, 0.0013, 0.1531, 0.7793, 0.9987)
_ON_BRANCH = 1e-3
_MOST_BRANCHES = 100
_NumberAt = Callable[[float], float]  # R0 at a value of the parameter.


class _Branch(NamedTuple):
    points: list[Point]
    face: np.ndarray
    special: list[Bifurcation]
    stalls: list[Point]
    unsure: list[Point]


def continuation(
    model: Model, parameter: str, bounds: Bounds, *, control: ControlLike | None = None
) -> Diagram:
    """Follow every branch of equilibria as one parameter changes, with stability.

    Branches are followed by pseudo-arclength, around folds and on from each threshold.
    Thresholds, folds and Hopf points are located to about nine digits.

    Args:
        model: A model with constant rates. For a forced one, pass `model.averaged()`.
        parameter: The path of one number, such as "vector_to_host"; or a control's name, for its
            constant dose.
        bounds: Its lowest and highest value.
        control: Constant doses, by name. By default all are 0.
    """
    check_analysable(model)
    name, is_dose = parameter, parameter in controls_of(model) and parameter not in vars(model)
    check_steady(
        model := under(model, {} if is_dose and control is None else control),
        "equilibria to continue",
    )
    if is_dose:
        for end in np.ravel(bounds):
            as_control(model, {name: end})
        parameter = f"{DOSES}[{controls_of(model).index(name, 'single control')}]"
    low, high = _checked_bounds(model, parameter, bounds)
    curves, seeds, doubts = _set_up(model, parameter, low, high)
    branches, lost = _branches(curves, seeds)

    @functools.cache
    def number_at(value: float) -> float:
        if not declares_new_terms(model):
            return np.nan
        changed = paths.put(model, parameter, np.clip(value, low, high))
        return float(threshold(changed, None, chosen_solver(None)).number)

    special = [each for branch in branches for each in branch.special]
    special.sort(key=lambda each: each.point.place[-1])
    special = [each for n, each in enumerate(special) if not _repeats(each, special[:n])]
    tables = [_table(curves, branch.points, number_at) for branch in branches]
    points = _special_table(curves, special, number_at)
    doubts += _doubts(curves, branches, lost)
    direction = _direction(model, special)
    limit = _elimination_number(model, pd.concat(tables), points, direction)
    if doubts:
        limit = np.nan
    if declares_new_terms(model):
        middle = paths.put(model, parameter, np.asarray(low + _SEEDS[0] * (high - low)))
        if slip := find_slip(middle, None, threshold(middle, None, chosen_solver(None)).state):
            doubts.append(slip)
    doubts = [doubt.replace(parameter, name) for doubt in doubts]
    for doubt in doubts:
        warn(doubt)
    return Diagram(
        untreated(model), name, (low, high), tables, points, direction, limit, tuple(doubts)
    )


def _doubts(curves: Curves, branches: list[_Branch], lost: list[np.ndarray]) -> list[str]:
    """A sentence for each part of the search that failed."""

    def where(place: np.ndarray) -> str:
        return f"{curves.path} = {curves.state_and_value(place)[1]:.6g}"

    doubts = [
        f"A branch could not be followed beyond {where(point.place)}, where the rates may have a "
        "corner or a jump. Try a narrower range."
        for branch in branches
        for point in branch.stalls
    ]
    doubts += [
        f"Changes of stability could not be located near {where(branch.unsure[0].place)}, "
        "so special points may be missing. Try a narrower range, or mj.equilibria there."
        for branch in branches
        if branch.unsure
    ]
    doubts += [
        f"The branch through an equilibrium at {where(place)} could not be followed, so special "
        "points may be missing. Try a narrower range around it."
        for place in lost[:1]
    ]
    return list(dict.fromkeys(doubts))


def _checked_bounds(model: Model, parameter: str, bounds: Bounds) -> Bounds:
    value = model[parameter]
    if isinstance(value, dict) or callable(value) or np.ndim(value):
        raise MosquitoJaxError(f"{parameter} is not a single number. Name one of its parts.")
    ends = as_floats(bounds, "bounds")
    if ends.shape != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise MosquitoJaxError(
            f"The range of {parameter} must be two finite numbers, the lower first; got {bounds}."
        )
    for end in ends:
        model.replace({parameter: end})
    return float(ends[0]), float(ends[1])


def _set_up(
    model: Model, path: str, low: float, high: float
) -> tuple[Curves, list[np.ndarray], list[str]]:
    """The equations, scaled by the equilibria at a few values; those equilibria; and any doubts."""
    values = [low + share * (high - low) for share in _SEEDS]
    variants = [model.replace({path: value}) for value in values]
    equations = SteadyEquations.of(variants[0], variants[1:])
    seeds, doubts = [], []
    for value, variant in zip(values, variants, strict=True):
        found, failures = equilibria_of(dataclasses.replace(equations, model=variant))
        seeds += [(each.state, value) for each in found]
        doubts += [each for each in failures if each not in doubts]
    if not seeds:
        advice = (
            " ".join(doubts) or "Check whether a state grows without limit, or try another range."
        )
        raise MosquitoJaxError(
            f"The search found no equilibrium of {type(model).__name__} for {path} from {low:g} "
            f"to {high:g}. {advice}"
        )
    sizes = np.max(np.abs([state for state, _ in seeds]), axis=0)
    units = np.append(np.where(sizes, sizes, equations.sizes), high - low)
    curves = Curves(equations, path, low, units)
    seeds.sort(key=lambda seed: np.count_nonzero(seed[0]))
    places = [curves.place_of(*seed) for seed in seeds]
    jacobians = np.nan_to_num([curves.at(place)[1] for place in places], posinf=0, neginf=0)
    lengths = row_lengths(jacobians).max(axis=0)
    return dataclasses.replace(curves, row_units=np.where(lengths, lengths, 1)), places, doubts


def _branches(curves: Curves, seeds: list[np.ndarray]) -> tuple[list[_Branch], list[np.ndarray]]:
    """Every branch through a seed or a threshold, and the seeds that are on none."""
    branches: list[_Branch] = []

    def through(place: np.ndarray, face: np.ndarray) -> int:
        near = _ON_BRANCH * max(1, np.max(np.abs(place)))
        same_face = [branch for branch in branches if np.array_equal(branch.face, face)]
        return sum(distance_to(place, branch.points) < near for branch in same_face)

    def add(start: Point, face: np.ndarray, both_ways: bool) -> None:
        branches.append(branch := _trace_branch(curves, start, face, both_ways))
        for each in branch.special:
            crossed = each.kind == "branch point"
            known = through(each.point.place, each.face) > crossed
            if each.leaving is not None and not known and len(branches) < _MOST_BRANCHES:
                add(each.leaving, each.face, both_ways=crossed)

    faces = [(place[:-1] != 0) | (not curves.equations.model.non_negative) for place in seeds]
    for place, face in zip(seeds, faces, strict=True):
        start = curves.correct(place, np.eye(len(place))[-1], face)
        if start is not None and not through(place, face):
            add(start, face, both_ways=True)
    lost = [place for place, face in zip(seeds, faces, strict=True) if not through(place, face)]
    if not branches:
        raise MosquitoJaxError(
            f"No equilibrium could be followed along {curves.path}. Try a narrower range, and "
            "check that the rates have derivatives there."
        )
    return branches, lost


def _trace_branch(curves: Curves, start: Point, face: np.ndarray, both_ways: bool) -> _Branch:
    runs = [curves.follow(start, face)]
    points = runs[0][0]
    if both_ways and not (len(points) > 1 and points[-1] is start):
        runs.append(curves.follow(start._replace(tangent=-start.tangent), face))
        points = [p._replace(tangent=-p.tangent) for p in runs[1][0][:0:-1]] + points
    points, special, unsure = with_bifurcations(curves, points, face)
    return _Branch(points, face, special, [run[-1] for run, ended in runs if not ended], unsure)


def _repeats(point: Bifurcation, earlier: list[Bifurcation]) -> bool:
    return any(
        each.kind == point.kind and np.linalg.norm(each.point.place - point.point.place) < 1e-6
        for each in earlier
    )


def _table(curves: Curves, points: list[Point], number_at: _NumberAt) -> pd.DataFrame:
    names = list(states_of(curves.equations.model).names)
    rows = [curves.state_and_value(point.place) for point in points]
    table = pd.DataFrame(np.reshape([state for state, _ in rows], (-1, len(names))), columns=names)
    table.insert(0, "value", np.array([value for _, value in rows]), allow_duplicates=True)
    return table.assign(
        stable=[is_stable(point.eigenvalues) for point in points],
        reproduction_number=np.array([number_at(value) for _, value in rows]),
    )


def _special_table(
    curves: Curves, special: list[Bifurcation], number_at: _NumberAt
) -> pd.DataFrame:
    table = _table(curves, [each.point for each in special], number_at).assign(
        kind=[each.kind for each in special],
        direction=[each.direction for each in special],
        period=np.array([each.period for each in special]),
    )
    first = ["kind", "value", "reproduction_number", "direction", "period"]
    return table[[*first, *states_of(curves.equations.model).names]]


def _direction(model: Model, special: list[Bifurcation]) -> Direction | None:
    """That of the thresholds at which reproducing states enter, or of any if none is declared."""
    wanted = reproducing_mask(model)
    directions = {
        each.direction
        for each in special
        if not wanted.any() or (each.face[wanted].any() and not each.point.place[:-1][wanted].any())
    }
    if "backward" in directions:
        return "backward"
    return "forward" if "forward" in directions else None


def _elimination_number(
    model: Model, rows: pd.DataFrame, points: pd.DataFrame, direction: Direction | None
) -> float:
    """The lowest R0 with reproducing states, if it is at a threshold or a fold and not a bound."""
    numbers = rows.loc[
        rows[states_of(model).elements(model.reproducing)].sum(axis=1) > 0, "reproduction_number"
    ]
    lowest = numbers.min()
    if lowest < 1 and (lowest == 0 or numbers.max() - lowest < 1e-9 * lowest):
        return np.nan  # The parameter does not act through R0.
    folds = points.loc[points["kind"] == "fold", "reproduction_number"]
    if lowest < 1 - 1e-9:
        return float(lowest) if (folds <= lowest + 1e-12).any() else np.nan
    return 1.0 if direction == "forward" and np.isfinite(lowest) else np.nan
