import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mosquitojax as mj
from mosquitojax.core.status import Status
from mosquitojax.sweeps.execution.blocks import BlockTask

MODEL = mj.models.IndoorOutdoor()
GRID = {"adult_death": np.linspace(-0.1, 1, 7), "indoor_share": np.linspace(0, 1, 5)}


def survival(days=(1.0, 5.0), power=1):
    def function(model):
        alive = jnp.exp(-model.adult_death * np.array(days)) ** power
        return {"indoors": alive * model.indoor_share, "eggs": 1j * model.egg_laying.mean}

    return function


@pytest.fixture
def solved(monkeypatch):
    """The number of members in each block that is solved."""
    sizes, call = [], BlockTask.__call__

    def counted(task, job):
        sizes.append(len(job[0]))
        return call(task, job)

    monkeypatch.setattr(BlockTask, "__call__", counted)
    return sizes


def without_fingerprints(result):
    kept = {name: item for name, item in result.attrs.items() if "fingerprint" not in name}
    return result.drop_attrs(deep=False).assign_attrs(kept)


@pytest.mark.parametrize(
    "over", [GRID, pd.DataFrame({"adult_death": [0.1, np.nan, 0.3]}, index=["a", "b", "ç"])]
)
@pytest.mark.filterwarnings("error")
def test_xarray_opens_a_store_and_finds_the_same_result(tmp_path, over):
    options = {"coords": {"day": [1, 5]}, "block_size": 2}
    stored = mj.sweep(survival(), MODEL, over, store=tmp_path / "new" / "runs.zarr", **options)
    expected = mj.sweep(survival(), MODEL, over, **options)
    xr.testing.assert_identical(without_fingerprints(stored), expected)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "new" / "runs.zarr"), stored)


def test_only_unfinished_blocks_run_again_whatever_the_block_size(tmp_path, solved):
    first = mj.sweep(survival(), MODEL, GRID, store=tmp_path, block_size=10).load()
    # As if stopped between a block's values and its status.
    (tmp_path / "status" / "c" / "1" / "0").unlink()
    (tmp_path / "eggs" / "c" / "1" / "0").unlink()
    solved.clear()
    xr.testing.assert_identical(mj.sweep(survival(), MODEL, GRID, store=tmp_path), first)
    assert solved == [10]


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"model": MODEL.replace({"egg_laying.mean": 3.5})}, "model"),
        ({"fn": survival(days=(1.0, 6.0))}, "function"),
        ({"fn": survival(power=2)}, "function"),
        ({"over": GRID | {"indoor_share": np.linspace(0, 0.9, 5)}}, "design"),
        ({"over": dict(reversed(GRID.items()))}, "design"),
        ({"dtype": "float32"}, "precision"),
    ],
)
def test_another_sweep_is_never_mixed_in(tmp_path, solved, change, part):
    arguments = {"fn": survival(), "model": MODEL, "over": GRID, "store": tmp_path}
    mj.sweep(**arguments)
    solved.clear()
    with pytest.raises(mj.MosquitoJaxError, match=f"different {part}"):
        mj.sweep(**arguments | change)
    assert solved == []


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for store in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(mj.MosquitoJaxError, match="not the store of a sweep"):
            mj.sweep(survival(), MODEL, GRID, store=store)
    with pytest.raises(mj.MosquitoJaxError, match="Cannot use the store"):
        mj.sweep(survival(), MODEL, GRID, store=tmp_path / "notes.txt" / "runs.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


SWEEP = """
import numpy as np, mosquitojax as mj

def adults(model):
    return mj.simulate(model, [10.0], solver=mj.solvers.RK4(0.25))["adults"][0]

def run(store):
    over = {"adult_death": np.linspace(0.1, 1, 120), "indoor_share": np.linspace(0, 1, 4)}
    return mj.sweep(adults, mj.models.IndoorOutdoor(), over, store=store, block_size=4)

if __name__ == "__main__":
    import time
    from mosquitojax.sweeps.results.storage import StoredResults

    write = StoredResults.write  # Slowed, so that the kill cannot come too late.
    StoredResults.write = lambda *arguments: (write(*arguments), time.sleep(0.05))
    run("runs.zarr")
"""


def test_a_killed_sweep_resumes_to_the_same_result(tmp_path, script, solved):
    store, process = tmp_path / "runs.zarr", script(SWEEP, PYTHONHASHSEED="7")
    while len(list(store.glob("status/c/*/0"))) < 5:
        assert process.poll() is None
        time.sleep(0.02)
    process.kill()
    process.wait()
    left = int((xr.open_zarr(store).status == Status.NOT_RUN).sum())
    assert 0 < left <= 460

    exec(SWEEP, names := {"__name__": "again"})
    resumed = names["run"](store)
    assert sum(solved) == left + 2 * resumed.attrs["error_sample"]
    xr.testing.assert_identical(without_fingerprints(resumed), names["run"](None))


def test_a_store_from_another_callback_is_refused(tmp_path):
    def stored(factor):
        def scaled(model):
            rate = model.adult_death
            return jax.pure_callback(lambda x: factor * x, rate, rate, vmap_method="expand_dims")

        return mj.sweep(scaled, MODEL, GRID, store=tmp_path / "runs.zarr").load()

    xr.testing.assert_equal(stored(2.0), stored(2.0))
    with pytest.raises(mj.MosquitoJaxError, match="different function"):
        stored(3.0)
