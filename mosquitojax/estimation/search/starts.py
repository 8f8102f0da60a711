"""Where the searches of a fit begin."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, whole_number
from mosquitojax.core.types import Numbers
from mosquitojax.estimation.penalties import LogBarrier
from mosquitojax.estimation.problem.statement import Prepared
from mosquitojax.estimation.problem.unknowns import Point, Unknowns

StartTable: TypeAlias = pd.DataFrame | Mapping[str, Numbers] | Sequence[Mapping[str, float]]
Starts: TypeAlias = int | StartTable


def starting_points(prepared: Prepared, starts: Starts, seed: int) -> np.ndarray:
    """A row for each start: the model's own values and then random ones, or a table's rows."""
    unknowns = prepared.problem.unknowns
    if isinstance(starts, (pd.DataFrame, Mapping, list, tuple)):
        points = _from_table(prepared, starts)
    else:
        others = random_points(unknowns, prepared.start, whole_number("starts", starts) - 1, seed)
        points = np.vstack([prepared.start, others])
    if any(isinstance(term, LogBarrier) for term in prepared.problem.penalties):
        low, high = unknowns.search_box(prepared.start)
        inset = 1e-3 * (high - low)
        points = np.clip(points, unknowns.lower + inset, unknowns.upper - inset)
    return points


def random_points(unknowns: Unknowns, centre: Point, count: int, seed: int) -> np.ndarray:
    """A Latin hypercube over the model's unknowns. Scales and dispersions stay as in `centre`."""
    points, own = np.tile(centre, (count, 1)), unknowns.in_model
    if count and own:
        from scipy.stats import qmc

        low, high = (limit[:own] for limit in unknowns.search_box(centre))
        points[:, :own] = low + (high - low) * qmc.LatinHypercube(own, rng=seed).random(count)
    return points


def _from_table(prepared: Prepared, starts: StartTable) -> np.ndarray:
    unknowns, names = prepared.problem.unknowns, prepared.names
    single = isinstance(starts, Mapping) and not any(map(np.ndim, starts.values()))
    try:
        table = pd.DataFrame([starts] if single else starts).astype(float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.empty:
        raise MosquitoJaxError("starts must be a count, or a table with a column by parameter.")
    if unknown := [name for name in table.columns if name not in names]:
        raise unknown_name("free parameter", unknown[0], names)
    own = dict(zip(names, unknowns.reported(prepared.start), strict=True))
    values = table.reindex(columns=names).fillna(own).to_numpy()
    outside = ((values < unknowns.low) | (values > unknowns.high)) & ~unknowns.circular
    if (columns := np.flatnonzero(outside.any(axis=0))).size:
        raise MosquitoJaxError(f"A start of {names[columns[0]]} lies outside its bounds.")
    return np.clip(unknowns.point(values), unknowns.lower, unknowns.upper)
