"""Which parameters an output of a sweep depends on."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.sweeps.designs import sobol_base_count
from mosquitojax.sweeps.results.selection import chosen_output, output_names, varied_names

_RESAMPLES = 500
_NOTABLE_INTERACTION = 0.05
_WIDE_INTERVAL = 0.3


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Summarised):
    """How much one output depends on each parameter.

    Attributes:
        method: "sobol" or "prcc".
        output: The output's name.
        table: A row for each parameter. Sobol's has `first_order` and `total`, and PRCC's has
            `prcc` and `p_value`. Each index NAME has an interval, `NAME_lower` to `NAME_upper`.
        level: The confidence level of the intervals.
        count: The members that it rests on.
    """

    method: Literal["sobol", "prcc"]
    output: str
    table: pd.DataFrame
    level: float
    count: int

    def summary(self) -> Summary:
        index = "total" if self.method == "sobol" else "prcc"
        top = self.table.loc[self.table[index].abs().idxmax()]
        lower, upper = self.table[f"{index}_lower"], self.table[f"{index}_upper"]
        if self.method == "sobol":
            caption = "Sobol indices"
            findings = [
                f"{top.name} matters most: it has a part in {top['total']:.0%} of the variation in "
                f"{self.output}, and explains {max(top['first_order'], 0):.0%} alone."
            ]
            if (joint := 1 - self.table["first_order"].sum()) > _NOTABLE_INTERACTION:
                findings.append(f"About {joint:.0%} comes from parameters acting together.")
        else:
            caption = "Partial rank correlations"
            verb = "rises" if top["prcc"] > 0 else "falls"
            unclear = list(self.table.index[(lower < 0) & (upper > 0)])
            findings = [f"{self.output} follows {top.name} most closely: it {verb} as that rises."]
            findings = [] if top.name in unclear else findings
            if unclear:
                findings.append(f"No steady rise or fall was found with {', '.join(unclear)}.")
        findings.append(f"This rests on {self.count:,} scenarios, with {self.level:.0%} intervals.")
        wide = (upper - lower).max() > _WIDE_INTERVAL
        advice = "The intervals are wide. Use more samples before ranking parameters."
        title = f"Sensitivity of {self.output}"
        return Summary(title, tuple(findings), {caption: self.table}, (advice,) if wide else ())


def sobol_indices(
    result: xr.Dataset, output: str | None = None, *, level: float = 0.95, seed: int = 0
) -> Sensitivity:
    """The share of an output's variance due to each parameter, alone and with others.

    The estimators are SciPy's (Saltelli and others, 2010), with bootstrap percentile intervals.

    Args:
        result: A sweep over a `sobol_design`.
        output: Which output. It may be left out if there is only one.
        level: The confidence level of the intervals.
        seed: The seed of the bootstrap.
    """
    import scipy.stats

    names, rows, name, values = _samples(result, output, level)
    if (count := sobol_base_count(rows)) is None:
        raise MosquitoJaxError(
            "Sobol indices need a sweep over mj.sobol_design(...), whole and in order. For any "
            "other sweep, use mj.prcc."
        )
    if failed := np.count_nonzero(~np.isfinite(values)):
        raise MosquitoJaxError(
            f"{name} is missing for {failed:,} members, and leaving them out would bias the "
            "indices. See result.attrs['failures'], and narrow the ranges."
        )
    _check_varies(name, values)
    # Given as two outputs, because SciPy fails on one output of one parameter.
    runs = ((values - values.mean()) / values.std()).reshape(-1, 1, count).repeat(2, axis=1)

    def estimate(chosen: np.ndarray) -> np.ndarray:
        picked = runs[..., chosen]
        parts = {"f_A": picked[0], "f_B": picked[1], "f_AB": picked[2:]}
        found = scipy.stats.sobol_indices(func=parts, n=count)
        return np.reshape([found.first_order, found.total_order], (2, 2, len(names)))[:, 0]

    random = np.random.default_rng(whole_number("seed", seed, 0))
    resampled = [estimate(random.integers(count, size=count)) for _ in range(_RESAMPLES)]
    lower, upper = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    point = estimate(np.arange(count))
    columns: dict[str, np.ndarray] = {}
    for row, index in enumerate(("first_order", "total")):
        columns |= {index: point[row], f"{index}_lower": lower[row], f"{index}_upper": upper[row]}
    return Sensitivity("sobol", name, _by_parameter(columns, names), level, len(values))


def prcc(result: xr.Dataset, output: str | None = None, *, level: float = 0.95) -> Sensitivity:
    """Each parameter's rank correlation with an output, once the others are allowed for.

    It finds steady rises and falls, and misses an effect that turns round. The intervals use
    Fisher's transformation with Bonett and Wright's variance for ranks.

    Args:
        result: A sweep, usually over a `latin_hypercube`.
        output: Which output. It may be left out if there is only one.
        level: The confidence level of the intervals.
    """
    import scipy.stats

    names, rows, name, values = _samples(result, output, level)
    if count := sobol_base_count(rows):  # Its later rows repeat these, and would count twice.
        rows, values = rows[: 2 * count], values[: 2 * count]
    known = np.isfinite(values) & np.isfinite(rows).all(axis=1)
    if (freedom := int(known.sum()) - len(names) - 1) < 2:
        raise MosquitoJaxError(
            f"PRCC needs {len(names) + 3} or more members with a value; there are {known.sum()}."
        )
    if not known.all():
        warn(f"{name} is missing for {(~known).sum():,} members. The PRCC describes only the rest.")
    _check_varies(name, values[known])
    ranks = scipy.stats.rankdata(np.column_stack([rows, values])[known], axis=0)
    ranks -= ranks.mean(axis=0)
    if np.linalg.matrix_rank(ranks[:, :-1]) < len(names):
        raise MosquitoJaxError(
            "A parameter is constant or moves in step with others, so their effects cannot be "
            "told apart. Vary each on its own, as mj.latin_hypercube does."
        )
    found = np.array([_partial_correlation(ranks, column) for column in range(len(names))])
    inside = np.clip(found, -1 + 1e-15, 1 - 1e-15)
    margin = scipy.stats.norm.ppf((1 + level) / 2) * np.sqrt((1 + found**2 / 2) / (freedom - 1))
    columns = {
        "prcc": found,
        "prcc_lower": np.minimum(np.tanh(np.arctanh(inside) - margin), found),
        "prcc_upper": np.maximum(np.tanh(np.arctanh(inside) + margin), found),
        "p_value": 2 * scipy.stats.t.sf(np.sqrt(freedom / (1 - inside**2)) * abs(inside), freedom),
    }
    return Sensitivity("prcc", name, _by_parameter(columns, names), level, len(ranks))


def _partial_correlation(ranks: np.ndarray, column: int) -> float:
    pair, others = ranks[:, [column, -1]], np.delete(ranks[:, :-1], column, axis=1)
    left = pair - others @ np.linalg.lstsq(others, pair)[0]
    sizes = np.linalg.norm(left, axis=0)
    if sizes[1] < 1e-9 * np.linalg.norm(pair[:, 1]):
        return 0.0  # The others explain everything, and what is left is rounding.
    return float(np.clip(left[:, 0] @ left[:, 1] / sizes.prod(), -1, 1))


def _samples(
    result: xr.Dataset, output: str | None, level: float
) -> tuple[list[str], np.ndarray, str, np.ndarray]:
    """The parameters' names and rows, and the output's name and values."""
    if not isinstance(result, xr.Dataset) or not (names := varied_names(result)):
        raise MosquitoJaxError("Sensitivity needs the result of mj.sweep over several members.")
    if not (isinstance(level, float) and 0 < level < 1):
        raise MosquitoJaxError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    if output is None and len(outputs := output_names(result)) > 1:
        raise MosquitoJaxError(f"Say which output to analyse: {', '.join(outputs)}.")
    values = chosen_output(result, output).squeeze()
    if extra := set(values.dims) - {dim for name in names for dim in result[name].dims}:
        raise MosquitoJaxError(
            f"{values.name} has several numbers for each member. Pick one, as in "
            f"result.isel({min(map(str, extra))}=-1)."
        )
    values, *columns = xr.broadcast(values, *(result[name] for name in names))
    rows = np.stack([column.to_numpy().ravel() for column in columns], axis=1)
    return names, rows, str(values.name), values.to_numpy().astype(float).ravel()


def _check_varies(name: str, values: np.ndarray) -> None:
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        raise MosquitoJaxError(f"{name} is the same for every member: it depends on none of them.")


def _by_parameter(columns: dict[str, np.ndarray], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))
