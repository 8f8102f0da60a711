"""The recovery fit of Wijaya, Götz and Soewono, beside SciPy's least_squares on odeint."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import harness
import numpy as np
from harness import duration, timed
from peers import scipy_total, tuned_rates, usual_rates
from scipy.optimize import least_squares

import mosquitojax as mj
from mosquitojax.studies.recovery import FREE, START

_SCIPY_SCRIPT = """
import numpy as np
from peers import scipy_total
from scipy.optimize import least_squares
days, total = np.loadtxt({path!r}, delimiter=",", skiprows=1).T
least_squares(lambda x: scipy_total(x, days) - total, [1, 0.2], bounds=([0, 0], [3, 1]))
"""
_OUR_SCRIPT = """
import pandas as pd
import mosquitojax as mj
data = pd.read_csv({path!r}, index_col=0)["total"]
mj.fit(mj.models.IndoorOutdoor().replace({start}), data, free={free})
"""


def fitters(step):
    data, model = mj.studies.recovery_data(step), mj.models.IndoorOutdoor().replace(START)
    days, total = data.index.to_numpy(), data.to_numpy()

    def ours():
        return list(mj.fit(model, data, free=FREE).params.values())

    def scipy(rates=tuned_rates):
        bounds = np.transpose(list(FREE.values()))
        return least_squares(
            lambda x: scipy_total(x, days, rates) - total, [1, 0.2], bounds=bounds
        ).x

    return ours, scipy


def peak_memory(step):
    fitters(step)[0]()
    return harness.peak_megabytes()


def whole_script(code):
    folder = Path(__file__).parent
    return timed(lambda: subprocess.run([sys.executable, "-c", code], cwd=folder, check=True))[0]


def main():
    chosen = harness.arguments(__doc__)
    rows, warm, ratios = [], {}, {}
    for step in (0.1, 0.01):
        ours, scipy = fitters(step)
        difference = np.max(np.abs(ours() - scipy()))
        # In turns, so that a change in the machine's load falls on both.
        warm[step], *peers = harness.in_turns([ours, partial(scipy, usual_rates), scipy])
        ratios[step] = [peer / warm[step] for peer in peers]
        memory = harness.in_fresh_process("recovery", f"peak_memory({step})")
        cells = [f"{duration(peer)} ({peer / warm[step]:.1f}×)" for peer in peers]
        points = f"{round(151 / step) + 1:,}"
        rows.append([points, duration(warm[step]), *cells, f"{difference:.0e}", f"{memory:.0f} MB"])
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "data.csv")
        mj.studies.recovery_data().to_csv(path)
        our_cold = whole_script(_OUR_SCRIPT.format(path=path, start=START, free=FREE))
        peer_cold = whole_script(_SCIPY_SCRIPT.format(path=path))
    usual, tuned = ratios[0.1]
    header = [
        "points",
        "mj.fit",
        "SciPy, usual",
        "SciPy, tuned",
        "estimates differ by",
        "our peak memory",
    ]
    parts = [
        "The egg-laying amplitude and the indoor share of `IndoorOutdoor`, from noisy totals over "
        "151 days, from one start (1 and 0.2). Our time is the whole warm `mj.fit` call, with its "
        "checks and its covariance. The peer is `least_squares` on `odeint`, with its rates "
        "written the usual way, on NumPy's numbers, and tuned, on plain floats. All solve "
        "at a tolerance of 1e-8.",
        harness.table(header, rows),
        f"At 1,511 points `mj.fit` is **{usual:.1f} times as fast** as the usual peer, and "
        f"**{tuned:.1f} times as fast** as the tuned peer. Ten times the points take "
        f"{warm[0.01] / warm[0.1]:.1f} times as long.",
        f"Cold, **SciPy wins**: a whole script that reads the data and fits once takes "
        f"{duration(peer_cold)} with SciPy and {duration(our_cold)} with mosquitojax, which must "
        "import JAX and compile. The command line keeps compiled programs on disk: see "
        "[Start-up](startup.md).",
    ]
    harness.publish("One fit against SciPy", parts, chosen.write)


if __name__ == "__main__":
    main()
