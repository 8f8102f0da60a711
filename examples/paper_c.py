"""Backward bifurcation and optimal control of a vector-borne disease, after Lashari and others.

This redraws the paper's three figures. The values under its Figure 1 give a forward bifurcation,
so a second panel raises the hosts' death from disease, which makes it backward. With --quick only
that panel is drawn, and the sweeps are left out.
"""

from _common import options
from matplotlib import pyplot

import mosquitojax as mj

chosen = options(__doc__)

cases = {0.01: (0.02, 0.15), 0.3: (0.15, 0.35)}
if chosen.quick:
    del cases[0.01]
figure, panels = pyplot.subplots(
    1, len(cases), figsize=(6 * len(cases), 4.5), squeeze=False, layout="constrained"
)
for ax, (death, span) in zip(panels.flat, cases.items(), strict=True):
    diagram = mj.continuation(
        mj.models.HostVector(host_disease_death=death), "vector_to_host", span
    )
    print(diagram, "\n")
    mj.plot(diagram, ax=ax)
    ax.set_title(f"δh = {death:g}: {diagram.direction}", loc="left")
figure.savefig(chosen.out / "paper_c_figure_1.png", dpi=120)

model = mj.models.ControlledHostVector()
plan = mj.optimal_control(model)
print(*plan.summary().findings, sep="\n")
mj.plot(plan, "effect", name="infectious").savefig(chosen.out / "paper_c_figure_2.png")
mj.plot(plan, "effect", name="vectors").savefig(chosen.out / "paper_c_figure_3.png")
mj.plot(plan, "doses").savefig(chosen.out / "paper_c_controls.png")

for method in () if chosen.quick else ("semi-implicit", "sweep"):
    other = mj.optimal_control(model, method=method)
    print(f"{method}: cost {other.cost:,.4f} after {other.iterations} sweeps")
