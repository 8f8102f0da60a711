"""Reading a time series from a plain CSV file."""

from typing import Any

import pandas as pd
from epiweeks import Week


def read_series(
    source: Any,
    value: Any = None,
    time: Any = None,
    where: Any = None,
    *,
    sheet: Any = None,
    aggregate: Any = None,
    missing: Any = None,
    start: Any = None,
    until: Any = None,
) -> Any:
    """A float Series by time, from a CSV with numeric times, ISO dates or year-weeks."""
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    for column, wanted in (where or {}).items():
        table = table[table[column].astype(str) == str(wanted)]
    if "YYYY" in table:
        times = pd.to_datetime({"year": table["YYYY"], "month": table["MM"], "day": table["DD"]})
    else:
        times = table[time or next((c for c in table if "date" in c.lower()), table.columns[0])]
    if times.dtype.kind not in "iufM":
        if times.str.fullmatch(r"\d{4}-\d\d").all():
            times = times.map(lambda t: Week(int(t[:4]), int(t[5:])).startdate())
        times = pd.to_datetime(times)
    value = value or table.columns[-1]
    data = table[value if isinstance(value, str) else list(value)].astype(float)
    data.index = pd.Index(times, name="date" if times.dtype.kind == "M" else "time")
    markers = [] if missing is None else missing if isinstance(missing, list | tuple) else [missing]
    data = data.mask(data.isin([-9999.0, *map(float, markers)])).sort_index().loc[start:until]
    data.attrs["reading"] = (f"Read {len(data)} rows.",)
    return data
