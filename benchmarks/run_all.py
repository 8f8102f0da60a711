"""Run every benchmark, each in a process of its own, and draw the README's figure.

Keep the machine otherwise idle. It needs the `bench` extra, and the public data sets.
"""

import subprocess
import sys
from pathlib import Path

import harness

NOT_BENCHMARKS = ("harness", "peers", "ponds", "run_all", "session", "simple_filter", "taylor")


def draw_overview(path: Path) -> None:
    """San Juan's cases with their fit, and the plan that follows from it."""
    import matplotlib
    from matplotlib.figure import Figure

    import mosquitojax as mj
    from mosquitojax.reporting.plots.style import STYLE

    fit = mj.studies.fit_dengue(mj.datasets.load("san-juan"), population=2_400_000)
    plan = mj.optimal_control(fit)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(11, 3.9))
        counts, season = figure.subplots(1, 2, width_ratios=(1.3, 1))
        mj.plot(fit, ax=counts)
        counts.set(title="Dengue in San Juan, and a fit with drift", ylabel="reported cases a week")
        mj.plot(plan, ax=season)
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
