"""A sweep's store of format version 1 must stay usable."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import mosquitojax as mj

pytestmark = pytest.mark.quick

STORE = Path(__file__).parent / "format_1" / "runs"
GRID = {"adult_death": [0.2, 0.4, 0.6], "indoor_share": [0.4, 0.8]}


def adults(model):
    return {"adults": mj.simulate(model, [50, 151])["adults"]}


def swept(function, store):
    model = mj.models.IndoorOutdoor()
    return mj.sweep(function, model, GRID, coords={"day": [50, 151]}, store=store, block_size=2)


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(STORE, tmp_path / "runs.zarr")


def test_it_opens_whole_and_can_be_drawn(store):
    runs = xr.open_zarr(store, chunks=None)
    default = runs.adults.sel(adult_death=0.4, indoor_share=0.4, day=151)
    assert float(default) == pytest.approx(37.18363712) and not runs.status.any()
    assert np.isfinite(runs.adults).all() and mj.plot(runs.sel(day=151)).axes


@pytest.mark.parametrize("lost", [[], ["1"], ["0", "1", "2"]])
def test_the_same_call_finishes_it_though_the_program_has_changed(store, lost):
    whole = xr.open_zarr(STORE, chunks=None).load()
    zarr.open_group(store).attrs["fingerprint_of_function"] = "as traced by another solver"
    for row in lost:
        shutil.rmtree(store / "status" / "c" / row)
    runs = swept(adults, store)
    xr.testing.assert_allclose(runs, whole, rtol=1e-6)
    kept = [row for row in range(3) if str(row) not in lost]
    np.testing.assert_array_equal(runs.adults[kept], whole.adults[kept])
    assert runs.attrs["fingerprint_of_function"] != "as traced by another solver"


@pytest.mark.parametrize(
    "change",
    [
        lambda model, found: {"adults": found * (1 + 1e-3 * (model.adult_death > 0.5))},
        lambda model, found: {"females": found},
        lambda model, found: {"adults": found, "twice": 2 * found},
    ],
)
def test_another_function_is_refused_and_changes_nothing(store, change):
    with pytest.raises(mj.MosquitoJaxError, match="different function"):
        swept(lambda model: change(model, adults(model)["adults"]), store)
    assert (store / "zarr.json").read_bytes() == (STORE / "zarr.json").read_bytes()
