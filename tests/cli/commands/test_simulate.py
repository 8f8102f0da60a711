import numpy as np
import pandas as pd
import pytest

import mosquitojax as mj

BARREL = """
import mosquitojax as mj

class Barrel(mj.Model):
    states = {"larvae": 100.0}
    controls = {"drain": (0, 1)}
    time_unit = "week"
    death: mj.Parameter = mj.parameter(0.1)

    def rates(self, t, x, u):
        return {"larvae": -(self.death + u.drain) * x.larvae}
"""


@pytest.fixture
def barrel(tmp_path):
    (tmp_path / "barrel.py").write_text(BARREL)
    return tmp_path / "barrel.py"


def test_it_gives_the_published_state_and_writes_every_file(cli, tmp_path):
    facts = cli("simulate", "indoor-outdoor", "--horizon", 151, "--json", "--out", tmp_path).json
    assert facts["final"]["adults"] == pytest.approx(37.18363712) and facts["warnings"] == []
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"report.html", "simulation.csv", "simulation.json", "simulation.png"}
    table = pd.read_csv(tmp_path / "simulation.csv", index_col="time")
    np.testing.assert_allclose(table, mj.load(tmp_path / "simulation.json").to_frame())
    assert "mosquitojax simulate indoor-outdoor" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("solver", [[], ["--stiff"]])
def test_a_model_from_a_file_follows_its_closed_form(cli, barrel, solver):
    options = "--set death=0.2 --set initial.larvae=7 --control drain=0.3 --horizon 5 --step 2"
    facts = cli("simulate", f"{barrel}:Barrel", *options.split(), *solver, "--json").json
    assert facts["times"] == [0, 2, 4, 5]
    exact = 7 * np.exp(-0.5 * np.array(facts["times"]))
    np.testing.assert_allclose(facts["values"]["larvae"], exact, rtol=1e-6)


def test_a_saved_model_of_ones_own_runs_for_a_year_with_its_file(cli, barrel, tmp_path):
    exec(BARREL, names := {"__name__": "__main__"})
    mj.save(names["Barrel"](death=0.05), saved := tmp_path / "model.json")
    facts = cli("simulate", saved, "--model-file", barrel, "--json").json
    assert facts["final"]["larvae"] == pytest.approx(100 * np.exp(-0.05 * 52))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--horizon 0", "above 0"),
        ("--step -1", "above 0"),
        ("--horizon nan", "above 0"),
        ("--horizon 1e12", "at most"),
        ("--control drian=1", "Did you mean 'drain'"),
        ("--control drain=2", "drain"),
    ],
)
def test_impossible_options_are_refused(cli, barrel, options, message):
    outcome = cli("simulate", f"{barrel}:Barrel", *options.split())
    assert outcome.code == 2 and message in outcome.err
