"""Random series, written in random forms, must read back exactly."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week

from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.data import read_series

SPANISH = "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre"
PORTUGUESE = "Jan Fev Mar Abr Mai Jun Jul Ago Set Out Nov Dez"


def week(day):
    return Week.fromdate(day.date()).weektuple()


# By step: the names of the time columns, and their cells for a date.
DAILY = [
    (["date"], lambda d: [f"{d:%Y-%m-%d}"]),
    (["Fecha"], lambda d: [f"{d:%d/%m/%Y}"]),
    (["Reported"], lambda d: [f"{d.month}/{d.day}/{d.year}"]),
    (["Data"], lambda d: [f"{d:%d.%m.%Y} 00:00"]),
    (["Day"], lambda d: [f"{d:%d-%b-%y}"]),
    (["DATE"], lambda d: [f"{d:%Y%m%d}"]),
    (["Date"], lambda d: [(d - pd.Timestamp("1899-12-30")).days]),
    (["Año", "Mes", "Día"], lambda d: [d.year, SPANISH.split()[d.month - 1], d.day]),
    (["DD", "MM", "YYYY"], lambda d: [d.day, d.month, d.year]),
    (["YEAR", "DOY"], lambda d: [d.year, d.day_of_year]),
]
FORMS = {
    "D": DAILY,
    "W-SUN": [
        *DAILY[:3],
        (["SE"], lambda d: ["{}{:02}".format(*week(d))]),
        (["period"], lambda d: ["{}-W{:02}".format(*week(d))]),
        (["Date"], lambda d: ["{}-{:02}".format(*week(d))]),
        (["Year", "Epi week"], lambda d: list(week(d))),
        (["Semana", "Ano"], lambda d: [f"Semana {week(d)[1]:02}", week(d)[0]]),
    ],
    "W-MON": [(["ISO_YEAR", "ISO_WEEK"], lambda d: list(d.isocalendar()[:2]))],
    "MS": [
        *DAILY[:3],
        (["Month"], lambda d: [f"{d:%Y-%m}"]),
        (["Period"], lambda d: [f"{d:%b-%y}"]),
        (["Ano/mês"], lambda d: [f"{d.year}/{PORTUGUESE.split()[d.month - 1]}"]),
        (["Month", "Year"], lambda d: [f"{d:%B}", d.year]),
    ],
}
PLACES = ["São José", "Cañete, Lima", "O'Higgins"]
VALUE_NAMES = ["cases", "Casos prováveis", "Cases per week", "rain (mm)", "Total", "Ae_aegypti"]


def pick(random, items):
    return items[random.integers(len(items))]


def random_values(random, count):
    """Counts or measurements with some missing, and a function that writes one of them."""
    places = pick(random, [0, 0, 1, 2])
    values = (random.gamma(0.7, pick(random, [3, 80, 4000]), count)).round(places)
    values[random.random(count) < pick(random, [0, 0.1, 0.4])] = np.nan
    values[0] = 250
    marks = pick(random, [("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")])
    missing = pick(random, ["", "NA", "-9999", "s/d", "..."])

    def written(value):
        text = f"{value:,.{places}f}".translate({44: marks[0], 46: marks[1]})
        return missing if np.isnan(value) else text

    return values, written


def decorated(random, header, rows):
    """The table with titles, blank rows and notes around it."""
    rows = list(rows)
    if random.random() < 0.3:
        rows.insert(random.integers(1, len(rows) + 1), pick(random, [[], header]))
    above = pick(
        random, [[], [["Ministério da Saúde"], []], [["Weekly report"], ["Exported", "2024-05-01"]]]
    )
    below = pick(random, [[], [[], ["Source: national system, 2024"], ["* provisional"]]])
    return [*above, [pick(random, [name, f" {name} "]) for name in map(str, header)], *rows, *below]


def packed(random, rows):
    buffer, width = io.BytesIO(), max(map(len, rows))
    padded = [[*row, *[""] * (width - len(row))] for row in rows]
    if len(rows) < 70 and random.random() < 0.2:
        engine = pick(random, ["openpyxl", "odf"])
        pd.DataFrame(padded, dtype=object).to_excel(
            buffer, header=False, index=False, engine=engine
        )
        return io.BytesIO(buffer.getvalue())
    csv.writer(
        text := io.StringIO(),
        delimiter=pick(random, ",;\t|"),
        lineterminator=pick(random, ["\n", "\r\n", "\r"]),
        quoting=pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(pick(random, [rows, rows, padded]))
    content = text.getvalue().encode(pick(random, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return io.BytesIO(pick(random, [bytes, bytes, gzip.compress])(content))


def assert_reads_back(source, dates, values, **options):
    with warnings.catch_warnings():
        # Thousands like 1.234, and counts that happen to be 999, are rightly doubted.
        warnings.filterwarnings("ignore", ".*(as thousands|far above)", MosquitoJaxWarning)
        series = read_series(source, **options)
    assert series.index.tolist() == list(dates)
    np.testing.assert_allclose(series, values, rtol=1e-14)


def long_table(random):
    step = pick(random, ["D", "W-SUN", "W-SUN", "W-MON", "MS"])
    names, cells = pick(random, FORMS[step])
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(random.integers(7000)))
    dates = pd.date_range(start, periods=random.integers(40, 130), freq=step)
    dates = dates[random.random(len(dates)) > pick(random, [0, 0.1])]
    values, written = random_values(random, len(dates))
    places, name = PLACES[: pick(random, [1, 1, 3])], pick(random, VALUE_NAMES)
    header = [*names, "Município", name]
    rows = [
        [*cells(date), place, written(value + 7 * k)]
        for k, place in enumerate(places)
        for date, value in zip(dates, values, strict=True)
    ]
    order = pick(
        random, [np.arange(len(rows)), np.arange(len(rows))[::-1], random.permutation(len(rows))]
    )
    rows = [rows[i] for i in order]
    if random.random() < 0.3:
        rows.append(["Total", *[""] * len(names), written(np.nansum(values))])
    columns = pick(random, [np.arange(len(header)), random.permutation(len(header))])
    header, *rows = ([row[j] for j in columns] for row in (header, *rows))
    options = {"value": pick(random, [None, name.upper()])}
    options["where"] = {"municipio": "sao jose"} if len(places) > 1 else None
    return decorated(random, header, rows), dates, values, options


@pytest.mark.parametrize("seed", range(100))
def test_long_tables(seed):
    random = np.random.default_rng(seed)
    rows, dates, values, options = long_table(random)
    assert_reads_back(packed(random, rows), dates, values, **options)


@pytest.mark.parametrize("seed", range(40))
def test_wide_tables(seed):
    random = np.random.default_rng(seed)
    year = int(random.integers(2000, 2024))
    if random.random() < 0.5:
        dates = pd.date_range(Week(year, 1).startdate(), periods=52, freq="7D")
        form = pick(random, ["Semana {1:02}", "W{1}", "{1}", "{0}-W{1:02}", "{0}{1:02}"])
        headings = [form.format(*week(date)) for date in dates]
    else:
        dates = pd.date_range(f"{year}-01-01", periods=12, freq="MS")
        forms = [SPANISH.split(), PORTUGUESE.split(), dates.strftime("%b %Y"), dates.astype(str)]
        headings = list(pick(random, forms))
    values, written = random_values(random, len(dates))
    rows = [
        [place, *map(written, values + 7 * k), written(np.nansum(values))]
        for k, place in enumerate([*PLACES, "Total"])
    ]
    corner = pick(random, ["Município", ""])
    rows = [[f"Dengue, {year}"], *decorated(random, [corner, *headings, "Total"], rows)]
    assert_reads_back(packed(random, rows), dates, values, value="Sao Jose")


@pytest.mark.parametrize("seed", range(80))
def test_damage_gives_a_series_or_an_explanation(seed):
    random = np.random.default_rng(seed)
    rows, _, _, options = long_table(random)
    rows = [list(row) for row in rows[: random.integers(1, 12)]]
    junk = [
        "",
        "?",
        "0",
        "53",
        "Total",
        "2019",
        "1e400",
        "Jan",
        "-",
        "9999-99",
        "12:30",
        '"',
        "a\nb",
    ]
    for _ in range(random.integers(1, 8)):
        row = pick(random, rows)
        at = random.integers(len(row) + 1)
        row[at : at + random.integers(2)] = [pick(random, junk)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", MosquitoJaxWarning)
        try:
            series = read_series(packed(random, rows), **options)
        except MosquitoJaxError as error:
            assert str(error).endswith((".", "?"))
        else:
            assert series.index.is_unique and series.index.is_monotonic_increasing
            assert np.isfinite(series.dropna()).all()
