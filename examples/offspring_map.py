"""The offspring number over the indoor share of eggs and the rate of laying.

This redraws Figure 1 of Wijaya, Götz and Soewono (2016), whose number averages the seasons
away, and adds the true threshold of a strongly seasonal model. Between the two lines the
average says that the mosquitoes persist, and they die out.
"""

import numpy as np
from _common import options
from matplotlib import pyplot

import mosquitojax as mj

SWING = 0.95  # The amplitude of egg laying, as a share of its mean.
SHARE, LAYING = "indoor_share", "egg_laying.mean"


def offspring_number(model):
    # The paper counts a third of the life cycle at a time: egg, larva, adult.
    return mj.reproduction_number(model.averaged()) ** (1 / 3)


def seasonal_number(model):
    return mj.reproduction_number(model)


chosen = options(__doc__)
model = mj.models.IndoorOutdoor(egg_laying=mj.Seasonal(3, SWING, period=37, relative=True))
points = 15 if chosen.quick else 61
shares = np.linspace(0, 1, points)
near = {SHARE: shares, LAYING: np.linspace(0.45, 0.65, points)}
laying = np.union1d(np.linspace(0, 5, 126), near[LAYING])
averaged = mj.sweep(offspring_number, model, {SHARE: shares, LAYING: laying})
close_up = averaged.sel(near)
seasonal = mj.sweep(seasonal_number, model, near).seasonal_number

figure, panels = pyplot.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for ax, result, title in zip(
    panels, (averaged, close_up), ("Basic offspring number", "Near the threshold"), strict=True
):
    mj.plot(result, ax=ax)
    ax.contour(shares, near[LAYING], seasonal.T, [1], colors="black", linestyles="dashed")
    ax.plot([], [], "k--", label="true threshold, with seasons")
    ax.set(xlabel="share of eggs laid indoors, p", ylabel="eggs per adult per day, ε")
    ax.set_title(title, loc="left")
    ax.get_legend().remove()
handles = panels[0].get_legend_handles_labels()[0]
labels = ["threshold of the averaged model", "true threshold, with seasons"]
figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
figure.savefig(chosen.out / "offspring_map.png", dpi=120)

for name, number in (("averaged", close_up.offspring_number**3), ("seasonal", seasonal)):
    needed = np.interp(1, number.interp({SHARE: 0.4}), near[LAYING])
    print(f"At p = 0.4 the {name} model persists above {needed:.4f} eggs per adult per day.")
print(f"The figure is {chosen.out / 'offspring_map.png'}.")
