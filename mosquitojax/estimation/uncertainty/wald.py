"""What the information matrix says: intervals, verdicts, and what the data cannot separate."""

import dataclasses
import functools
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import Bounds, FloatArray
from mosquitojax.estimation.likelihoods.base import Noise
from mosquitojax.estimation.problem.objective import Problem

# An unknown's variance is this many times what it would be if the others were known.
_ENTANGLED, _SINGULAR = 100, 1e9
_WIDEST_FACTOR = 30
# A phase's standard error is its amplitude's relative one. So where a phase's interval reaches
# a radian to each side, two months of a year, the data cannot tell the cycle from none.
WIDEST_ANGLE = 1.0


@dataclasses.dataclass(frozen=True)
class Curvature:
    """The likelihood around an estimate, as a normal distribution of the coordinates.

    Attributes:
        precision: The information, in units of log-likelihood.
        freedom: The residual degrees of freedom where a variance was estimated, else infinity.
        phase_limits: The 95% limits of phases that the curvature alone would misjudge.
        pull: The part of the precision's diagonal that is the priors'.
    """

    problem: Problem
    names: list[str]
    point: np.ndarray
    precision: np.ndarray
    freedom: float
    phase_limits: dict[str, Bounds] = dataclasses.field(default_factory=dict)
    pull: np.ndarray | float = 0.0

    @functools.cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the covariance. A flat direction gets a huge variance, not an error."""
        # Scaled to a unit diagonal, so that the unknowns' units do not matter.
        size = np.sqrt(np.diag(self.precision))
        size = np.where(size > 0, size, 1e-30)
        scaled = self.precision / np.outer(size, size) + np.diag(size == 1e-30)
        values, vectors = np.linalg.eigh(scaled)
        return vectors / np.sqrt(np.maximum(values, 1e-13)) / size[:, None]

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """The standard error of each coordinate."""
        return np.linalg.norm(self.root, axis=1)

    def errors_of(self, jacobian: FloatArray) -> np.ndarray:
        """The standard errors of quantities, whose derivatives lie along the last axis."""
        spread = self.root.T @ jacobian.reshape(-1, len(self.point)).T
        return np.sqrt((spread * spread).sum(axis=0)).reshape(jacobian.shape[:-1])

    def unbiased(self, noise: Noise) -> Noise:
        """The noise, with its variances corrected for the degrees of freedom that were fitted."""
        return noise * (1 + len(self.names) / self.freedom)

    def multiplier(self, level: float) -> float:
        """How many standard errors an interval reaches to each side."""
        if not 0 < level < 1:
            raise MosquitoJaxError(f"level must lie between 0 and 1, as 0.95 does; got {level}.")
        tail = (1 + level) / 2
        if math.isinf(self.freedom):
            return special.ndtri(tail)
        return special.stdtrit(self.freedom, tail)

    def intervals(self, level: float) -> pd.DataFrame:
        """Estimate, lower, upper and verdict, by name."""
        unknowns, learnt = self.problem.unknowns, self.share_from_data(np.eye(len(self.point)))
        # Only the data's part of an interval rests on an estimated variance.
        normal = special.ndtri((1 + level) / 2)
        reach = (normal + learnt * (self.multiplier(level) - normal)) * self.errors
        estimate, lost = unknowns.reported(self.point), self.unidentified()
        centre = np.where(unknowns.circular, estimate, self.point)
        ends = (np.clip(centre + side * reach, unknowns.lower, unknowns.upper) for side in (-1, 1))
        lower, upper = map(unknowns.values, ends)
        lower, upper = np.where(lost, unknowns.low, lower), np.where(lost, unknowns.high, upper)
        stretch = self.multiplier(level) / self.multiplier(0.95)
        for name, limits in self.phase_limits.items():
            k = self.names.index(name)
            lower[k], upper[k] = estimate[k] + stretch * (np.array(limits) - estimate[k])
        cases = {
            "not identified": lost,
            "at a bound": self.at_bound(),
            "from the prior": learnt < 0.25,
        }
        verdict = np.select(list(cases.values()), list(cases), "determined")
        table = interval_table(self.names, [estimate, lower, upper, verdict], "Wald", level)
        if self.problem.has_priors:
            table["from_data"] = learnt.round(2)
        if self.phase_limits:
            table.attrs["caption"] += f" (for {listed(list(self.phase_limits))}, from the peak)"
        return table

    def share_from_data(self, gradients: np.ndarray) -> np.ndarray:
        """For quantities with these gradients, how much of what is known came from the data.

        The variance is Σ (data + priors) Σ, in which each is the precision that it gave.
        """
        moves = gradients @ self.root @ self.root.T
        priors = self.pull + np.zeros(len(self.point))
        return np.clip(1 - moves**2 @ priors / ((moves * gradients).sum(axis=-1) + 1e-300), 0, 1)

    def at_bound(self) -> np.ndarray:
        """Which estimates lie on a bound, to a thousandth of their uncertainty."""
        lower, upper = self.problem.unknowns.lower, self.problem.unknowns.upper
        room = np.minimum(self.point - lower, upper - self.point)
        return room <= np.minimum(1e-3 * self.errors, 1e-6 * (upper - lower))

    def unidentified(self) -> np.ndarray:
        """Which unknowns the data leave open: over their whole range, or in a trade with others."""
        unknowns, reach = self.problem.unknowns, 2 * self.errors
        width = unknowns.upper - unknowns.lower
        width = np.where(self._angles(), np.minimum(width, 2 * WIDEST_ANGLE), width)
        inflation = np.diag(self.precision) * self.errors**2
        traded = inflation > _ENTANGLED
        amount = unknowns.logarithmic | (unknowns.low >= 0)
        relative = reach / np.where(unknowns.logarithmic, 1, np.abs(self.point) + 1e-300)
        vague = (reach >= width / 2) | (unknowns.logarithmic & (reach > math.log(_WIDEST_FACTOR)))
        # A dispersion at its upper bound has no curvature, and yet its meaning is clear.
        vague &= ~self.at_bound() | traded
        flat = (np.diag(self.precision) == 0) | (inflation > _SINGULAR)
        lost = flat | vague | (traded & amount & ~unknowns.circular & (relative > 1))
        return lost & ~unknowns.has_prior & ~np.isin(self.names, list(self.phase_limits))

    def combinations(self) -> list[str]:
        """A sentence for each group of unknowns that the data cannot tell apart."""
        lost = np.flatnonzero(self.unidentified())
        if not lost.size:
            return []
        from scipy.sparse.csgraph import connected_components

        directions = self.root[lost] / self.errors[lost, None]
        count, labels = connected_components(np.abs(directions @ directions.T) > 0.45)
        groups = [lost[labels == label] for label in range(count)]
        alone = [self.names[group[0]] for group in groups if len(group) == 1]
        sentences = [self._describe(group) for group in groups if len(group) > 1]
        return sentences + ([f"The data do not determine {listed(alone)}."] if alone else [])

    def _angles(self) -> np.ndarray:
        """Which unknowns are angles, whether or not their bounds let them turn freely."""
        model, own = self.problem.model, self.problem.unknowns.in_model
        angles = [type(model).declaration(model, name).angle for name in self.names[:own]]
        return np.array(angles + [False] * (len(self.names) - own))

    def _describe(self, group: np.ndarray) -> str:
        names = [self.names[index] for index in group]
        opening = f"The data cannot separate {listed(names)}"
        values = self.problem.unknowns.values(self.point)[group]
        if len(group) == 2:
            changes = self.root[group] * self.problem.unknowns.slopes(self.point)[group, None]
            slope = changes[0] @ changes[1] / (changes[1] @ changes[1])
            power = slope * values[1] / values[0] if np.all(values > 0) else np.nan
            forms = ((power, 1, "/"), (power, -1, "×"), (slope, 1, "−"), (slope, -1, "+"))
            for found, wanted, sign in forms:
                if abs(found - wanted) < 0.03:
                    return f"{opening}: they determine only {names[0]} {sign} {names[1]}."
        return f"{opening}: a change in one can be made up for by the rest."


def curvature_of(
    problem: Problem,
    params: dict[str, float],
    information: np.ndarray,
    from_priors: np.ndarray | None = None,
) -> Curvature:
    """From the information about the values, with the variance corrected for what was fitted."""
    point = problem.unknowns.point(np.array(list(params.values())))
    point = np.clip(point, problem.unknowns.lower, problem.unknowns.upper)
    slopes = problem.unknowns.slopes(point)
    precision, freedom = information * np.outer(slopes, slopes), math.inf
    pull = np.zeros(len(point)) if from_priors is None else from_priors * slopes**2
    if not problem.likelihood.counts and problem.filtering is None:
        freedom = max(problem.observations.count - np.sum(~problem.unknowns.has_prior), 1)
        precision = (
            np.diag(pull) + (precision - np.diag(pull)) * freedom / problem.observations.count
        )
    return Curvature(problem, list(params), point, precision, freedom, pull=pull)


def interval_table(names: list[str], columns: Iterable, kind: str, level: float) -> pd.DataFrame:
    """The one layout of all intervals. The columns are estimate, lower, upper and verdict."""
    named = dict(zip(("estimate", "lower", "upper", "verdict"), columns, strict=True))
    table = pd.DataFrame(named, index=pd.Index(names, name="parameter"))
    table.attrs["caption"] = f"{100 * level:g}% {kind} intervals"
    return table


def listed(names: list[str]) -> str:
    """Names in a sentence."""
    if len(names) > 8:
        names = [*names[:5], f"{len(names) - 5} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
