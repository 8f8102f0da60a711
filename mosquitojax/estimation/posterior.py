"""The posterior of a fit."""

import dataclasses
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, missing_extra, warn, whole_number
from mosquitojax.core.lineage import Lineage, Scenarios
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.penalties import ModelFunction
from mosquitojax.estimation.problem.expansion import Expander
from mosquitojax.estimation.problem.observations import series_names, shaped_like
from mosquitojax.estimation.result import Fit
from mosquitojax.estimation.uncertainty import propagation, states
from mosquitojax.estimation.uncertainty.sampling import diagnostics, sample_chains
from mosquitojax.estimation.uncertainty.wald import listed

if TYPE_CHECKING:
    import arviz

_HIGHEST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100
_DRAWS_FOR_A_QUANTITY = 400


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(Summarised):
    """Values of a fit's unknowns, as probable as the data and the priors make them.

    Attributes:
        fit: The fit that it started from.
        samples: A row for each chain and draw, and a column for each unknown.
        statistics: For the same rows: the `log_density`, whether the draw `diverged`, and its
            leapfrog `steps`.
        diagnostics: For each unknown, `r_hat` and the `effective` number of independent draws.
        warnings: Reasons to doubt that the draws are the posterior's.
    """

    fit: Fit
    samples: pd.DataFrame
    statistics: pd.DataFrame
    diagnostics: pd.DataFrame
    seed: int
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        """The model with the most probable values."""
        return self.fit.model

    @property
    def origin(self) -> pd.Timestamp | None:
        """As for a fit."""
        return self.fit.origin

    @property
    def lineage(self) -> Lineage:
        """As for a fit."""
        return dataclasses.replace(self.fit.lineage, warnings=self.warnings)

    @property
    def divergences(self) -> int:
        """How many draws met a place where the sampler could not follow the posterior."""
        return int(self.statistics["diverged"].sum())

    def intervals(self, *, level: float = 0.95) -> pd.DataFrame:
        """By parameter: the median as `estimate`, `lower`, `upper`, `r_hat` and `effective`."""
        table = self.samples.quantile(_levels(level)).T.set_axis(
            ["estimate", "lower", "upper"], axis=1
        )
        table = table.join(self.diagnostics).rename_axis("parameter")
        table.attrs["caption"] = f"{100 * level:g}% posterior intervals"
        return table

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Some rows of the model's own parameters, to plan, sweep or forecast over."""
        return self._some(count, seed).iloc[:, : self.fit._problem.unknowns.in_model]

    def scenarios(self, count: int, seed: int = 0) -> Scenarios:
        """As for a fit."""
        return states.scenarios(
            self.fit._problem, self._some(count, seed), self.lineage.scale, seed
        )

    def interval_of(
        self, quantity: ModelFunction, level: float = 0.95
    ) -> tuple[float, float, float]:
        """The median and the limits of a function of the model, over 400 draws."""
        unknowns, rows = self.fit._problem.unknowns, self._some(_DRAWS_FOR_A_QUANTITY, 0).to_numpy()
        values = [float(np.asarray(quantity(unknowns.put(self.model, row)))) for row in rows]
        median, lower, upper = np.quantile(values, _levels(level)).tolist()
        return median, lower, upper

    def predict(self, times: "propagation.Times", *, level: float = 0.95) -> pd.DataFrame:
        """The curve over 400 draws: its median as `predicted`, `curve_lower` and `curve_upper`.

        It is for an effort of 1, and a binomial series is a share.
        """
        problem, random = self.fit._problem, np.random.default_rng(self.seed)
        blank, rows = propagation.blank_at(self.fit.statement, times)
        points = problem.unknowns.point(self._some(_DRAWS_FOR_A_QUANTITY, 0).to_numpy())
        if problem.filtering is None:
            expand = Expander(dataclasses.replace(problem, observations=rows))
            curves = [expand.predict(point)[1] for point in points]
        else:
            curves = [states.draw_at(problem, point, rows, random) for point in points]
        parts = zip(
            ("predicted", "curve_lower", "curve_upper"),
            np.nanquantile(curves, _levels(level), axis=0),
            strict=True,
        )
        table = pd.concat({name: shaped_like(blank, part) for name, part in parts}, axis=1)
        return table if blank.ndim == 1 else table.swaplevel(axis=1)[series_names(blank)]

    def to_arviz(self) -> "arviz.InferenceData":
        """The draws and their statistics for ArviZ, which needs the `arviz` extra."""
        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                import arviz
        except ImportError:
            raise missing_extra("to_arviz", "arviz") from None
        names = {"log_density": "lp", "diverged": "diverging", "steps": "n_steps"}
        tables = self.samples, self.statistics.rename(columns=names)
        draws, statistics = ({n: s.unstack().to_numpy() for n, s in t.items()} for t in tables)
        return arviz.from_dict(posterior=draws, sample_stats=statistics)

    def summary(self) -> Summary:
        chains, table = self.samples.index.levshape[0], self.intervals()
        findings = [
            f"{len(self.samples):,} draws from {chains} chains are worth at least "
            f"{table['effective'].min():,.0f} independent ones.",
            f"R-hat, which is 1 where the chains agree, is at most {table['r_hat'].max():.3f}.",
            f"{self.divergences or 'No'} draws diverged, which is to meet a place that the sampler "
            "cannot follow.",
        ]
        title = f"Posterior of {type(self.model).__name__}"
        return Summary(title, tuple(findings), {table.attrs["caption"]: table}, self.warnings)

    def _some(self, count: int, seed: int) -> pd.DataFrame:
        count, total = whole_number("count", count, kind="draws"), len(self.samples)
        rows = np.random.default_rng(seed).choice(total, count, replace=count > total)
        return self.samples.iloc[rows].reset_index(drop=True)


def posterior_of(fit: Fit, draws: int, chains: int, warmup: int, seed: int) -> Posterior:
    """`Fit.sample`."""
    draws, chains = whole_number("draws", draws, 8), whole_number("chains", chains)
    whole_number("draws times chains", draws * chains, kind="draws")
    warmup, seed = whole_number("warmup", warmup, 20, kind="draws"), whole_number("seed", seed, 0)
    curvature, unknowns = fit._curvature, fit._problem.unknowns
    endless = (
        curvature.unidentified()
        & ~np.isfinite(unknowns.upper - unknowns.lower)
        & ~unknowns.circular
    )
    if endless.any():
        raise MosquitoJaxError(
            f"The data do not limit {listed(np.array(curvature.names)[endless].tolist())}, so "
            "there is no posterior. Fit again with a prior or finite bounds."
        )
    found = sample_chains(curvature, draws, chains, warmup, seed)
    # An angle is given within half a turn of its estimate, so that its interval is in one piece.
    turned = (found.points - curvature.point + np.pi) % (2 * np.pi) - np.pi + curvature.point
    values = np.asarray(unknowns.values(np.where(unknowns.circular, turned, found.points)))
    r_hat, effective = diagnostics(values)
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
    statistics = {name: getattr(found, name).ravel() for name in found._fields[1:]}
    table = pd.DataFrame({"r_hat": r_hat, "effective": effective.round()}, curvature.names)
    doubts = _doubts(table, found.diverged)
    for doubt in doubts:
        warn(doubt)
    samples = pd.DataFrame(values.reshape(len(index), -1), index, curvature.names)
    inherited = tuple(doubt for doubt in fit.warnings if "residuals" in doubt or "vary" in doubt)
    return Posterior(fit, samples, pd.DataFrame(statistics, index), table, seed, doubts + inherited)


def _doubts(table: pd.DataFrame, diverged: np.ndarray) -> tuple[str, ...]:
    doubts = []
    if apart := list(table.index[table["r_hat"] > _HIGHEST_R_HAT]):
        doubts.append(
            f"The chains disagree about {listed(apart)} (R-hat {table['r_hat'].max():.2f}), so "
            "they have not found the whole posterior. Take more warmup and draws, or add priors."
        )
    elif few := list(table.index[table["effective"] < _FEWEST_EFFECTIVE]):
        doubts.append(
            f"The draws of {listed(few)} are worth only {table['effective'].min():.0f} independent "
            "ones, so the ends of an interval are rough. Take more draws."
        )
    if diverged.mean() > 0.01:
        doubts.append(
            f"{diverged.mean():.1%} of the draws diverged: the posterior has a funnel or a wall, "
            "such as the limit of a forcing's range, and values near it may be missed. Narrower "
            "priors usually help."
        )
    return tuple(doubts)


def _levels(level: float) -> list[float]:
    if not 0 < level < 1:
        raise MosquitoJaxError(f"level must lie between 0 and 1, as 0.95 does; got {level}.")
    return [0.5, (1 - level) / 2, (1 + level) / 2]
