"""Time and memory of `read_series` on large files, beside pandas told exactly how to read them."""

import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd

from mosquitojax.data import read_series

SIZES = (100_000, 1_000_000)
DISTRICTS = 1000


def write_weekly(path: Path, rows: int) -> None:
    """A ministry's long table, with titles, semicolons and Latin-1."""
    week, district = np.divmod(np.arange(rows), DISTRICTS)
    table = pd.DataFrame(
        {
            "Ano": 2000 + week // 52,
            "Semana": 1 + week % 52,
            "Município": np.char.add("São José ", district.astype(str)),
            "Casos": np.random.default_rng(0).poisson(20, rows),
        }
    )
    path.write_text("Dengue\n\n" + table.to_csv(sep=";", index=False), encoding="latin-1")


def write_logger(path: Path, rows: int) -> None:
    """A logger's record, in which no time repeats and few values do."""
    times = pd.date_range("2000-01-01", periods=rows, freq="10min", name="time")
    values = np.random.default_rng(0).normal(25, 3, rows).round(4)
    pd.Series(values, times, name="temperature").to_csv(path)


def pandas_weekly(path: str) -> pd.Series:
    table = pd.read_csv(path, sep=";", encoding="latin-1", skiprows=2)
    return table.groupby(["Ano", "Semana"])["Casos"].sum()


READERS = {
    ("weekly", "mosquitojax"): lambda path: read_series(path, "casos", aggregate="sum"),
    ("weekly", "pandas"): pandas_weekly,
    ("logger", "mosquitojax"): read_series,
    ("logger", "pandas"): lambda path: pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0],
}


def measure(kind: str, reader: str, path: str) -> float:
    """Read a file twice and leave the figures beside it. Meant for a fresh process."""
    before, seconds = harness.peak_megabytes(), []
    for _ in range(2):
        start = time.process_time()
        total = READERS[kind, reader](path).sum()
        seconds.append(time.process_time() - start)
    np.save(f"{path}.npy", [*seconds, harness.peak_megabytes() - before])
    return total


def main() -> None:
    options = harness.arguments(__doc__)
    rows, slowest, growth = [], 0.0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for kind, write in (("weekly", write_weekly), ("logger", write_logger)):
            for size in SIZES:
                write(path := Path(folder) / f"{kind}.csv", size)
                megabytes, totals = path.stat().st_size / 1e6, []
                for reader in ("mosquitojax", "pandas"):
                    call = f"measure({kind!r}, {reader!r}, {str(path)!r})"
                    totals.append(harness.in_fresh_process("reading", call))
                    cold, warm, memory = np.load(f"{path}.npy")
                    times = map(harness.duration, (cold, warm))
                    file = f"{kind}, {size:,} rows, {megabytes:.1f} MB"
                    rows.append([file, reader, *times, f"{memory:.0f} MB"])
                    if reader == "mosquitojax" and size == SIZES[-1]:
                        slowest, growth = max(slowest, cold), max(growth, memory / megabytes)
                if not np.isclose(*totals, rtol=1e-12):
                    sys.exit(f"The readers disagree on {kind}: {totals}")
    parts = [
        f"`weekly` is a long table of {DISTRICTS:,} districts, summed by week. `logger` has a "
        "different time in every row. pandas is told the encoding, separator and header, and does "
        "not date the weeks; `read_series` works these out and checks every value. The sums agree.",
        harness.table(["file", "reader", "first read", "second read", "added memory"], rows),
        f"Times are CPU time. {SIZES[-1]:,} rows take at most {harness.duration(slowest)}, in "
        f"memory of at most {growth:.0f} times the file's size.",
    ]
    harness.publish("Reading large files", parts, options.write, peers=["pandas"])


if __name__ == "__main__":
    main()
