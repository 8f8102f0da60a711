"""The cost of all the sites to second order, from each site's own.

A joint point is the shared coordinates, which are those of one site's problem, followed by each
site's offsets from them in the unknowns that vary. Any shared drift is among the shared ones.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.estimation.priors import LinkedNormal
from mosquitojax.estimation.problem.expansion import Expander, Expansion, Vector
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.runtime.batching import run_tasks


class Knots(NamedTuple):
    """A shared drift: the places of its logs in a point, their spacing, and its priors."""

    places: np.ndarray
    spacing: float
    size: LinkedNormal
    memory: LinkedNormal


@dataclasses.dataclass
class Sites:
    """Called with a joint point, it gives an `Expansion`, and keeps each site's in `last`.

    Attributes:
        varying: The places of the unknowns that vary.
        relative: For each of those, whether an offset multiplies its coordinate by exp(offset).
        spreads: The standard deviation of each one's offsets, then any drift's size and memory.
        usual_spreads: The medians of their priors.
    """

    problems: Sequence[Problem]
    varying: np.ndarray
    relative: np.ndarray
    knots: Knots | None
    usual_spreads: np.ndarray
    gap_to_stop: float = 1e-4

    def __post_init__(self) -> None:
        self.unknowns, self.spreads = self.problems[0].unknowns, self.usual_spreads
        # The priors count once, and not at every site.
        bare = {"precision": 0 * self.unknowns.precision, "densities": (), "places": ()}
        self.expanders = [
            Expander(
                with_fields(
                    each, {"unknowns": with_fields(each.unknowns, bare), "has_priors": True}
                )
            )
            for each in self.problems
        ]
        self.shared, self.offsets = len(self.unknowns.lower), len(self.problems) * len(self.varying)
        self.longest = np.append(self.expanders[0].longest, np.ones(self.offsets))
        if self.knots is not None:
            self.longest[self.knots.places] = 1.0

    def __call__(self, point: Vector, calibrate: bool = False, rough: bool = False) -> Expansion:
        own = self.each(point, rough)
        count, chains = len(point), [self.chain(point, site) for site in range(len(own))]
        gradient, information = np.zeros(count), np.zeros((count, count))
        normals = np.zeros((len(own), len(own[0].margins), count))
        for site, (found, chain) in enumerate(zip(own, chains, strict=True)):
            places = self.places(site)
            gradient[places] += found.gradient @ chain
            information[np.ix_(places, places)] += chain.T @ found.information @ chain
            normals[site][:, places] = found.normals @ chain
        surprise, pull, bend = self.priors(point)
        status = max(found.status for found in own)
        cost = surprise + sum(found.cost for found in own) if status == Status.OK else np.inf
        margins, none = np.concatenate([found.margins for found in own]), np.zeros(0)
        # Limits that are far off cannot bind, and there is one at every site.
        nearest = np.argsort(margins, kind="stable")[: len(own[0].margins)]
        parts = none, none, none, margins[nearest], normals.reshape(-1, count)[nearest], none
        return Expansion(point, cost, gradient + pull, information + bend, 1.0, *parts, status)

    def each(self, point: Vector, rough: bool = False) -> list[Expansion]:
        """Each site's own expansion, on every core."""
        jobs = (
            (site, (expand, self.site_point(point, site)))
            for site, expand in enumerate(self.expanders)
        )
        done = dict(run_tasks(functools.partial(_expand, rough), jobs))
        return [done[site] for site in range(len(self.expanders))]

    def places(self, site: int) -> np.ndarray:
        """Those in a joint point that act on a site: the shared ones, then its offsets."""
        first = self.shared + site * len(self.varying)
        return np.append(np.arange(self.shared), np.arange(first, first + len(self.varying)))

    def site_point(self, point: Vector, site: int) -> Vector:
        """The coordinates of one site's problem."""
        own, offsets = point[: self.shared].copy(), point[self.places(site)[self.shared :]]
        centres = own[self.varying]
        own[self.varying] = np.where(
            self.relative, centres * np.exp(offsets * self.relative), centres + offsets
        )
        return own

    def chain(self, point: Vector, site: int) -> np.ndarray:
        """The derivative of `site_point` by the joint point's `places`."""
        matrix, offsets = (
            np.eye(self.shared, self.shared + len(self.varying)),
            point[self.places(site)[self.shared :]],
        )
        factors = np.exp(offsets * self.relative)
        matrix[self.varying, self.varying] = factors
        own = self.shared + np.arange(len(self.varying))
        matrix[self.varying, own] = np.where(self.relative, point[self.varying] * factors, 1)
        return matrix

    def random_precision(self, spreads: np.ndarray) -> np.ndarray:
        """That of the offsets and the drift, over a whole joint point."""
        each = np.tile(spreads[: len(self.varying)] ** -2.0, len(self.problems))
        precision = np.diag(np.append(np.zeros(self.shared), each))
        precision[: self.shared, : self.shared] = self._drift_precision(spreads)[0]
        return precision

    def _drift_precision(self, spreads: np.ndarray) -> tuple[np.ndarray, float]:
        """Over the shared coordinates, and the log of its determinant over the drift's."""
        precision = np.zeros((self.shared, self.shared))
        if self.knots is None:
            return precision, 0.0
        (size, memory), places = spreads[-2:], self.knots.places
        covariance = size**2 * np.exp(
            -np.abs(places[:, None] - places) * self.knots.spacing / memory
        )
        precision[np.ix_(places, places)] = np.linalg.inv(covariance)
        return precision, -np.linalg.slogdet(covariance)[1]

    def priors(self, point: Vector) -> tuple[float, Vector, np.ndarray]:
        """Minus the log of all the priors, with its gradient and its Hessian."""
        surprise, pull, bend = self.unknowns.pull(point[: self.shared])
        random, rest = self.random_precision(self.spreads), (0, self.offsets)
        pulls = random @ point
        return (
            surprise + point @ pulls / 2,
            pulls + np.pad(pull, rest),
            random + np.diag(np.pad(bend, rest)),
        )

    def learn_spreads(self, here: Expansion, held: np.ndarray) -> float:
        """Take the spreads that make the data most probable, by Laplace. It gives their change."""
        from scipy.optimize import minimize

        if not self.spreads.size:
            return 0.0
        before, point, shared = self.random_precision(self.spreads), here.point, self.shared
        information = (
            here.information - before + 1e-10 * np.diag(np.diag(here.information) + 1e-100)
        )
        gradient, free = here.gradient - before @ point, np.flatnonzero(~held[:shared])
        # No site's offsets touch another's, so they are eliminated one site at a time.
        own = shared + np.arange(self.offsets).reshape(len(self.problems), len(self.varying))
        inner, across = information[own[:, :, None], own[:, None]], information[own][..., free]

        def surprise(logs: np.ndarray) -> float:
            drift, volume = self._drift_precision(np.exp(logs))
            each = np.exp(-2 * logs[: len(self.varying)])
            blocks, slopes = inner + np.diag(each), gradient[own] + each * point[own]
            inverses, pull = np.linalg.inv(blocks), drift @ point[:shared]
            moves, follows = np.matvec(inverses, slopes), inverses @ across
            hessian = (information[:shared, :shared] + drift)[np.ix_(free, free)]
            hessian -= np.tensordot(across, follows, ((0, 1), (0, 1)))
            slope = (gradient[:shared] + pull)[free] - np.tensordot(moves, across, 2)
            least = point[:shared] @ pull + np.sum(each * point[own] ** 2 - slopes * moves)
            least -= slope @ np.linalg.solve(hessian, slope)
            volumes = np.linalg.slogdet(hessian)[1] + np.linalg.slogdet(blocks)[1].sum()
            volumes -= volume + len(own) * np.log(each).sum()
            return (least + volumes + np.sum(((logs - usual) / 1.5) ** 2)) / 2

        old, usual = np.log(self.spreads), np.log(self.usual_spreads)
        found = minimize(surprise, old, bounds=np.column_stack([old - 1.5, old + 1.5]), tol=1e-7)
        self.spreads = np.exp(found.x)
        return float(np.abs(found.x - old).max())

    def without_each(self, point: Vector) -> np.ndarray:
        """How far the shared coordinates would move without each site, by one Newton step."""
        shared, bends, slopes = slice(self.shared), [], []
        own = np.diag(self.spreads[: len(self.varying)] ** -2.0)
        for site, found in enumerate(self.each(point)):
            chain, offsets = self.chain(point, site), point[self.places(site)[self.shared :]]
            bend, slope = chain.T @ found.information @ chain, found.gradient @ chain
            inner, across = bend[self.shared :, self.shared :] + own, bend[shared, self.shared :]
            follows = np.linalg.solve(inner, across.T).T  # The site's own offsets adjust.
            bends.append(bend[shared, shared] - follows @ across.T)
            slopes.append(slope[shared] - follows @ (slope[self.shared :] + own @ offsets))
        total = sum(bends) + self.priors(point)[2][shared, shared]
        size = np.sqrt(np.diag(total)) + 1e-150
        rests = (total - np.array(bends)) / np.outer(size, size) + 1e-10 * np.eye(self.shared)
        return np.linalg.solve(rests, (np.array(slopes) / size)[..., None])[..., 0] / size


def _expand(rough: bool, job: tuple[Expander, Vector]) -> Expansion:
    return job[0](job[1], rough=rough)
