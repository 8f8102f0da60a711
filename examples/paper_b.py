"""Feedback linearisation of the mosquito life cycle, after dos Reis and others.

This redraws the paper's Figures 2 to 4 and prints its Table 1. The gains that the paper prints
are unstable, so the law is searched anew. It is then set beside a constant dose and a daily plan.
With --quick the law is taken from its poles, and nothing is searched but the constant dose.
"""

import numpy as np
import pandas as pd
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)
model, times = mj.models.LifeCycle(), np.linspace(0, 150, 601)


def four_panels(runs, title, name):
    figure, panels = pyplot.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
    for ax, state in zip(panels.flat, model.states, strict=True):
        for run in runs:
            ax.plot(times, run[state])
        ax.set(ylabel=state, ylim=(0, None))
    figure.suptitle(title)
    figure.supxlabel("time (days)")
    figure.savefig(chosen.out / name, dpi=120)


print("Table 1")
rows = {name: (each.symbol, model[name]) for name, each in model.declarations().items()}
print(pd.DataFrame(rows, ["symbol", "value"]).T.to_string(), "\n")

starts = [model.initial_state * share for share in (0.01, 0.3, 1.5)]
runs = [mj.simulate(mj.models.LifeCycle(initial=start), times) for start in starts]
four_panels(runs, "With no control, every start reaches the equilibrium", "paper_b_figure_2.png")

form = mj.feedback_linearization(model, {"unmated": 0.0672, "mated": 6.0197})
print(form, "\n")
try:
    form.law([3.8677, -0.8401])
except mj.MosquitoJaxError as refusal:
    print(f"The paper's gains: {refusal}\n")

controls = {"constant dose": mj.optimal_control(model, mj.Piecewise(150, 1)).control}
if chosen.quick:
    controls["feedback law"] = form.law(poles=[-0.0255, -1.04])
else:
    by_vns, by_gradient = (mj.search_gains(model, method=each) for each in ("vns", "gradient"))
    print(by_vns, by_gradient, sep="\n\n", end="\n\n")
    controls["feedback law"] = min(by_vns, by_gradient, key=lambda plan: plan.cost).control
    controls["a dose each day"] = mj.optimal_control(model).control
    front = mj.pareto_front(model, [0.85, 0.9, 1.0, 1.25, 1.5, 2.0, 3.0])
    print(front, "\n")
    mj.plot(front).savefig(chosen.out / "paper_b_front.png")

runs = {label: mj.simulate(model, times, control) for label, control in controls.items()}
figure, ax = pyplot.subplots(figsize=(7.5, 4.2), layout="constrained")
for label, run in runs.items():
    ax.plot(times[:-1], run["removal"][:-1], label=label)
    doses = np.asarray(run["removal"])
    # A plan holds its dose through each step; a law changes it smoothly.
    effort = np.trapezoid(doses, times) if label == "feedback law" else doses[:-1] @ np.diff(times)
    print(f"{label}: effort {effort:,.0f}, total on day 70 {run['total'][280]:.3f}")
ax.set(xlabel="time (days)", ylabel="removal (1/day)", ylim=(0, None), title="The controls")
ax.legend(frameon=False)
figure.savefig(chosen.out / "paper_b_figure_3.png", dpi=120)
four_panels([runs["feedback law"]], "Under the feedback law", "paper_b_figure_4.png")
