import pytest

import mosquitojax as mj
from mosquitojax.analysis import persistence
from mosquitojax.reporting.plots import detached_plot, kinds_of

RESULTS = {
    "verdict": lambda own: persistence(mj.models.IndoorOutdoor(), origin="2020-01-01"),
    "orbit": lambda own: mj.periodic_orbit(mj.models.IndoorOutdoor()),
    "equilibrium": lambda own: mj.equilibria(own.Allee())[1],
    "diagram": lambda own: mj.continuation(own.Allee(), "births", (0, 3)),
    "elasticities": lambda own: mj.elasticities(own.RossMacdonald()),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_saved_and_drawn(own, tmp_path, name):
    result = RESULTS[name](own)
    mj.save(result, tmp_path / "result.json")
    loaded = mj.load(tmp_path / "result.json", classes=[own.Allee])
    assert str(loaded) == str(result)
    assert kinds_of(loaded)
    for kind in kinds_of(loaded):
        assert detached_plot(loaded, kind).axes[0].has_data()


def test_the_diagram_changes_its_line_at_the_fold(own):
    diagram = RESULTS["diagram"](own)
    lines = detached_plot(diagram).axes[0].lines
    dashed = [line for line in lines if line.get_linestyle() == "--" and line.get_ydata().any()]
    assert [max(line.get_ydata()) for line in dashed] == [
        pytest.approx(diagram.points["adults"][0])
    ]
