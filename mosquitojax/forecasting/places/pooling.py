"""Priors that the places learn from each other, by empirical Bayes."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mosquitojax.core.paths import with_fields
from mosquitojax.estimation.problem.expansion import positive_part
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.forecasting.problem import Posed

FEWEST_TO_POOL = 3
_ROUNDS = 200
# The usual prior's width counts as this many places, so that a few cannot shrink it to nothing.
_USUAL_WEIGHT = 2.0
# Where the data say little, a likelihood is a slope and no bell, and the spread would run away.
_MOST_VARIANCE = 4.0


def pooled(fits: Sequence[tuple[Posed, Run]]) -> list[Posed]:
    """Each problem, with priors that say how the places' unknowns are spread.

    An unknown is measured from the centre of its own usual prior, which for a scale follows the
    place's counts. Each place's likelihood is taken as normal, and the spread is found by EM.
    """
    unknowns = [posed.problem.unknowns for posed, _ in fits]
    usual = np.array([each.precision**-0.5 for each in unknowns])
    found = np.array([run.end.point - u.centre for u, (_, run) in zip(unknowns, fits, strict=True)])
    found, identity = found / usual, np.eye(usual.shape[1])
    precision = np.array([run.end.information for _, run in fits])
    precision *= usual[:, :, None] * usual[:, None, :]
    pulls, centre, variance = np.matvec(precision, found), 0 * found[0], np.diag(identity)
    of_data = np.array([positive_part(each - identity, np.diag(identity)) for each in precision])
    for _ in range(_ROUNDS):
        covariances = np.linalg.inv(of_data + np.diag(1 / variance))
        means = np.matvec(covariances, pulls + centre / variance)
        centre = means.sum(axis=0) / (len(fits) + variance)
        squares = (means - centre) ** 2 + np.diagonal(covariances, axis1=1, axis2=2)
        variance = (squares.sum(axis=0) + _USUAL_WEIGHT) / (len(fits) + _USUAL_WEIGHT)
        variance = variance.clip(max=_MOST_VARIANCE)
    problems = []
    for (posed, _), own, spread in zip(fits, unknowns, usual, strict=True):
        prior = {"centre": own.centre + centre * spread, "precision": own.precision / variance}
        problem = dataclasses.replace(posed.problem, unknowns=with_fields(own, prior))
        problems.append(dataclasses.replace(posed, problem=problem))
    return problems
