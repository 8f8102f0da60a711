"""The recovery fit of Wijaya, Götz and Soewono, beside SciPy and heyoka."""

from functools import partial

import harness
import numpy as np
import peers
from harness import duration
from scipy.optimize import least_squares

import mosquitojax as mj
from mosquitojax.studies.recovery import FREE, START


def fitters(step):
    """Ours, SciPy as it is usually written, SciPy tuned, and heyoka."""
    data, model = mj.studies.recovery_data(step), mj.models.IndoorOutdoor().replace(START)
    days, total = data.index.to_numpy(), data.to_numpy()

    def ours():
        return list(mj.fit(model, data, free=FREE).params.values())

    def scipy(rates):
        bounds = np.transpose(list(FREE.values()))
        return least_squares(
            lambda x: peers.scipy_total(x, days, rates) - total, [1, 0.2], bounds=bounds
        ).x

    def heyoka():
        from taylor import Heyoka

        return peers.fit(Heyoka(), days, total)

    return ours, partial(scipy, peers.usual_rates), partial(scipy, peers.tuned_rates), heyoka


def peak_memory(step):
    fitters(step)[0]()
    return harness.peak_megabytes()


def main():
    chosen = harness.arguments(__doc__)
    rows, warm, ratios = [], {}, {}
    for step in (0.1, 0.01):
        calls = fitters(step)
        difference = np.ptp([call() for call in calls], axis=0).max()
        # In turns, so that a change in the machine's load falls on all.
        warm[step], *others = harness.in_turns(calls, repeats=3)
        ratios[step] = [peer / warm[step] for peer in others]
        memory = harness.in_fresh_process("recovery", f"peak_memory({step})")
        cells = [f"{duration(peer)} ({peer / warm[step]:.1f}×)" for peer in others]
        points = f"{round(151 / step) + 1:,}"
        rows.append([points, duration(warm[step]), *cells, f"{difference:.0e}", f"{memory:.0f} MB"])
    usual, tuned, heyoka = map(harness.versus, ratios[0.1])
    header = ["points", "mj.fit", "SciPy, usual", "SciPy, tuned", "heyoka", "estimates differ by"]
    parts = [
        "The egg-laying amplitude and the indoor share of `IndoorOutdoor`, from noisy totals over "
        "151 days, from one start (1 and 0.2). Our time is the whole warm `mj.fit` call, with its "
        "checks and its covariance. The peers use SciPy's `least_squares`: on `odeint`, with the "
        "rates written the usual way, on NumPy's numbers, and tuned, on plain floats; and on "
        "heyoka's variational equations. All solve at a tolerance of 1e-8.",
        harness.table([*header, "our peak memory"], rows),
        f"At 1,511 points `mj.fit` is {heyoka} heyoka, the fastest peer. It is {usual} the usual "
        f"SciPy script, and {tuned} the tuned one. Ten times the points take "
        f"{warm[0.01] / warm[0.1]:.1f} times as long.",
        "Cold, both peers win: see [Waiting](waiting.md).",
    ]
    harness.publish("A warm fit", parts, chosen.write, peers=["heyoka"])


if __name__ == "__main__":
    main()
