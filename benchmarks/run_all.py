"""Run every benchmark, each in a process of its own, and draw the README's figure.

Keep the machine otherwise idle. It needs the `bench` extra, and the public data sets.
"""

import subprocess
import sys
import warnings
from pathlib import Path

import harness

NOT_BENCHMARKS = ("harness", "peers", "ponds", "run_all", "session", "simple_filter", "taylor")


def draw_overview(path: Path) -> None:
    """Key West's trap counts with their fit, and the plan that follows from it."""
    import matplotlib
    from matplotlib.figure import Figure

    import mosquitojax as mj
    from mosquitojax.reporting.plots.style import STYLE

    with warnings.catch_warnings():
        # The fit's warnings are on its own page, seasonality.md.
        warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
        fit = mj.studies.fit_abundance(mj.datasets.load("key-west", missing=0))
    plan = mj.optimal_control(
        fit,
        mj.Pulses(horizon=182, every=7),
        cost=mj.LinearCost({"adults": 1}),
        constraints=mj.Budget(20, {"larvicide": 1, "aerosol": 2}),
        start="2021-05-03",
    )
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(11, 3.9))
        counts, season = figure.subplots(1, 2, width_ratios=(1.15, 1))
        mj.plot(fit, ax=counts)
        counts.set_title(f"Trap counts in Key West, and the fit (R² {fit.r_squared:.2f})")
        counts.set_ylabel("Aedes aegypti a week")
        mj.plot(plan, ax=season, name="adults")
        season.set_ylabel("adults in the model")
        figure.savefig(path, dpi=110)


def main() -> None:
    chosen = harness.arguments(__doc__, figure="only draw the README's figure")
    files = sorted(Path(__file__).parent.glob("*.py"))
    scripts = [path for path in files if path.stem not in NOT_BENCHMARKS]
    failed = []
    for script in [] if chosen.figure else scripts:
        print(f"\n== {script.name}\n", flush=True)
        if subprocess.call([sys.executable, script, *(["--write"] if chosen.write else [])]):
            failed.append(script.name)
    draw_overview(path := harness.figure_path("overview", chosen.write))
    print(f"\nThe README's figure is {path}.")
    if failed:
        sys.exit(f"These failed, and their pages are unchanged: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
