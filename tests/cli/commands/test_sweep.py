import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mosquitojax as mj

SOURCE = """
import mosquitojax as mj

class Decay(mj.Model):
    states = {"adults": 5.0}
    controls = {"spray": (0, 1)}
    reproducing = ("adults",)
    birth: mj.Parameter = mj.parameter(0.1)
    death: mj.Parameter = mj.parameter(0.5)

    def new_terms(self, t, x, u):
        return {"adults": self.birth * x.adults}

    def rates(self, t, x, u):
        return [(self.birth - self.death - u.spray) * x.adults]

    def running_cost(self, t, x, u):
        return x.adults

    @mj.output(accumulated=True)
    def deaths(self, t, x, u):
        return self.death * x.adults
"""


@pytest.fixture
def sweep(cli, tmp_path):
    (tmp_path / "decay.py").write_text(SOURCE)
    return lambda options, *more: cli(
        "sweep", f"{tmp_path}/decay.py:Decay", *options.split(), *more
    )


def test_each_metric_matches_its_closed_form(sweep):
    death, loss = np.array([0.5, 1.0]), np.array([0.3, 0.8])
    area = 5 * (1 - np.exp(-2 * loss)) / loss
    expected = {
        "adults": 5 * np.exp(-2 * loss),
        "lowest_adults": 5 * np.exp(-2 * loss),
        "peak_adults": [5, 5],
        "mean_adults": area / 2,
        "deaths": death * area,
        "peak_deaths": death * 5 * (1 - np.exp(-0.01 * loss)) / (0.01 * loss),
        "cost": area,
        "reproduction_number": 0.2 / death,
    }
    metrics = " ".join(f"--metric {name}" for name in expected)
    facts = sweep(
        f"--vary death=0.5:1:2 --set birth=0.2 --horizon 2 --step 0.05 --json {metrics}"
    ).json
    assert facts["coords"] == {"death": [0.5, 1.0]}
    assert facts["error_estimate"] < 1e-4
    for name, values in expected.items():
        np.testing.assert_allclose(facts["values"][name], values, rtol=2e-5, err_msg=name)


def test_a_grid_is_reported_written_and_stored(sweep, tmp_path):
    options = "--vary birth=-0.5:1:4 --vary death=0.25:1:4 --metric adults --horizon 1 --step 0.1"
    outcome = sweep(options, "--out", tmp_path / "out", "--store", tmp_path / "runs.zarr")
    assert outcome.code == 0, outcome.err
    assert "16 scenarios" in outcome.out
    assert "4 members failed" in outcome.out
    assert "where birth is 1, death is 0.25" in " ".join(outcome.out.split())
    table = pd.read_csv(tmp_path / "out" / "sweep.csv").query("status == 0")
    np.testing.assert_allclose(table.adults, 5 * np.exp(table.birth - table.death), rtol=1e-5)
    saved = mj.load(tmp_path / "out" / "sweep.json")
    xr.testing.assert_equal(saved, xr.open_zarr(tmp_path / "runs.zarr"))
    assert (tmp_path / "out" / "sweep.png").exists()


@pytest.mark.parametrize(("design", "index"), [("lhs", "prcc"), ("sobol", "total")])
def test_a_design_gives_its_sensitivity(sweep, design, index):
    options = "--vary birth=0:0.1 --vary death=0:1 --metric adults --horizon 1 --step 0.1 --json"
    found = sweep(options, "--design", design, "--samples", 128).json["sensitivity"]["adults"]
    assert abs(found["death"][index]) > max(0.9, abs(found["birth"][index]))


def test_a_large_sweep_is_reported_in_part_and_says_so(sweep, monkeypatch):
    monkeypatch.setattr("mosquitojax.cli.commands.sweep._MOST_REPORTED", 5)
    facts = sweep(
        "--vary birth=0:1:4 --vary death=0:1:4 --metric adults --horizon 1 --step 0.1 --json"
    ).json
    assert (facts["members"], facts["reported_members"]) == (16, 4)
    assert "--store" in facts["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary death=0:1", "LOW:HIGH:N"),
        ("--vary death=0:1:2.5", "whole number"),
        ("--vary death=0:inf:3", "finite"),
        ("--vary death=1:0:3", "LOW below HIGH"),
        ("--vary deth=0:1:3", "Did you mean 'death'"),
        ("--vary death=0:1:3 --metric peak_adult", "Did you mean 'peak_adults'"),
        ("--vary death=0:1:3 --samples 8", "--design"),
        ("--vary death=0:1 --design sobol --samples 100", "Use 128"),
        ("--vary death=0:1:3 --horizon 0", "--horizon"),
        ("--vary death=0:1:3 --step 0", "above 0"),
        ("--vary death=0:1:1e6 --vary birth=0:1:1e6 --step 1", "9 TB"),
    ],
)
def test_a_mistake_is_named(sweep, options, message):
    outcome = sweep(f"{options} --metric adults")
    assert outcome.code == 2
    assert message in outcome.err


def test_a_scheduler_that_does_not_answer_is_named(sweep, monkeypatch):
    def refuse(address, **options):
        raise OSError("Timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    outcome = sweep("--vary death=0:1:3 --metric adults --scheduler mocked")
    assert outcome.code == 2
    assert "Cannot reach a Dask scheduler at mocked" in outcome.err
