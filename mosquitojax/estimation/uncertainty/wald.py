"""What the information matrix says: intervals, verdicts, and what the data cannot separate."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.problem.unknowns import Unknowns

# An unknown's variance is this many times what it would be if the others were known.
_ENTANGLED, _SINGULAR = 100, 1e9
_WIDEST_FACTOR = 30


@dataclasses.dataclass(frozen=True)
class Curvature:
    """The likelihood around an estimate, as a normal distribution of the coordinates.

    Attributes:
        precision: The information, in units of log-likelihood.
        freedom: The residual degrees of freedom where a variance was estimated, else infinity.
    """

    unknowns: Unknowns
    names: list[str]
    point: np.ndarray
    precision: np.ndarray
    freedom: float

    @functools.cached_property
    def root(self) -> np.ndarray:
        """R with R Rᵀ the covariance. A flat direction gets a huge variance, not an error."""
        return covariance_root(self.precision)

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """The standard error of each coordinate."""
        return np.linalg.norm(self.root, axis=1)

    def errors_of(self, jacobian: np.ndarray) -> np.ndarray:
        """The standard errors of quantities, whose derivatives lie along the last axis."""
        spread = self.root.T @ jacobian.reshape(-1, len(self.point)).T
        return np.sqrt((spread * spread).sum(axis=0)).reshape(jacobian.shape[:-1])

    def multiplier(self, level: float) -> float:
        """How many standard errors an interval reaches to each side."""
        tail = (1 + checked_level(level)) / 2
        return (
            special.ndtri(tail) if math.isinf(self.freedom) else special.stdtrit(self.freedom, tail)
        )

    def intervals(self, level: float) -> pd.DataFrame:
        """Estimate, lower, upper and verdict, by name."""
        unknowns, reach = self.unknowns, self.multiplier(level) * self.errors
        estimate, lost = unknowns.reported(self.point), self.unidentified()
        centre = np.where(unknowns.circular, estimate, self.point)
        ends = (np.clip(centre + side * reach, unknowns.lower, unknowns.upper) for side in (-1, 1))
        lower, upper = map(unknowns.values, ends)
        verdict = np.where(self.at_bound(), "at a bound", "determined")
        return interval_table(
            self.names,
            estimate,
            np.where(lost, unknowns.low, lower),
            np.where(lost, unknowns.high, upper),
            np.where(lost, "not identified", verdict),
            kind="Wald",
            level=level,
        )

    def at_bound(self) -> np.ndarray:
        """Which estimates lie on a bound, to a thousandth of their uncertainty."""
        lower, upper = self.unknowns.lower, self.unknowns.upper
        room = np.minimum(self.point - lower, upper - self.point)
        return room <= np.minimum(1e-3 * self.errors, 1e-6 * (upper - lower))

    def unidentified(self) -> np.ndarray:
        """Which unknowns the data leave open: over their whole range, or in a trade with others."""
        unknowns, reach = self.unknowns, 2 * self.errors
        width = np.where(unknowns.circular, math.tau, unknowns.upper - unknowns.lower)
        inflation = np.diag(self.precision) * self.errors**2
        traded = inflation > _ENTANGLED
        amount = unknowns.logarithmic | (unknowns.low >= 0)
        relative = reach / np.where(unknowns.logarithmic, 1, np.abs(self.point) + 1e-300)
        vague = (reach >= width / 2) | (unknowns.logarithmic & (reach > math.log(_WIDEST_FACTOR)))
        # A dispersion at its upper bound has no curvature, and yet its meaning is clear.
        vague &= ~self.at_bound() | traded
        flat = (np.diag(self.precision) == 0) | (inflation > _SINGULAR)
        return flat | vague | (traded & amount & ~unknowns.circular & (relative > 1))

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
        sentences = [self._described(group) for group in groups if len(group) > 1]
        return sentences + ([f"The data do not determine {listed(alone)}."] if alone else [])

    def _described(self, group: np.ndarray) -> str:
        names = [self.names[index] for index in group]
        opening = f"The data cannot separate {listed(names)}"
        values = self.unknowns.values(self.point)[group]
        if len(group) == 2:
            changes = self.root[group] * self.unknowns.slopes(self.point)[group, None]
            slope = changes[0] @ changes[1] / (changes[1] @ changes[1])
            power = slope * values[1] / values[0] if np.all(values > 0) else np.nan
            forms = ((power, 1, "/"), (power, -1, "×"), (slope, 1, "−"), (slope, -1, "+"))
            for found, wanted, sign in forms:
                if abs(found - wanted) < 0.03:
                    return f"{opening}: they determine only {names[0]} {sign} {names[1]}."
        return f"{opening}: a change in one can be made up for by the rest."


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """A square root of the inverse, computed free of the unknowns' units."""
    size = np.sqrt(np.diag(precision))
    size = np.where(size > 0, size, 1e-30)
    values, vectors = np.linalg.eigh(precision / np.outer(size, size) + np.diag(size == 1e-30))
    return vectors / np.sqrt(np.maximum(values, 1e-13)) / size[:, None]


def interval_table(
    names: Any, estimate: Any, lower: Any, upper: Any, verdict: Any, *, kind: str, level: float
) -> pd.DataFrame:
    """The one layout of all intervals."""
    columns = {"estimate": estimate, "lower": lower, "upper": upper, "verdict": verdict}
    table = pd.DataFrame(columns, index=pd.Index(names, name="parameter"))
    table.attrs["caption"] = f"{100 * level:g}% {kind} intervals"
    return table


def checked_level(level: float) -> float:
    """`level`, if it is a probability."""
    if not 0 < level < 1:
        raise MosquitoJaxError(f"level must lie between 0 and 1, as 0.95 does; got {level}.")
    return level


def listed(names: list[str]) -> str:
    """Names in a sentence."""
    if len(names) > 8:
        names = [*names[:5], f"{len(names) - 5} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
