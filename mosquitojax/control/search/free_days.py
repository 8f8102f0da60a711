"""Optimising the treatment days with the doses."""

import contextlib
import dataclasses

import numpy as np

from mosquitojax.control.constraints import InfeasibleError
from mosquitojax.control.search.decisions import CalendarFamily, Days
from mosquitojax.control.search.objective import Optimiser
from mosquitojax.control.search.problem import Problem
from mosquitojax.control.search.refinement import Mesher, Solution, solve
from mosquitojax.core.errors import MosquitoJaxError


def solve_with_free_days(
    problem: Problem,
    mesher: Mesher,
    step: float,
    vector: np.ndarray,
    optimise: Optimiser,
    round_to: float | None,
) -> Solution:
    """Optimise the doses on the given days, then move the days too, then round them if asked.

    Starting from the best fixed calendar means that moving the days cannot do worse.
    """
    layout = problem.design
    assert isinstance(layout, CalendarFamily)
    stages: list[Solution] = []

    def stage(design: CalendarFamily, vector: np.ndarray) -> Solution:
        posed = dataclasses.replace(problem, design=design)
        stages.append(solve(posed, mesher, stages[-1].step if stages else step, vector, optimise))
        return stages[-1]

    fixed = None
    with contextlib.suppress(InfeasibleError):  # Other days may meet a limit that these do not.
        fixed = stage(layout.pinned(vector), vector)
    found = stage(layout, vector if fixed is None else fixed.vector)
    if round_to is not None:
        given, vector = vector, found.vector.copy()
        for days in layout.moving():
            starts = _round_starts(days, vector, mesher.span[0], round_to)
            vector[days.numbers] = days.variables(starts)
        found = stage(layout.pinned(vector), vector)
        offsets = np.concatenate([d.starts(given) - mesher.span[0] for d in layout.moving()])
        were_round = np.allclose(offsets / round_to, np.round(offsets / round_to), rtol=0)
        if fixed is not None and were_round and fixed.audited["cost"] < found.audited["cost"]:
            found = fixed
    return found._replace(
        iterations=sum(each.iterations for each in stages),
        solves=sum(each.solves for each in stages),
    )


def _round_starts(days: Days, vector: np.ndarray, first: float, unit: float) -> np.ndarray:
    """The starts at multiples of `unit` from `first`, still apart and within the horizon."""
    starts = days.starts(vector)
    pitch = np.ceil(np.diff(days.packed).max(initial=0) / unit - 1e-9) * np.arange(starts.size)
    lowest = np.ceil((days.packed[0] - first) / unit - 1e-9)
    highest = np.floor((days.packed[-1] + days.slack - first) / unit + 1e-9) - pitch[-1]
    if highest < lowest:
        raise MosquitoJaxError(
            f"The treatments do not fit on multiples of {unit:g}. Give a smaller round_to."
        )
    shifts = np.maximum.accumulate(np.round((starts - first) / unit) - pitch)
    return first + unit * (np.clip(shifts, lowest, highest) + pitch)
