"""Locating the folds, thresholds and Hopf points on a curve, and the curves that leave it."""

import itertools
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from mosquitojax.analysis.steady.arclength import FIRST_STEP, Curves, Point
from mosquitojax.analysis.steady.diagram import Direction
from mosquitojax.analysis.steady.equations import rounding_of, without_smallest
from mosquitojax.optimisers.scipy_methods import brent_root


class Bifurcation(NamedTuple):
    """A special point. At a threshold, `leaving` starts the new curve, on the face `face`."""

    kind: Literal["threshold", "fold", "hopf", "branch point"]
    point: Point
    face: np.ndarray
    period: float = np.nan
    direction: Direction | Literal[""] = ""
    leaving: Point | None = None


class _LostCurve(Exception):
    pass


def with_bifurcations(
    curves: Curves, points: list[Point], face: np.ndarray
) -> tuple[list[Point], list[Bifurcation], list[Point]]:
    """The curve with its special points put in, those points, and where some may be missing."""
    # A continuum of equilibria has eigenvalues that stay at 0, and those cross nothing.
    flat = min(int(np.sum(np.abs(p.eigenvalues) <= rounding_of(p.eigenvalues))) for p in points)
    merged, found, unsure = points[:1], [], []
    for before, after in itertools.pairwise(points):
        try:
            between = _between(curves, before, after, face, flat)
        except _LostCurve:
            between = []
            unsure.append(before)
        between.sort(key=lambda each: each.point.place @ before.tangent)
        merged += [*(each.point for each in between), after]
        found += between
    return merged, found, unsure


def _between(
    curves: Curves, before: Point, after: Point, face: np.ndarray, flat: int
) -> list[Bifurcation]:
    def moving(point: Point) -> np.ndarray:
        return without_smallest(point.eigenvalues, flat)

    def locate(test: Callable[[Point], float]) -> Point:
        def point_at(share: float) -> Point:
            if share in (0, 1):
                return after if share else before
            guess = before.place + share * (after.place - before.place)
            if (point := curves.correct(guess, before.tangent, face)) is None:
                raise _LostCurve
            return point

        point = point_at(brent_root(lambda share: test(point_at(share)), 0, 1, xtol=1e-12))
        # What is left of the crossing real part is rounding, and must not count as stability.
        values = point.eigenvalues
        crossing = np.abs(values.real) == np.min(np.abs(values.real))
        return point._replace(eigenvalues=np.where(crossing, 1j * values.imag, values))

    if np.isnan(before.eigenvalues).any() or np.isnan(after.eigenvalues).any():
        if 0 < before.place[-1] < 1 and 0 < after.place[-1] < 1:
            raise _LostCurve
        return []
    growing = [int(np.sum(moving(point).real > 0)) for point in (before, after)]
    gained, found = growing[1] - growing[0], []
    # A curve that starts at a threshold has an eigenvalue of 0 there, of either sign.
    fresh = bool(np.any(np.abs(moving(before)) <= rounding_of(before.eigenvalues)))
    turned = before.tangent[-1] * after.tangent[-1] < 0
    if turned and (gained % 2 or fresh) and abs(before.tangent[-1]) > 1e-9:
        found.append(Bifurcation("fold", locate(lambda point: point.tangent[-1]), face))
    for rank in range(min(growing), max(growing)):
        ends = [moving(point)[rank] for point in (before, after)]
        if max(abs(end.real) for end in ends) <= 10 * rounding_of(before.eigenvalues):
            continue
        if (turned or (fresh and before.place[:-1][face].min(initial=1) == 0)) and not ends[1].imag:
            continue
        point = locate(lambda point, rank=rank: moving(point)[rank].real)  # type: ignore[misc]
        crossing = moving(point)[rank]
        if abs(crossing.imag) <= 1e4 * rounding_of(point.eigenvalues):
            rising = gained * (after.place[-1] - before.place[-1]) > 0
            if flat:  # What leaves a continuum here is the continuum itself, and no branch.
                found.append(Bifurcation("threshold", point, face))
            elif not turned:
                found += _branching(curves, point, before.tangent, face, rising)
        elif crossing.imag > 0:
            found.append(Bifurcation("hopf", point, face, 2 * np.pi / crossing.imag))
    return found


def _branching(
    curves: Curves, point: Point, old: np.ndarray, face: np.ndarray, rising: bool
) -> list[Bifurcation]:
    """The threshold at which a real eigenvalue crosses 0, `rising` with the parameter or not."""
    smooth = curves.equations.is_smooth(face)
    jacobian = curves.at(point.place if smooth else curves.beside(point.place))[1]
    left, singular, right = np.linalg.svd(jacobian)
    if np.sum(singular > 1e-9 * max(singular[0], 1)) < len(face) - 1:
        return [Bifurcation("threshold", point, face)]  # Several curves cross at once.
    plane = right[-2:]
    along = plane @ (old if face.all() else point.tangent)
    old, across = along @ plane, np.array([-along[1], along[0]]) @ plane
    entering = ~face & (np.abs(across[:-1]) > 1e-9)
    across *= -1 if across[:-1][entering].sum() < 0 else 1
    if np.any(across[:-1][entering] < 0):
        return []  # The curve that crosses here has negative states on both sides.

    new_face = curves.equations.closure((face | entering)[None])[0]
    if smooth:
        # Both tangents make the second derivative vanish in the direction that the Jacobian misses.
        bending = left[:, len(face) - 1 :].T @ curves.at(point.place, across)[2]
        mixed, pure = bending @ old, bending @ across
        tangent = across - old * (pure @ mixed) / (2 * mixed @ mixed + 1e-300)
    else:  # There is no second derivative, so look at the new curve itself.
        across *= np.append(new_face, True)
        if (probe := curves.correct(point.place + 1e-5 * across, across, new_face)) is None:
            raise _LostCurve
        tangent = probe.tangent
    tangent *= np.append(new_face, True) / np.linalg.norm(tangent)
    leaving, slope = point._replace(tangent=tangent), tangent[-1]
    if not entering.any():
        return [Bifurcation("branch point", point, face, leaving=leaving)]
    if abs(slope) < 1e-7:
        probe = curves.correct(point.place + FIRST_STEP * tangent, tangent, new_face)
        slope = 0 if probe is None or abs(probe.tangent[-1]) < 1e-10 else probe.tangent[-1]
    direction: Direction = "forward" if (slope > 0) == rising else "backward"
    return [Bifurcation("threshold", point, new_face, np.nan, direction if slope else "", leaving)]
