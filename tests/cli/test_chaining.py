"""What a later command keeps of an earlier one's saved result."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

DOUBT = "These counts were made up."


class Marsh(mj.Model):
    states = {"adults": 50.0}
    controls = {"spray": (0, 1)}
    arrivals: mj.Parameter = mj.parameter(5.0)

    def rates(self, t, x, u):
        return {"adults": self.arrivals - (0.1 + u.spray) * x.adults}

    def running_cost(self, t, x, u):
        return x.adults

    @mj.output(accumulated=True)
    def bites(self, t, x, u):
        return 2 * x.adults


@pytest.fixture(scope="module")
def folder(cli, tmp_path_factory):
    """A fit whose trap catches 3 for each adult, and a plan that sprays from day 20 to 30."""
    folder = tmp_path_factory.mktemp("chain")
    counts = pd.Series([149.0, 151.0] * 10, pd.date_range("2024-01-01", periods=20))
    fit = mj.fit(Marsh(), counts, observe="adults", free={"scale": (1, 9)})
    mj.save(dataclasses.replace(fit, warnings=(DOUBT,)), folder / "fit.json")
    done = cli("control", folder / "fit.json", "--horizon", 10, "--intervals", 1, "--out", folder)
    assert done.code == 0, done.err
    return folder


def test_a_plan_repeats_the_fits_warnings_and_states_its_scale(folder):
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert f"From the fit: {DOUBT}" in report and "The data count 3 times" in report


def test_a_limit_on_what_the_data_count_is_given_in_both_units(cli, folder):
    options = ["--horizon", 10, "--intervals", 1, "--limit", "adults=60", "--json"]
    warnings = cli("control", folder / "plan.json", *options).json["warnings"]
    assert "60 there is 180 in the data. For 60 in the data, use 20." in warnings[0]
    assert warnings[1] == f"From the fit: {DOUBT}"


def test_a_sweep_of_a_plan_covers_the_plan_and_not_the_time_before(cli, folder):
    metrics = [word for name in ("mean_adults", "bites", "cost") for word in ("--metric", name)]
    facts = cli("sweep", folder / "plan.json", "--vary", "arrivals=5:5:1", *metrics, "--json").json
    settled = 5 / 1.1
    adult_days = 10 * settled + (50 - settled) * -math.expm1(-11) / 1.1
    found = [facts["values"][name][0] for name in ("mean_adults", "bites", "cost")]
    np.testing.assert_allclose(found, np.array([0.1, 2, 1]) * adult_days, rtol=1e-3)


@pytest.mark.parametrize("command", ["simulate", "sweep --vary arrivals=4:5:2 --metric adults"])
def test_a_horizon_before_the_plan_is_refused(cli, folder, command):
    name, *options = command.split()
    done = cli(name, folder / "plan.json", *options, "--horizon", 10)
    assert done.code == 2 and "the plan runs from day 20 to 30" in done.err


def test_a_forecast_after_a_plan_counts_what_the_fit_did_and_follows_the_doses(cli, folder):
    counts = mj.load(folder / "fit.json").data.rename("caught").rename_axis("date")
    counts.to_csv(file := folder / "counts.csv")
    facts = cli("forecast", folder / "plan.json", file, "--horizon", 2, "--harmonics", 0, "--json")
    facts = facts.json
    assert facts["observe"] == "adults" and facts["dates"] == ["2024-01-21", "2024-01-22"]
    # The plan starts on the first of those days, and takes the adults from 50 towards 5 / 1.1.
    sprayed = 5 / 1.1 + (50 - 5 / 1.1) * math.exp(-1.1)
    np.testing.assert_allclose(facts["quantiles"]["0.5"], [150, 3 * sprayed], rtol=0.1)


def test_a_folder_or_a_result_in_place_of_a_model_gets_a_hint(cli, folder):
    assert str(folder / "fit.json") in cli("analyze", folder).err
    with pytest.raises(mj.MosquitoJaxError, match=r"Pass its \.model"):
        mj.simulate(mj.load(folder / "fit.json"), [1.0])
