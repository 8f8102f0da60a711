"""Why a computation failed. Single calls raise it; members of a batch carry it as a number."""

import enum

import numpy as np
from jaxtyping import Array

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
    NO_FREE_STATE = 7
    NO_GENERATIONS = 8
    NO_ORBIT = 9
    NO_PERIOD = 10
    CHATTERING = 11
    NOT_FINITE = 20
    NOT_RUN = 21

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
    Status.NO_FREE_STATE: (
        "With the reproducing states at 0, the others do not settle to an equilibrium or to an "
        "orbit. Check that none of them grows without limit."
    ),
    Status.NO_GENERATIONS: (
        "Its terms do not split into generations. Check that `reproducing` lists every infected "
        "or immature state, that `new_terms` is a non-negative part of `rates`, that those states "
        "decline without it, and that the rates are defined when they are 0."
    ),
    Status.NO_ORBIT: (
        "The search ended on the zero orbit, where the population or the disease is absent. See "
        "mj.reproduction_number; give another guess, or examine that orbit with mj.floquet."
    ),
    Status.NO_PERIOD: (
        "Its cycles have no usable common period. Judge its stability by mj.lyapunov_exponent, "
        "or round the periods to harmonics of one."
    ),
    Status.CHATTERING: (
        "A rate switches at a level of a state, and the rates on both sides push the state back to "
        "that level, so it switches without end. This is chattering, and no other solver will "
        "help. Make the switch smooth: in place of jnp.where(x.adults > level, a, b), write "
        "b + (a - b) * jax.nn.sigmoid((x.adults - level) / width), with a width near 1% of the "
        "level. For a removal that stops at 0, write rate * x.adults / (x.adults + width)."
    ),
    Status.NOT_FINITE: "The function gave NaN or infinity. Call it on this member to see why.",
    Status.NOT_RUN: "The sweep stopped before this member. Run it again with the same store.",
}


def raise_on_failure(status: int | Array | np.ndarray, subject: str) -> None:
    """Raise for a failed status that has a value. A traced one is left for the caller to read."""
    if not is_traced(status) and int(status) != Status.OK:
        raise MosquitoJaxError(f"{subject}. {Status(int(status)).message}")
