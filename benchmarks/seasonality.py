"""The ready recipes on real counts, and the four schemes of Wijaya, Aldila and Schäfer."""

import warnings
from functools import partial

import harness
from matplotlib import pyplot

import mosquitojax as mj

CITIES = {"San Juan": ("san-juan", 2.4e6), "Iquitos": ("iquitos", 4e5)}
HELD_OUT = 208


def recipes():
    cases = mj.datasets.load("san-juan", until="2009-04-29")
    traps = mj.datasets.load("key-west", missing=0)
    calls = {
        "`fit_seasonality`, San Juan to April 2009": partial(
            mj.studies.fit_seasonality, cases, 2.4e6
        ),
        "`fit_abundance`, Key West": partial(mj.studies.fit_abundance, traps),
    }
    rows = []
    for label, call in calls.items():
        fit = call()
        reached = f"{fit.starts_at_best} of {len(fit.start_costs)}"
        rows.append(
            [label, f"{fit.r_squared:.3f}", reached, " ".join([fit.notes[0], *fit.warnings])]
        )
    return harness.table(["recipe", "R²", "starts at the best", "finding, and warnings"], rows)


def main():
    chosen = harness.arguments(__doc__)
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    parts = ["## The recipes", recipes(), "## The four schemes"]
    parts.append(
        f"`compare_schemes` with 3 harmonics, 50 starts, and the last {HELD_OUT} weeks held out. "
        "The held-out error is the root mean square, in raw cases a week. R² is on the data that "
        "were fitted, raw or filtered. A fixed curve describes the past: for the weeks ahead, use "
        "[a forecast](forecasts.md)."
    )
    figure, panels = pyplot.subplots(2, 1, figsize=(9, 7.5), layout="constrained")
    for ax, (city, (name, population)) in zip(panels, CITIES.items(), strict=True):
        data = mj.datasets.load(name)
        study = mj.studies.compare_schemes(data, population, held_out=HELD_OUT)
        mj.plot(study, ax=ax)
        ax.set_title(city, loc="left")
        rows = [
            [
                *key,
                f"{squares:,.0f}",
                f"{share:.3f}",
                f"{error:.3g}",
                f"{r0:.4f}",
                f"{top:.4f}",
                verdict,
            ]
            for key, squares, share, error, r0, top, verdict in study.table.itertuples()
        ]
        header = [
            "data",
            "scheme",
            "sum of squares",
            "R²",
            "held-out error",
            "R0",
            "R_max",
            "verdict",
        ]
        summary = study.summary()
        words = [summary.findings[1], *summary.warnings]
        parts += [
            f"### {city}",
            harness.table(header, rows),
            " ".join(words),
            f"Data: {data.attrs['credit']}",
        ]
    figure.savefig(harness.figure_path("schemes", chosen.write), dpi=100)
    parts.append("![The four schemes on the raw cases](../figures/schemes.png)")
    harness.publish("Fits to real counts", parts, chosen.write)


if __name__ == "__main__":
    main()
