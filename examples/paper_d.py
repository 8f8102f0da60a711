"""Learning the seasons of dengue from cases, after Wijaya, Aldila and Schäfer.

The paper's Jakarta cases are not public, so its spectrum, its four schemes and its Table 2 are
redone on San Juan's. With --quick, six years are fitted with one cycle and two starts.
"""

import numpy as np
from _common import options

import mosquitojax as mj

chosen = options(__doc__)

jakarta = mj.models.DengueIR()
print("The paper's own fit:", mj.studies.published.quantities(jakarta), "\n")
run = mj.simulate(jakarta, np.arange(2000))
mj.plot(run, names=["infectious"]).savefig(chosen.out / "paper_d_long_run.png")

cases = mj.datasets.load("san-juan", until="1996" if chosen.quick else "2009-04-29")
effort = {"harmonics": 1, "starts": 2} if chosen.quick else {}
study = mj.studies.compare_schemes(cases, population=2_400_000, **effort)
print(study.spectrum, study, cases.attrs["credit"], sep="\n\n")
mj.plot(study.spectrum).savefig(chosen.out / "paper_d_spectrum.png")
for kind in ("raw", "filtered"):
    mj.plot(study, data=kind).savefig(chosen.out / f"paper_d_{kind}.png")
