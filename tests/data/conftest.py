import io
import textwrap

import pytest

from mosquitojax.data import read_series


@pytest.fixture
def read():
    """Read a table typed in the test. ` / ` between rows may stand for a line end."""

    def call(text, *arguments, **options):
        text = textwrap.dedent(text).strip("\n").replace(" / ", "\n") + "\n"
        return read_series(io.BytesIO(text.encode()), *arguments, **options)

    return call


@pytest.fixture
def plain():
    """A series as {ISO date or model time: value}, with None for a missing value."""

    def call(series):
        times = series.index.astype(str) if series.index.dtype.kind == "M" else series.index
        return {t: None if v != v else v for t, v in zip(times, series.tolist(), strict=True)}

    return call
