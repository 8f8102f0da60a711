import os
import pickle
import threading

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import mosquitojax as mj
from mosquitojax.runtime.batching import map_blocks
from mosquitojax.sweeps.results.schema import MemoryResults

distributed = pytest.importorskip("distributed")


class Wave(mj.Forcing):
    size: mj.Parameter = mj.parameter(0.1)
    squared: bool = eqx.field(static=True, default=False)

    def __init__(self, size):
        self.size, self.squared = size, True

    def __call__(self, t):
        return self.size * jnp.sin(t) ** (2 if self.squared else 1)


class Decay(mj.Model):
    states = {"adults": 5.0}
    death: mj.Parameter = mj.parameter(0.5, range=(0, 2))

    def rates(self, t, x, u):
        return [-self.death * x.adults]


class Supplied(Decay):
    supply: mj.Parameter = mj.parameter(Wave(0.3))

    def rates(self, t, x, u):
        return [super().rates(t, x, u)[0] + self.supply]

    @mj.output
    def doubled(self, t, x, u):
        return 2 * x.adults


def final(model):
    return mj.simulate(model, [3.0], solver=mj.solvers.RK4(0.1))["doubled"][0]


def scaled(shared, member):
    model = jax.tree.unflatten(*shared)
    return Supplied(death=member).death * Wave(2.0)(1.0) * model.supply.size


GRID = {"death": np.linspace(0, 2.2, 40), "supply.size": np.linspace(0, 1, 16)}


@pytest.fixture(scope="module")
def client():
    # The workers start as they would on another machine: float32, and none of our flags.
    bare = {"JAX_ENABLE_X64": "0", "XLA_FLAGS": ""}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            env=bare,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def count_compilations(dask_worker):
    import mosquitojax.runtime.cluster  # noqa: F401

    dask_worker.compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: dask_worker.compiled.append(
            event.endswith("backend_compile_duration")
        )
    )


def on_workers(client, function):
    from mosquitojax.runtime.shipping import pack

    def call(packed, dask_worker):
        import pickle

        return pickle.loads(packed)(dask_worker)

    call.__module__ = "__main__"  # Sent by value.
    return list(client.run(call, pack(function)).values())


def test_workers_run_the_users_classes_in_float64_and_compile_once(client):
    on_workers(client, count_compilations)
    result = mj.sweep(final, Supplied(), GRID, client=client, block_size=16)
    xr.testing.assert_identical(result, mj.sweep(final, Supplied(), GRID, block_size=16))
    assert result.final.dtype == np.float64
    assert result.status.any()
    assert on_workers(client, lambda worker: sum(worker.compiled)) == [1, 1]
    for flags in on_workers(client, lambda _: os.environ["XLA_FLAGS"]):
        assert os.environ["XLA_FLAGS"] in flags


def test_batches_use_the_same_workers(client):
    members = np.linspace(0, 1, 9)
    found = map_blocks(scaled, jax.tree.flatten(Supplied())[::-1], members, client=client)
    np.testing.assert_allclose(found, members * 2 * np.sin(1) ** 2 * 0.3, rtol=1e-14)


def test_what_cannot_be_sent_is_named(client):
    lock = threading.Lock()
    with pytest.raises(mj.MosquitoJaxError, match=r"cannot be sent.*lock"):
        mj.sweep(lambda m: m.death + lock.locked(), Decay(), {"death": [1]}, client=client)


def test_the_command_runs_a_model_file_on_a_scheduler(client, cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mosquitojax as mj\n"
        "class Mine(mj.Model):\n"
        "    states = {'adults': 5.0}\n"
        "    death: float = 0.5\n"
        "    def rates(self, t, x, u):\n"
        "        return [-self.death * x.adults]\n"
    )
    options = "--vary death=0:1:3 --metric adults --horizon 2 --step 0.05 --json --scheduler"
    facts = cli(
        "sweep", f"{tmp_path}/mine.py:Mine", *options.split(), client.scheduler.address
    ).json
    np.testing.assert_allclose(facts["values"]["adults"], 5 * np.exp([0, -1, -2]), rtol=1e-6)


def test_blocks_neither_carry_the_model_nor_depend_on_a_future(client, monkeypatch):
    """Dask can lose a shared future when a worker dies, and then waits for ever."""
    sent, submit = [], client.submit

    def record(function, *arguments, **options):
        sent.extend(arguments)
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", record)
    table = np.arange(100_000.0)
    found = map_blocks(lambda table, m: table[-1] * m, table, np.arange(9.0), client=client)
    np.testing.assert_array_equal(found, 99_999 * np.arange(9))
    assert not any(isinstance(argument, distributed.Future) for argument in sent)
    assert len(pickle.dumps(sent)) < table.nbytes / 10
    assert not client.list_datasets()


def test_a_worker_killed_partway_changes_nothing(client, monkeypatch):
    expected = mj.sweep(final, Supplied(), GRID, block_size=16)
    victim = on_workers(client, lambda _: os.getpid())[0]
    written, write = [], MemoryResults.write

    def write_then_kill(kept, tile, values):
        write(kept, tile, values)
        written.append(tile)
        if len(written) == 10:
            os.kill(victim, 9)

    monkeypatch.setattr(MemoryResults, "write", write_then_kill)
    result = mj.sweep(final, Supplied(), GRID, client=client, block_size=16)
    xr.testing.assert_identical(result, expected)
    assert len(written) == 40
    client.wait_for_workers(2, timeout=120)
    assert victim not in on_workers(client, lambda _: os.getpid())
