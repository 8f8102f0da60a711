import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import mosquitojax as mj
from mosquitojax.reporting.plots import kinds_of

MODEL = mj.models.IndoorOutdoor()


def outputs(model):
    number = model.indoor_share / model.adult_death
    return {"r0": number, "cost in $ or $": 2 * number, "series": number * np.arange(3.0)}


def drawn(result, kind=None, **options):
    ax = Figure().subplots()
    mj.plot(result, kind, ax=ax, **options).draw_without_rendering()
    return ax


def contours(ax):
    return [item for item in ax.collections if isinstance(item, ContourSet)]


@pytest.fixture(scope="module")
def grid():
    over = {"indoor_share": np.linspace(1.1, 0, 12), "adult_death": np.linspace(0.2, 0.8, 9)}
    return mj.sweep(outputs, MODEL, over, coords={"time": [0, 1, 2]})


def test_a_heat_map_has_its_contour_on_the_threshold(grid):
    ax = drawn(grid)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("indoor_share", "adult_death")
    share, death = contours(ax)[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(share, death, atol=0.01)
    assert drawn(grid[["series", "r0", "status"]]).get_title("left") == "series at time = 1"
    assert not contours(drawn(grid, output="cost in $ or $"))
    ax = drawn(grid["cost in $ or $"], x="adult_death", threshold=1)
    death, share = contours(ax)[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(2 * share, death, atol=0.01)


def test_lines_follow_an_axis_and_name_what_is_held(grid):
    one = grid.sel(adult_death=0.5, method="nearest")
    assert list(kinds_of(one)) == ["lines"]
    share, number = drawn(one).lines[0].get_data()
    np.testing.assert_allclose(number[:-1], share[:-1] / 0.5)
    ax = drawn(grid, "lines", output="series")
    assert (ax.get_xlabel(), ax.get_title("left")) == ("time", "series at adult_death = 0.5")


def test_a_table_is_a_scatter_and_its_sensitivity_is_bars():
    table = mj.sobol_design({"indoor_share": (0, 1), "adult_death": (0.2, 0.8)}, 64)
    result = mj.sweep(outputs, MODEL, table)
    points = drawn(result, x="adult_death").collections[0].get_offsets()
    np.testing.assert_allclose(points[:, 0], table.adult_death)
    found = mj.prcc(result, "r0")
    assert {bar.get_width() for bar in drawn(found).patches} == set(found.table.prcc)
    assert len(drawn(mj.sobol_indices(result, "r0")).patches) == 4


def test_bad_options_are_named(grid):
    with pytest.raises(mj.MosquitoJaxError, match="Did you mean 'adult_death'"):
        drawn(grid, x="adult_deaths")
    with pytest.raises(mj.MosquitoJaxError, match="single number"):
        drawn(grid.isel(indoor_share=0, adult_death=0))
