"""The result of a simulation."""

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from mosquitojax.core.errors import unknown_name
from mosquitojax.core.result import ArrayResult
from mosquitojax.core.summary import Summary

if TYPE_CHECKING:
    import pandas as pd


class Trajectory(ArrayResult):
    """States, outputs and controls over time. Read any of them by name: `run["adults"]`.

    Attributes:
        times: In `time_unit`.
        values: The states, time by state.
        outputs: The model's outputs by name. An accumulated one holds the total since the
            time before, or since time 0 for the first.
        controls: The controls by name; empty for a run without control.
        status: 0 for success. Under `jit` or `vmap` a failed run has another code, and NaN.
    """

    times: Float[Array, " times"]
    values: Float[Array, "times states"]
    outputs: dict[str, Float[Array, " times"]]
    controls: dict[str, Float[Array, " times"]]
    status: Int[Array, ""]
    states: tuple[str, ...] = eqx.field(static=True)
    time_unit: str = eqx.field(static=True)

    def __getitem__(self, name: str) -> Float[Array, " times"]:
        if name in self.states:
            return self.values[..., self.states.index(name)]
        series = {**self.outputs, **self.controls}
        if name not in series:
            raise unknown_name("state or output", name, [*self.states, *series])
        return series[name]

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each time and a column for each state, output and control."""
        import pandas as pd

        states = dict(zip(self.states, np.asarray(self.values).T, strict=True))
        others = {name: np.asarray(item) for name, item in (self.outputs | self.controls).items()}
        return pd.DataFrame(states | others, index=pd.Index(np.asarray(self.times), name="time"))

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
