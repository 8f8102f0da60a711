"""A sweep's store of format version 1 must stay usable."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mosquitojax as mj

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
