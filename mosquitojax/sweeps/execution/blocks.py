"""Running a block of members in one compiled call."""

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.model import Model
from mosquitojax.core.types import FloatArray
from mosquitojax.runtime.batching import lanes_for, padded
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.batch import marks
from mosquitojax.sweeps.execution.tracing import Inputs, Outputs, Program, Traced, trace

_BLOCKS_PER_WORKER = 8
_MOST_IN_TURN = 1024
_MOST_VECTORIZED = 8192
_MOST_VECTORIZED_AT_A_DISTANCE = 65_536
_RESULT_BYTES = {"cpu": 2**24, "accelerator": 2**28}
_WORKING_BYTES = {"cpu": 2**25, "accelerator": 2**29}
_PREPARING = threading.Lock()

Job: TypeAlias = tuple[np.ndarray, float]  # Rows of values, and the factor on fixed steps.
Solved: TypeAlias = tuple[list[np.ndarray], np.ndarray]  # Their outputs and statuses.


@dataclasses.dataclass(frozen=True)
class Layout:
    """How members are grouped.

    Attributes:
        lanes: The members under one `vmap`. With 1, members run in turn.
        capacity: The rows of a compiled call, a multiple of `lanes`. Unused rows cost nothing.
        block_size: The most members handed to a worker at once.
    """

    lanes: int
    capacity: int
    block_size: int


def choose_layout(
    traced: Traced,
    count: int,
    workers: int,
    platform: str,
    *,
    vectorize: bool | None,
    block_size: int | None,
    distant: bool,
) -> Layout:
    """Group members to suit the program and the device. `distant` blocks go to disk or network."""
    survey, device = traced.program.survey, "cpu" if platform == "cpu" else "accelerator"
    if vectorize is None:
        # Under vmap every member takes as many steps as the slowest, which a CPU cannot hide.
        loops = "while" in survey.marks and marks.STEP not in survey.marks
        vectorize = platform != "cpu" or not (loops or marks.ADAPTIVE in survey.marks)
    most = _MOST_VECTORIZED_AT_A_DISTANCE if distant else _MOST_VECTORIZED
    lanes = lanes_for(count, workers, platform) if vectorize else 1
    capacity = block_size or min(
        max(most, lanes) if vectorize else _MOST_IN_TURN,
        _power_of_two_within(_RESULT_BYTES[device] // traced.member_bytes),
    )
    lanes = min(lanes, capacity, _power_of_two_within(_WORKING_BYTES[device] // survey.largest))
    share = max(count // (workers * _BLOCKS_PER_WORKER * lanes), 1) * lanes
    return Layout(lanes, -(-capacity // lanes) * lanes, block_size or min(share, capacity))


@dataclasses.dataclass
class BlockTask:
    """Solves rows of values, here or on a worker, which traces the function for itself.

    Attributes:
        halved: Whether to trace with every fixed step halved.
    """

    function: Callable[..., object]
    model: Model
    names: tuple[str, ...]
    dtype: np.dtype
    layout: Layout
    halved: bool = False
    traced: Traced | None = None
    _inputs_by_device: dict[object, Inputs] = dataclasses.field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "traced": None, "_inputs_by_device": {}}

    def __call__(self, job: Job) -> Solved:
        """The outputs and statuses for some rows, with fixed steps scaled by a factor."""
        (rows, step_scale), device = job, jax.default_device.value
        with _PREPARING, marks.halved_steps(self.halved):
            self.traced = self.traced or trace(self.function, self.model, self.names, self.dtype)
            if device not in self._inputs_by_device:
                self._inputs_by_device[device] = jax.device_put(self.traced.inputs, device)
        lanes, count = self.layout.lanes, len(rows)
        groups = padded(rows.astype(self.dtype), self.layout.capacity)
        groups = groups.reshape(-1, lanes, len(self.names))
        inputs, used = self._inputs_by_device[device], -(-count // lanes)
        scale = np.asarray(step_scale, self.dtype)
        results = _run_groups(self.traced.program, inputs, groups, np.asarray(used), scale)  # type: ignore[arg-type]
        return jax.tree.map(
            lambda item: np.asarray(item).reshape(-1, *item.shape[2:])[:count], results
        )


# XLA keeps to 256 bits by default, even where the processor has registers twice as wide.
@functools.partial(jit, compiler_options={"xla_cpu_prefer_vector_width": 512})
def _run_groups(
    program: Program,
    inputs: Inputs,
    groups: Float[FloatArray, "groups lanes names"],
    used: Array | np.ndarray,
    step_scale: Array,
) -> Outputs:
    @jax.jit  # Traced once, for the shapes and for the loop.
    def run(rows: Float[Array, "lanes names"]) -> Outputs:
        if len(rows) == 1:
            return jax.tree.map(lambda item: item[None], program(inputs, rows[0], step_scale))
        return jax.vmap(lambda row: program(inputs, row, step_scale))(rows)

    def fill(index: Array, results: Outputs) -> Outputs:
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_index_in_dim(whole, part, index, 0),
            results,
            run(groups[index]),
        )

    shapes = jax.eval_shape(run, groups[0])
    empty = jax.tree.map(lambda item: jnp.zeros((len(groups), *item.shape), item.dtype), shapes)
    return jax.lax.fori_loop(0, used, fill, empty)


def _power_of_two_within(number: int) -> int:
    return 1 << (max(number, 1).bit_length() - 1)
