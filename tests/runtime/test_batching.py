import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.runtime.batching import default_block_size, map_blocks, run_tasks


def line(shared, member):
    return {"y": shared["slope"] * member["x"] + member["pair"].sum(), "pair": 2 * member["pair"]}


def members_of(count):
    return {"x": np.arange(float(count)), "pair": np.random.default_rng(0).random((count, 2))}


@pytest.mark.parametrize("vectorize", [False, True])
@pytest.mark.parametrize(("count", "block_size"), [(1, None), (2, None), (37, 8), (700, None)])
def test_results_keep_the_members_order(count, block_size, vectorize):
    members, shared = members_of(count), {"slope": np.array(3.0), "name": "not an array"}
    found = map_blocks(line, shared, members, block_size=block_size, vectorize=vectorize)
    assert isinstance(found["y"], np.ndarray)
    np.testing.assert_allclose(found["y"], 3 * members["x"] + members["pair"].sum(1))
    np.testing.assert_array_equal(found["pair"], 2 * members["pair"])


def test_all_blocks_and_threads_share_one_compilation(compilations):
    for count, slope in [(37, 2.0), (11, 5.0)]:
        map_blocks(line, {"slope": np.array(slope)}, members_of(count), block_size=5)
    assert len(compilations) == 1


def test_threads_take_the_callers_precision():
    with jax.enable_x64(False):
        assert map_blocks(lambda _, x: jnp.sin(x), None, np.ones(4)).dtype == np.float32


def test_jobs_are_drawn_as_workers_come_free():
    jobs = iter((number, number) for number in range(10**9))
    finished = run_tasks(abs, jobs)
    key, value = next(finished)
    finished.close()
    assert key == value
    assert next(jobs)[0] < 10_000


def test_a_tasks_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda x: 1 / x, enumerate([1, 0, 2])))


def test_few_members_are_not_padded():
    assert [default_block_size(count, vectorize=False) for count in (1, 2, 3, 15)] == [1] * 4


@pytest.mark.parametrize("members", [np.zeros(0), (np.zeros(2), np.zeros(3)), 1.0, {}])
def test_uneven_or_missing_members_are_refused(members):
    with pytest.raises(mj.MosquitoJaxError, match="one or more members"):
        map_blocks(line, None, members)
