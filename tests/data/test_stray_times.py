import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.data.sampling import check_no_stray_time

pytestmark = pytest.mark.quick
WEEKS = np.datetime64("2024-01-07") + 7 * np.arange(80)
MODEL = mj.models.IndoorOutdoor()
FIT = {"observe": "adults", "free": {"indoor_share": (0, 1)}}


def dates(*parts):
    return pd.DatetimeIndex(np.concatenate([np.array(part, "M8[s]", ndmin=1) for part in parts]))


@pytest.mark.parametrize("stray", ["3025-03-02", "2205-03-02", "2105-03-02", "1025-03-02"])
def test_fits_and_forecasts_name_a_mistyped_year(stray):
    data = pd.Series(np.arange(81.0), dates(WEEKS[:60], stray, WEEKS[60:]))
    for call in (lambda: mj.fit(MODEL, data, **FIT), lambda: mj.forecast(MODEL, data)):
        with pytest.raises(mj.MosquitoJaxError, match=f"The date {stray} lies"):
            call()


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (
            dates(WEEKS, WEEKS[:10] + np.timedelta64(365_242, "D")),
            "3024-01-0. lies 99. years after.*9 more",
        ),
        (dates(WEEKS, "1025-01-01", "3025-01-01"), "1025-01-01 lies 999 years before"),
        (pd.Index([*range(50), 20250302]), "time 20250302 lies"),
    ],
)
def test_other_strays(index, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        check_no_stray_time(index)


@pytest.mark.parametrize(
    "index",
    [
        dates([f"{year}-01-01" for year in range(1000, 2001, 100)]),
        dates([f"{year}-01-01" for year in (1800, *range(1870, 2020))]),
        dates(WEEKS - np.timedelta64(365 * 70, "D"), WEEKS),
        dates(WEEKS[0]),
        pd.Index(np.logspace(-5, 11, 17)),
    ],
)
def test_long_and_sparse_records_pass(index):
    assert check_no_stray_time(index) is None


def test_a_mistyped_origin_or_start_is_named():
    with pytest.raises(mj.MosquitoJaxError, match="model starts, on 1024-01-01"):
        mj.fit(MODEL, pd.Series(np.arange(80.0), dates(WEEKS)), **FIT, origin="1024-01-01")
    with pytest.raises(mj.MosquitoJaxError, match="3025-01-01 lies 1,000 years"):
        mj.optimal_control(MODEL, origin="2025-01-01", start="3025-01-01")


def test_the_command_line_names_it_and_its_advice_drops_it(cli, tmp_path):
    file = tmp_path / "counts.csv"
    rows = [f"{date},{n % 7}" for n, date in enumerate([*WEEKS, "3025-07-20"])]
    file.write_text("\n".join(["date,count", *rows]))
    for command in ("fit", "forecast"):
        outcome = cli(command, "indoor-outdoor", file)
        assert outcome.code == 2 and "Error: The date 3025-07-20" in outcome.err
    assert cli("read", file, "--until", "2025", "--json").json["last"] == str(WEEKS[-1])
