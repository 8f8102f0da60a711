"""Reading a sweep's Dataset, which the user may since have sliced or added to."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.summary import Summary
from mosquitojax.sweeps.execution.members import MEMBER
from mosquitojax.sweeps.execution.tracing import STATUS


def output_names(result: xr.Dataset) -> list[str]:
    """The variables that the function returned."""
    return [str(name) for name in result.data_vars if name != STATUS]


def varied_names(result: xr.Dataset) -> list[str]:
    """The parameters that still take several values, in the order in which they were given."""
    listed = result.attrs.get("varied")
    names = listed.split(", ") if listed else [str(n) for n in result.coords if n != MEMBER]
    return [name for name in names if name in result.coords and result[name].size > 1]


def chosen_output(result: xr.Dataset, output: str | None) -> xr.DataArray:
    """The output of that name, or the first."""
    names = output_names(result)
    if not names or (output is not None and output not in names):
        raise unknown_name("output", output, names)
    values = result[output or names[0]]
    if values.dtype.kind not in "fiub":
        raise MosquitoJaxError(f"{values.name} is not real. Use abs(result), or its real part.")
    return values


def thin(result: xr.Dataset, most: int) -> xr.Dataset:
    """Members at even strides, no more than `most`, so that a stored sweep fits in memory."""
    sizes = dict(result[STATUS].sizes if STATUS in result else result.sizes)
    strides = dict.fromkeys(sizes, 1)
    while math.prod((kept := {n: -(-sizes[n] // strides[n]) for n in sizes}).values()) > most:
        strides[max(kept, key=kept.__getitem__)] *= 2
    return result.isel({name: slice(None, None, stride) for name, stride in strides.items()})


def summarise(result: xr.Dataset, members: int) -> Summary:
    """A sweep of single numbers in plain words. `result` may be thinned from `members`."""
    names, attrs = varied_names(result), result.attrs
    spans = [f"{n} from {float(result[n].min()):g} to {float(result[n].max()):g}" for n in names]
    findings = [f"{attrs['model']} was run in {members:,} scenarios."]
    if result[STATUS].size < members:
        findings.append(f"What follows covers {result[STATUS].size:,} of them, evenly spaced.")
    if spans:
        findings.append(f"They vary {'; '.join(spans)}.")
    if "error_estimate" in attrs:
        findings.append(
            f"Solving {attrs['error_sample']} of them more finely changed the results by at most "
            f"{100 * attrs['error_estimate']:.2g}%."
        )
    rows = {}
    for output in output_names(result):
        values = result[output].load()
        if values.count() == 0:
            continue
        rows[output] = np.nanquantile(values, [0, 0.5, 1])
        highest = values[np.unravel_index(np.nanargmax(values), values.shape)]
        if where := ", ".join(f"{name} is {float(highest[name]):g}" for name in names):
            findings.append(f"{output} is highest, {float(highest):.4g}, where {where}.")
    table = pd.DataFrame.from_dict(rows, "index", columns=["lowest", "median", "highest"])
    doubts = [*attrs["failures"].splitlines(), *attrs.get("warning", "").splitlines()]
    return Summary("Sweep", tuple(findings), {"Results": table} if rows else {}, tuple(doubts))
