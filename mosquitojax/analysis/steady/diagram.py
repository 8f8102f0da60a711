"""The result of a continuation."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd

from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds

Direction = Literal["forward", "backward"]
_MEANINGS = {
    "threshold": "a threshold",
    "fold": "a fold, where two equilibria meet and vanish",
    "hopf": "a Hopf point, where cycles begin",
    "branch point": "a branch point, where two branches cross",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Diagram(Summarised):
    """The equilibria of a model over a range of one parameter.

    Attributes:
        model: The model, with the parameter as it was given.
        parameter: The parameter's path.
        bounds: Its lowest and highest value.
        branches: A table for each curve of equilibria, in order along it: `value`, each state,
            `stable` and `reproduction_number`.
        points: The special points: `kind` ("threshold", "fold", "hopf" or "branch point"),
            `value`, `reproduction_number`, a threshold's `direction`, the `period` of the cycles
            at a Hopf point, and each state.
        direction: "forward" or "backward" at the threshold of the reproducing states; None if
            no branch leaves one within the bounds.
        elimination_number: The reproduction number below which no equilibrium has reproducing
            states: 1, or less at a fold. NaN if the bounds do not show it, if the parameter
            does not act through R0, or if part of the search failed.
        warnings: Reasons for doubt.
    """

    model: Model
    parameter: str
    bounds: Bounds
    branches: list[pd.DataFrame]
    points: pd.DataFrame
    direction: Direction | None
    elimination_number: float
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """All branches in one table, numbered from 1."""
        tables = [table.assign(branch=n) for n, table in enumerate(self.branches, 1)]
        return pd.concat(tables).set_index("branch")

    def summary(self) -> Summary:
        low, high = self.bounds
        findings = [self._sentence(row) for _, row in self.points.iterrows()]
        findings = findings or [self._without_points()]
        table = self.points.rename(columns={"value": self.parameter})
        table = table.drop(columns=["direction", "period"]).dropna(axis=1, how="all")
        return Summary(
            f"Equilibria as {self.parameter} goes from {low:g} to {high:g}",
            (*findings, *self._verdict()),
            {"Special points": table} if len(table) else {},
            self.warnings,
        )

    def _sentence(self, point: pd.Series) -> str:
        number, meaning = point["reproduction_number"], _MEANINGS[point["kind"]]
        where = f"At {self.parameter} = {point['value']:.7g}"
        where += "" if np.isnan(number) else f" (R0 = {number:.6g})"
        if point["direction"]:
            meaning += f", with a {point['direction']} bifurcation"
        if point["kind"] == "hopf":
            meaning += f", with a period of {point['period']:.4g} {self.model.time_unit}s"
        return f"{where} there is {meaning}."

    def _without_points(self) -> str:
        if self.warnings:
            return "No special point was found, but the search is in doubt: see the warnings."
        low, high = self.bounds
        for branch in self.branches:
            for end in (branch["value"].min(), branch["value"].max()):
                if min(end - low, high - end) > 1e-3 * (high - low):
                    return (
                        f"No special point was found, but a branch ends near {self.parameter} = "
                        f"{end:.4g}, where a state reaches 0 or runs off without limit."
                    )
            if branch["stable"].iloc[1:-1].nunique() > 1:
                return "No special point was found, but stability changes along a branch."
        return "No equilibrium appears, vanishes or changes its stability."

    def _beyond_last_fold(self) -> str | None:
        """The values at which no equilibrium has reproducing states, if a fold bounds them."""
        rows = pd.concat(self.branches)
        present = rows.loc[
            rows[states_of(self.model).elements(self.model.reproducing)].sum(axis=1) > 0, "value"
        ]
        folds = self.points.loc[self.points["kind"] == "fold", "value"]
        ends = {"below": present.min(), "above": present.max()}
        sides = [f"{side} {end:.7g}" for side, end in ends.items() if (folds == end).any()]
        return f"{self.parameter} {' or '.join(sides)}" if sides and not self.warnings else None

    def _verdict(self) -> list[str]:
        limit, beyond = self.elimination_number, self._beyond_last_fold()
        if limit < 1 - 1e-9:
            return [
                "Bringing R0 below 1 is not enough once it is established: it dies out for "
                f"certain only below R0 = {limit:.6g}{f', with {beyond}' if beyond else ''}."
            ]
        if beyond:
            return [
                f"Once it is established, it dies out for certain only with {beyond}: no "
                "equilibrium keeps it going there."
            ]
        if np.isfinite(limit):
            return ["Bringing R0 below 1 is enough: no equilibrium keeps it going there."]
        judged = self.points["reproduction_number"].notna().any() and not self.warnings
        if self.direction == "backward" and judged:
            return [
                "Bringing R0 below 1 is not enough once it is established. Widen the range to "
                "find the R0 below which it dies out."
            ]
        return []
