import numpy as np
import pytest

import mosquitojax as mj


def test_the_published_host_vector_model_bifurcates_forward():
    diagram = mj.continuation(mj.models.HostVector(), "vector_to_host", (0.05, 0.4))
    assert (diagram.direction, diagram.elimination_number) == ("forward", 1)
    assert list(diagram.points["kind"]) == ["threshold"]
    assert diagram.points["value"][0] == pytest.approx(0.07028, rel=1e-9)


@pytest.mark.parametrize("bounds", [(0.05, 0.4), (0, 30)])
def test_deadly_disease_bifurcates_backward(bounds):
    model = mj.models.HostVector(host_disease_death=0.3)
    diagram = mj.continuation(model, "vector_to_host", bounds)
    points = diagram.points.set_index("kind")
    assert diagram.direction == "backward" and list(points.index) == ["fold", "threshold"]
    assert list(points["value"]) == pytest.approx([0.2095031035, 0.27328], rel=1e-9)
    assert points.loc["fold", "infectious"] == pytest.approx(9.762224, rel=1e-7)
    assert diagram.elimination_number == pytest.approx(0.7724529168, rel=1e-9)
    _, endemic = diagram.branches
    assert list(endemic["stable"]) == list(endemic["infectious"] > 9.76223)
    assert endemic["value"].max() == pytest.approx(bounds[1])


def test_a_fold_outside_the_range_gives_no_number(own):
    diagram = mj.continuation(own.Allee(), "births", (1, 3))
    assert diagram.direction == "backward" and np.isnan(diagram.elimination_number)
    assert "Widen the range" in " ".join(diagram.summary().findings)


def test_direction_does_not_depend_on_which_way_the_parameter_acts(own):
    diagram = mj.continuation(own.Allee(), "death", (0.01, 1))
    assert list(diagram.points["value"]) == pytest.approx([0.1, 0.35], rel=1e-9)
    assert diagram.direction == "backward"
    assert diagram.elimination_number == pytest.approx(0.1 / 0.35)


def test_hopf_point_of_predators_and_prey(own):
    diagram = mj.continuation(own.PredatorPrey(), "capacity", (0.2, 6))
    assert list(diagram.points["kind"]) == ["threshold", "hopf"]
    assert list(diagram.points["value"]) == pytest.approx([1, 3], rel=1e-9)
    assert diagram.points["period"][1] == pytest.approx(2 * np.pi * 6**0.5)


def test_both_limits_of_temperature_are_found():
    diagram = mj.continuation(mj.models.ThermalDengue(turnover=4e-5), "temperature", (16, 34.6094))
    assert list(diagram.points["reproduction_number"]) == pytest.approx([1, 1], abs=1e-6)
    assert diagram.direction == "forward"


@pytest.mark.parametrize(
    ("path", "bounds", "message"),
    [
        ("birth", (0, 1), "Did you mean 'births'"),
        ("births", (2, 1), "lower first"),
        ("births", (0, np.inf), "finite"),
        ("births", (-1, 1), "0 or more"),
        ("initial", (0, 1), "not a single number"),
    ],
)
def test_bad_requests(own, path, bounds, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.continuation(own.Allee(), path, bounds)
