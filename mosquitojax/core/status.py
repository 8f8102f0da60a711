"""Why a computation failed. Single calls raise it; members of a batch carry it as a number."""

import enum
from typing import Any

from mosquitojax.core.arrays import is_traced
from mosquitojax.core.errors import MosquitoJaxError


class Status(enum.IntEnum):
    """Zero is success. The numbers are saved in files, so they never change."""

    OK = 0
    BLEW_UP = 1
    TOO_MANY_STEPS = 2
    SOLVER_FAILED = 3
    INVALID_PARAMETER = 4
    OUTSIDE_FORCING = 5
    NO_CONVERGENCE = 6

    @property
    def message(self) -> str:
        """The cause and a remedy."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "It succeeded.",
    Status.BLEW_UP: (
        "The solution blew up or became undefined. Check the equations and the parameter "
        "values; with a fixed step, shorten it."
    ),
    Status.TOO_MANY_STEPS: (
        "The solver ran out of steps, which usually means that the model is stiff. Try "
        "solver=mj.solvers.Stiff(), or mj.solvers.Adaptive(max_steps=...)."
    ),
    Status.SOLVER_FAILED: "The solver could not take a step. Try a shorter step or another solver.",
    Status.INVALID_PARAMETER: "A parameter or an initial state is outside its valid range.",
    Status.OUTSIDE_FORCING: (
        "The run goes beyond the times that a measured forcing covers. Shorten the run or give "
        "the forcing a fill."
    ),
    Status.NO_CONVERGENCE: "The iteration did not converge. Try another starting guess.",
}


def raise_on_failure(status: Any, subject: str) -> None:
    """Raise for a failed status that has a value. A traced one is left for the caller to read."""
    if not is_traced(status) and int(status) != Status.OK:
        raise MosquitoJaxError(f"{subject}. {Status(int(status)).message}")
