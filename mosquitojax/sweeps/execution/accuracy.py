"""Estimating the error of fixed steps and of float32, by solving a sample more finely."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import numpy as np

from mosquitojax.core.status import Status
from mosquitojax.runtime.batching import run_tasks
from mosquitojax.solvers.batch import marks
from mosquitojax.sweeps.execution.blocks import BlockTask, Solved
from mosquitojax.sweeps.execution.members import Members

if TYPE_CHECKING:
    from distributed import Client

TOLERANCE = 1e-3
_SAMPLE_SIZES = (32, 256)
# Values far below the others are judged against this share of the typical one, so that a
# population that has died out, or a rate that passes through zero, raises no false alarm.
_NEGLIGIBLE = 1e-3


@dataclasses.dataclass(frozen=True)
class Accuracy:
    """Each output's largest relative change in a sample, and a warning if there is cause."""

    errors: dict[str, float]
    sampled: int = 0
    warning: str = ""


def check_accuracy(task: BlockTask, members: Members, client: "Client | None") -> Accuracy:
    """Solve a sample as the sweep will, and again in float64 with half of each fixed step."""
    assert task.traced is not None
    survey = task.traced.program.survey
    fixed = bool(survey.marks & {marks.STEP, marks.GRID})
    finest = jax.dtypes.canonicalize_dtype(float)
    full_precision = task.dtype == finest
    if full_precision and not fixed:
        return Accuracy({})
    rows = members.sample(int(np.clip(members.count // 16, *_SAMPLE_SIZES)))
    if full_precision and marks.GRID not in survey.marks and marks.STEP not in survey.buried:
        finer, step_scale = task, 0.5  # The step is an input, so nothing more is compiled.
    else:
        finer, step_scale = dataclasses.replace(task, dtype=finest, halved=True, traced=None), 1.0
    coarse, coarse_status = _solve(task, rows, 1.0, client)
    fine, fine_status = _solve(finer, rows, step_scale, client)

    changes = dict(zip(task.traced.outputs, map(_relative_changes, coarse, fine), strict=True))
    errors = {name: float(change.max()) for name, change in changes.items()}
    worst = max(errors, key=errors.__getitem__)
    differing = (coarse_status == Status.OK) != (fine_status == Status.OK)
    if differing.any():
        effect, row = "changes which members fail", rows[differing.argmax()]
    elif errors[worst] > TOLERANCE:
        effect = f"changes {worst} by {100 * errors[worst]:.2g}%"
        row = rows[changes[worst].argmax()]
    else:
        return Accuracy(errors, len(rows))
    where = ", ".join(f"{name} = {value:g}" for name, value in zip(task.names, row, strict=True))
    if full_precision:
        cause = "The fixed step is too long: halving it"
        remedy = "Shorten it, or use the default solver"
    elif fixed:
        cause = "The fixed step or float32 is too coarse: half the step in float64"
        remedy = "Shorten the step, or use float64"
    else:
        cause, remedy = "float32 is too coarse: float64", "Use float64"
    return Accuracy(errors, len(rows), f"{cause} {effect}, as at {where}. {remedy}.")


def _solve(task: BlockTask, rows: np.ndarray, step_scale: float, client: "Client | None") -> Solved:
    size = task.layout.lanes if task.layout.lanes > 1 else task.layout.block_size
    starts = range(0, len(rows), size)
    jobs = ((start, (rows[start : start + size], step_scale)) for start in starts)
    done = dict(run_tasks(task, jobs, client))
    outputs, statuses = zip(*(done[start] for start in starts), strict=True)
    return [np.concatenate(parts) for parts in zip(*outputs, strict=True)], np.concatenate(statuses)


def _relative_changes(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """For each member, the largest change relative to its largest value; 0 where it failed."""
    coarse, fine = coarse.reshape(len(coarse), -1), fine.reshape(len(fine), -1)
    change = np.nan_to_num(np.abs(coarse - fine)).max(axis=1)
    size = np.nan_to_num(np.abs(fine)).max(axis=1)
    typical = np.quantile(size[size > 0], 0.75) if size.any() else 1.0
    return change / np.maximum(size, _NEGLIGIBLE * typical)
