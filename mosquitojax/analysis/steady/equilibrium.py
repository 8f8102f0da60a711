"""The equilibria of a model with constant rates, and their stability."""

import dataclasses
from typing import Literal

import numpy as np
import pandas as pd

from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.time_dependence import check_analysable, require_constant
from mosquitojax.analysis.numerics.treated import under
from mosquitojax.analysis.steady.equations import SteadyEquations, is_stable, rounding_of
from mosquitojax.analysis.steady.extinction import limit_eigenvalues
from mosquitojax.analysis.steady.root_search import find_roots
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.layout import Shapes, layout_of, whole_name
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import reproducing_mask, states_of
from mosquitojax.core.summary import Summarised, Summary

_DOUBLE_ROOT_ERROR = 3e-7  # Rounding leaves such a root only half of its digits.


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Equilibrium(Summarised):
    """A state at rest. Read one of its values by name: `equilibrium["adults"]`.

    Attributes:
        state: In the model's order.
        eigenvalues: Of the Jacobian, by falling real part, without the zero that each conserved
            total gives. Where the rates are 0/0, they are taken along the composition that
            grows fastest. They are NaN where the rates have neither a derivative nor that limit.
        stable: Whether every eigenvalue has a negative real part.
        isolated: False if it stands for a continuum of equilibria.
        names: The names of the states.
        held: The states that only add something up. They are shown at their initial values.
    """

    state: np.ndarray
    eigenvalues: np.ndarray
    stable: bool
    isolated: bool
    names: tuple[str, ...]
    held: tuple[str, ...] = ()
    arrays: Shapes = ()

    def __getitem__(self, name: str) -> float | np.ndarray:
        layout = layout_of(tuple(dict.fromkeys(map(whole_name, self.names))), self.arrays)
        value = np.asarray(layout.pick(self.state, name))
        return value if value.ndim else float(value)

    @property
    def verdict(self) -> Literal["stable", "unstable", "neutral", "undecided"]:
        """One of "stable", "unstable", "neutral" and "undecided"."""
        if np.isnan(self.eigenvalues).any():
            return "undecided"
        if self.stable:
            return "stable"
        return "unstable" if self.eigenvalues[0].real > rounding_of(self.eigenvalues) else "neutral"

    def summary(self) -> Summary:
        values = self.eigenvalues
        tables = {
            "State": pd.DataFrame({"value": self.state}, index=list(self.names)),
            "Eigenvalues": pd.DataFrame({"real": values.real, "imaginary": values.imag}),
        }
        return Summary("Equilibrium", (f"It is {_describe(self)}.",), tables)


class Equilibria(Summarised, list[Equilibrium]):
    """A list of equilibria that prints as a table."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each equilibrium."""
        rows = [
            dict(zip(each.names, each.state, strict=True)) | {"stability": each.verdict}
            for each in self
        ]
        return pd.DataFrame(rows, index=pd.RangeIndex(1, len(self) + 1, name="equilibrium"))

    def summary(self) -> Summary:
        if not self:
            return Summary("Equilibria", ("None was found.",))
        findings = [f"Number {n} is {_describe(each)}." for n, each in enumerate(self, 1)]
        if held := self[0].held:
            findings.append(f"Running totals are shown at their initial values: {', '.join(held)}.")
        table = self.to_frame().drop(columns="stability").T.rename_axis(columns=None)
        return Summary("Equilibria", tuple(findings), {"States": table})


def equilibria(model: Model, *, control: ControlLike | None = None, seed: int = 0) -> Equilibria:
    """Every non-negative equilibrium, stable or not, as a list with the emptiest first.

    No guess is needed. Conserved totals keep the values that the initial state gives them. A
    model whose states may be negative gets those equilibria too.

    Args:
        model: A model with constant rates. For a forced one, pass `model.averaged()`.
        control: Constant doses, by name. By default all are 0.
        seed: Of the starting points of the search.

    >>> import mosquitojax as mj
    >>> [each.stable for each in mj.equilibria(mj.models.LifeCycle())]
    [False, True]
    """
    check_steady(model := under(model, control), "equilibria")
    found, doubts = equilibria_of(SteadyEquations.of(model), whole_number("seed", seed, 0))
    for doubt in doubts:
        warn(doubt)
    return found


def check_steady(model: Model, subject: str) -> None:
    """Raise unless the model is constant and its values are plain numbers."""
    check_analysable(model)
    require_constant(model, subject)
    check_size(model, "The search for all equilibria")
    if is_traced(model):
        raise MosquitoJaxError(
            "The number of equilibria is not known in advance, so they cannot be found under jit, "
            "grad or vmap. Use a plain call, or mj.continuation to follow a parameter."
        )


def equilibria_of(equations: SteadyEquations, seed: int = 0) -> tuple[Equilibria, list[str]]:
    """`equilibria` for equations that are already set up, and what went wrong in the search."""
    model, found = equations.model, list[Equilibrium]()
    names = states_of(model).names
    held = tuple(name for name, counts in zip(names, equations.counters, strict=True) if counts)
    roots, doubts = find_roots(equations, seed)
    for state, alone in roots:
        if not model.non_negative:
            state = np.where(np.abs(state) < 1e-14 * equations.sizes, 0, state)
        values = _eigenvalues_at(equations, state)
        if not alone:
            # A continuum is told by its ends, which lie on smaller faces and were found first.
            ends = [index for index, each in enumerate(found) if _is_end(each, state)]
            for index in ends:
                found[index] = dataclasses.replace(found[index], isolated=False)
            if ends:
                continue
        found.append(
            Equilibrium(
                state, values, alone and is_stable(values), alone, names, held, model.array_states
            )
        )
    reproducing = reproducing_mask(model)
    found.sort(key=lambda each: (each.state[reproducing].sum(), each.state.sum()))
    return Equilibria(found), doubts


def _eigenvalues_at(equations: SteadyEquations, state: np.ndarray) -> np.ndarray:
    """A real part whose sign turns on the last digits of the state, as at a fold, counts as 0."""
    if not equations.is_smooth(state != 0):
        return limit_eigenvalues(equations, state)
    error = _DOUBLE_ROOT_ERROR * np.cos(np.arange(len(state)))
    jacobians = equations.at(state * (1 + np.outer([0, 1, -1], error)))[1]
    values, above, below = map(equations.eigenvalues, jacobians)
    if np.sum(above.real > 0) == np.sum(below.real > 0):
        return values
    return np.where(np.abs(values.real) == np.abs(values.real).min(), 1j * values.imag, values)


def _is_end(candidate: Equilibrium, inner: np.ndarray) -> bool:
    flat = np.any(np.abs(candidate.eigenvalues) <= rounding_of(candidate.eigenvalues))
    return bool(flat and np.all(inner[candidate.state != 0] != 0))


def _describe(equilibrium: Equilibrium) -> str:
    words = {
        "stable": "stable: solutions near it settle there",
        "unstable": "unstable: solutions near it move away",
        "neutral": "neutral: to first order, a small disturbance neither fades nor grows",
        "undecided": "of unknown stability, because the rates have no derivative there",
    }[equilibrium.verdict]
    if equilibrium.verdict in ("stable", "unstable") and equilibrium.eigenvalues[:1].imag.any():
        words += ", swinging as they go"
    return words if equilibrium.isolated else f"{words}. It is one of a continuum"
