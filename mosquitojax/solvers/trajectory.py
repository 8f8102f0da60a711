"""The result of a simulation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from mosquitojax.core.errors import unknown_name
from mosquitojax.core.layout import Shapes, layout_of, whole_name
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import shaped_like_states, states_of
from mosquitojax.core.result import ArrayResult
from mosquitojax.core.summary import Summary
from mosquitojax.core.types import FloatArray

if TYPE_CHECKING:
    import pandas as pd


class Trajectory(ArrayResult):
    """States, outputs and controls over time. Read any of them by name: `run["adults"]`.

    An array has time as its first axis. `run["people[3]"]` and `run["people[north]"]` read one of
    its elements.

    Attributes:
        times: In `time_unit`.
        values: The states, time by state.
        outputs: The model's outputs by name. An accumulated one holds the total since the
            time before, or since time 0 for the first.
        controls: The controls by name; empty for a run without control. Doses at once are
            not among them.
        status: 0 for success. Under `jit` or `vmap` a failed run has another code, and NaN.
    """

    times: Float[Array, " times"]
    values: Float[Array, "times states"]
    outputs: dict[str, Float[Array, " times"]]
    controls: dict[str, Float[Array, " times"]]
    status: Int[Array, ""]
    states: tuple[str, ...] = eqx.field(static=True)
    time_unit: str = eqx.field(static=True)
    arrays: Shapes = eqx.field(static=True, default=())

    @classmethod
    def of(
        cls,
        model: Model,
        times: FloatArray,
        values: FloatArray,
        outputs: Mapping[str, FloatArray],
        controls: Mapping[str, FloatArray],
        status: Array | np.ndarray,
    ) -> "Trajectory":
        """A run of `model`, which names its states and labels its arrays."""
        others = {name: part.shape[1:] for name, part in {**outputs, **controls}.items()}
        arrays = model.array_states + shaped_like_states(model, dict(sorted(others.items())))
        parts = times, values, dict(outputs), dict(controls), status
        return cls(*parts, states_of(model).names, model.time_unit, arrays)  # type: ignore[arg-type]

    def __getitem__(self, name: str) -> Float[Array, "times ..."]:
        wholes = tuple(dict.fromkeys(map(whole_name, self.states))) if self.arrays else self.states
        if name in (states := layout_of(wholes, self.arrays)):
            return states.pick(self.values, name)  # type: ignore[return-value]
        series = {**self.outputs, **self.controls}
        if name in series:
            return series[name]
        whole = whole_name(str(name))
        if whole not in series or name not in (own := layout_of((whole,), self.arrays)):
            every = layout_of((*wholes, *series), self.arrays)
            raise unknown_name(
                "state or output", name, dict.fromkeys([*every.shapes, *every.names])
            )
        return series[whole].reshape(*self.values.shape[:-1], -1)[..., own.index(name)]

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each time and a column for each state, output and control."""
        import pandas as pd

        series, rows = self.outputs | self.controls, len(self.times)
        parts = [np.asarray(part).reshape(rows, -1) for part in (self.values, *series.values())]
        names = [*self.states, *layout_of(tuple(series), self.arrays).names]
        return pd.DataFrame(np.hstack(parts), pd.Index(np.asarray(self.times), name="time"), names)

    def summary(self) -> Summary:
        frame = self.to_frame()
        table = frame.agg(["min", "max"]).T.set_axis(["lowest", "highest"], axis=1)
        table = table.assign(first=frame.iloc[0], last=frame.iloc[-1])
        span = f"from {self.time_unit} {frame.index[0]:g} to {frame.index[-1]:g}"
        return Summary(
            "Simulation",
            (f"The model was solved {span}, and saved at {len(frame):,} times.",),
            {"Values": table[["first", "last", "lowest", "highest"]]},
        )
