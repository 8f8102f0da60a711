"""What fits learn from two field trials: Wolbachia in Cairns, and a repellent in Iquitos.

It reads the trials' sums from the folder `trials` under MOSQUITOJAX_DATA.
"""

import os
import warnings
from pathlib import Path

import harness
import jax.numpy as jnp
import numpy as np
import pandas as pd

import mosquitojax as mj

PLACEBOS = 40


class Cluster(mj.Model):
    """Adults that emerge steadily, and that a repellent drives away or kills."""

    states = {"adults": lambda m: m.emergence / m.death}
    controls = {"repellent": (0, 1)}
    emergence: mj.Parameter = mj.parameter(0.03)
    death: mj.Parameter = mj.parameter(0.1)
    harm: mj.Parameter = mj.parameter(0.0, range=(-5, 5))

    def rates(self, t, x, u):
        return {"adults": self.emergence - self.death * jnp.exp(self.harm * u.repellent) * x.adults}


def share_error(weeks, predicted):
    tested = weeks[weeks["tested"] > 0]
    misses = predicted[tested.index] - tested["wmel"] / tested["tested"]
    return np.sqrt(np.average(misses**2, weights=tested["tested"]))


def cairns(folder):
    weeks = pd.read_csv(folder / "cairns_weekly.csv", index_col="week", parse_dates=True)
    weeks = weeks[weeks["zone"] == "release"]
    weeks.index -= pd.Timedelta(days=3.5)  # A row holds the catch of the week before its date.
    released = pd.read_csv(folder / "cairns_releases.csv", index_col="date", parse_dates=True)

    def fit_to(end, **options):
        seen = weeks.loc[: pd.Timestamp(end) - pd.Timedelta(days=3)]
        return weeks[len(seen) :], mj.studies.fit_wolbachia(
            seen[["females", "wmel"]],
            trials={"wmel": seen["tested"]},
            effort={"females": seen["trap_days"]},
            control=mj.Treatments({"release": released["females"]}, duration=0),
            **options,
        )

    rows = []
    for drift in ("capacity", None):
        (_, whole), (later, early) = (fit_to(end, drift=drift) for end in ("2015", "2013-04-30"))
        catch = weeks["females"] / weeks["trap_days"]
        missed = catch - whole.predicted["females"] / weeks["trap_days"]
        errors = (
            share_error(weeks[released.index[0] :], whole.predicted["wmel"] / weeks["tested"]),
            1 - np.mean(missed**2) / catch.var(ddof=0),
            share_error(later, early.predict(later.index)["wmel"]["predicted"]),
        )
        rows.append([drift or "none", *(f"{each:.3f}" for each in errors)])
    later, fit = fit_to("2013-03-01", drift=None)
    posterior = fit.sample(250, warmup=200)
    plateau = later["2013-06":"2013-12"]
    middle = plateau.index[len(plateau) // 2 :][:1]
    median, low, high = posterior.predict(middle)["wmel"].iloc[0]
    _, first, third = posterior.predict(middle, level=0.5)["wmel"].iloc[0]
    seen = plateau["wmel"].sum() / plateau["tested"].sum()
    verdict = "holds" if low <= seen <= high else "is sure and **wrong** about"
    return [
        "## Wolbachia in Cairns",
        f"`fit_wolbachia` on the release zone: {len(weeks)} weeks of females caught and tested, "
        f"under {len(released)} releases. The error of the infected share is the root mean square "
        "from the first release on, weighted by the number tested. With drift, each week is "
        "predicted from those before it.",
        harness.table(
            [
                "drift",
                "error of the share",
                "R² of the catch a trap-day",
                "error after 2013-04-30, from the data up to then",
            ],
            rows,
        ),
        "The data up to 2013-03-01 end halfway through the releases. "
        "Given all the releases that were to come, and no drift, the most probable values "
        f"put the share on {middle[0]:%Y-%m-%d} at "
        f"{fit.predict(middle)['wmel']['predicted'].iloc[0]:.2f}. The posterior has a median of "
        f"{median:.2f}, a 50% interval from {first:.2f} to {third:.2f}, and "
        f"a 95% interval from {low:.2f} to {high:.2f} (R-hat at most "
        f"{posterior.diagnostics['r_hat'].max():.2f}). From June to December the share was "
        f"{seen:.2f}, so the posterior {verdict} what came.",
    ]


def iquitos(folder):
    months = pd.read_csv(folder / "iquitos_repellent_monthly.csv", parse_dates=["month"])
    months["month"] += pd.Timedelta(days=14)
    caught, effort = (
        months.pivot(index="month", columns="cluster", values=name)
        for name in ("caught", "collections")
    )
    spans = pd.read_csv(folder / "iquitos_repellent_treatments.csv", parse_dates=["start", "end"])
    treated = {
        row.cluster: mj.Treatments(
            {"repellent": {row.start: 1}}, duration=(row.end - row.start).days
        )
        for row in spans.itertuples()
    }

    def effect(clusters, control):
        return mj.fit_together(
            Cluster(),
            caught[clusters],
            effort=effort[clusters],
            observe="adults",
            likelihood="negative_binomial",
            free={"emergence": mj.Prior(0.003, 0.3), "harm": (-3, 3)},
            varying=["emergence"],
            drift="emergence",
            control=control,
        ).effect

    seconds, real = harness.timed(lambda: effect(list(caught), treated))
    others, random = [c for c in caught if c not in treated], np.random.default_rng(0)
    false = 0
    for _ in range(PLACEBOS):
        chosen = random.choice(others, len(others) // 2, replace=False).tolist()
        found = effect(
            others, dict(zip(chosen, random.permutation(list(treated.values())), strict=False))
        )
        false += not found.lower < 0 < found.upper
    return [
        "## A spatial repellent in Iquitos",
        f"`mj.fit_together` on the monthly catch of {caught.shape[1]} clusters, {len(treated)} of "
        "them treated. Each has its own rate of emergence, all share its drift, and the repellent "
        f"multiplies the rate at which adults leave or die. The first fit takes {seconds:.0f} s.",
        harness.table(
            ["method", "fall in the catch", "95% interval"],
            [
                [
                    "`mj.fit_together`",
                    f"**{real.estimate:.0%}**",
                    f"{real.lower:.0%} to {real.upper:.0%}",
                ],
                ["Poisson regression", *regression(months, spans)],
            ],
        ),
        "The regression has effects of cluster and month, and a jackknife over the clusters. "
        f"With {len(others) // 2} of the {len(others)} untreated clusters drawn at random and "
        f"called treated, the fit's interval left out 0 in **{false} of {PLACEBOS}** draws, where "
        f"{0.05 * PLACEBOS:g} are expected.",
    ]


def regression(months, spans):
    rows = months.merge(spans, how="left", on="cluster")
    rows["treated"] = rows["month"].between(rows["start"], rows["end"])

    def slope(rows):
        design = pd.get_dummies(rows[["treated", "cluster", "month"]], columns=["cluster", "month"])
        design, counts = design.to_numpy(float), rows["caught"].to_numpy()
        weights = np.zeros(design.shape[1])
        for _ in range(30):
            mean = rows["collections"].to_numpy() * np.exp(design @ weights)
            weights += np.linalg.lstsq(design.T * mean @ design, design.T @ (counts - mean))[0]
        return weights[0]

    without = [slope(rows[rows["cluster"] != each]) for each in rows["cluster"].unique()]
    reach = 1.96 * np.std(without) * np.sqrt(len(without) - 1)
    fall, low, high = -np.expm1(slope(rows) + np.array([0, reach, -reach]))
    return f"{fall:.0%}", f"{low:.0%} to {high:.0%}"


def main():
    chosen = harness.arguments(__doc__)
    warnings.simplefilter("ignore", mj.MosquitoJaxWarning)
    folder = Path(os.environ["MOSQUITOJAX_DATA"]) / "trials"
    credit = (
        "Data: the World Mosquito Program, through the cairnsmozzie package (MIT), and the Iquitos "
        "trial of a spatial repellent, through the SR_Iquitos repository."
    )
    harness.publish("Field trials", [*cairns(folder), *iquitos(folder), credit], chosen.write)


if __name__ == "__main__":
    main()
