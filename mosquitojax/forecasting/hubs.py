"""The layout of the hubverse's model output: a row for each quantile or sample."""

import numpy as np
import pandas as pd


def hub_layout(
    quantiles: pd.DataFrame,
    samples: pd.DataFrame | None,
    ends: pd.Index,
    location: str,
    target: str,
) -> pd.DataFrame:
    """From tables indexed by reference date and horizon, whose rows are for the periods `ends`.

    A sample is one course through all the horizons, so its number repeats at each. Numbers start
    with the location, because no sample spans places.
    """
    kinds = {"quantile": quantiles}
    if samples is not None and samples.shape[1]:
        kinds["sample"] = samples.set_axis(
            [f"{location}-{k + 1}" for k in range(samples.shape[1])], axis=1
        )
    parts = []
    for kind, table in kinds.items():
        rows, count = table.index.repeat(table.shape[1]).to_frame(index=False), len(table)
        parts.append(
            rows.assign(
                output_type=kind,
                output_type_id=np.tile(table.columns, count),
                value=table.to_numpy().ravel(),
                location=location,
                target=target,
                target_end_date=ends.repeat(table.shape[1]),
            )
        )
    return pd.concat(parts, ignore_index=True)
