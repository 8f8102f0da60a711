import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr

import mosquitojax as mj

RANGES = dict.fromkeys(["a", "b", "c"], (-np.pi, np.pi))
# The Ishigami function's partial variances, in closed form.
OF_A, OF_B, OF_AC = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 0.1**2 * np.pi**8 * 8 / 225
VARIANCE = OF_A + OF_B + OF_AC
EXACT = {"first_order": [OF_A, OF_B, 0], "total": [OF_A + OF_AC, OF_B, OF_AC]}


class Three(mj.Model):
    states = {"x": 0.0}
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0

    def rates(self, t, x, u):
        return [0.0]


def ishigami(m):
    return jnp.sin(m.a) * (1 + 0.1 * m.c**4) + 7 * jnp.sin(m.b) ** 2


def as_result(table, values):
    return xr.Dataset(
        {"y": ("member", np.asarray(values))}, {n: ("member", table[n]) for n in table}
    )


@pytest.fixture(scope="module")
def swept():
    return mj.sweep(ishigami, Three(), mj.sobol_design(RANGES, 4096))


def test_sobol_indices_of_the_ishigami_function(swept, tmp_path):
    found = mj.sobol_indices(swept)
    for index, variances in EXACT.items():
        exact = np.array(variances) / VARIANCE
        np.testing.assert_allclose(found.table[index], exact, atol=0.01)
        lower, upper = found.table[f"{index}_lower"], found.table[f"{index}_upper"]
        assert ((lower < exact) & (exact < upper) & (upper - lower < 0.1)).all()
    assert "a matters most" in str(found)
    mj.save(found, tmp_path / "found.json")
    pd.testing.assert_frame_equal(mj.load(tmp_path / "found.json").table, found.table)


def test_sobol_indices_ignore_an_offset_and_take_one_parameter():
    table = mj.sobol_design({"a": (0, 1)}, 256)
    found = mj.sobol_indices(as_result(table, 1e6 + table.a)).table
    np.testing.assert_allclose(found[["first_order", "total"]], 1, atol=0.02)


def test_prcc_of_the_ishigami_function_sees_only_the_steady_effect():
    table = mj.latin_hypercube(RANGES, 2000)
    result = mj.sweep(ishigami, Three(), table)
    found = mj.prcc(result)
    precision = np.linalg.inv(table.assign(y=result.ishigami.values).corr("spearman"))
    expected = -precision[:3, 3] / np.sqrt(np.diag(precision)[:3] * precision[3, 3])
    np.testing.assert_allclose(found.table.prcc, expected, atol=1e-12)
    assert list(found.table.p_value < 0.01) == [True, False, False]
    assert "No steady rise or fall was found with b, c" in str(found)


def test_prcc_intervals_cover_the_truth():
    def found(count, seed):
        table = mj.latin_hypercube(RANGES, count, seed=seed)
        noise = np.random.default_rng(seed + 1000).normal(size=count)
        return mj.prcc(as_result(table, np.exp(table.a - 0.3 * table.b + noise))).table

    truth, tables = found(100_000, 999).prcc, [found(100, seed) for seed in range(150)]
    covered = np.mean([(t.prcc_lower < truth) & (truth < t.prcc_upper) for t in tables], axis=0)
    assert (covered > 0.9).all()


def test_prcc_of_a_grid_with_one_cause():
    result = mj.sweep(lambda m: -jnp.exp(m.b), Three(), {"a": np.arange(4), "b": np.arange(5)})
    np.testing.assert_allclose(mj.prcc(result).table.prcc, [0, -1], atol=1e-12)


def test_failed_members_stop_sobol_and_are_left_out_of_prcc(swept):
    holed = swept.where(swept.a < 3)
    with pytest.raises(mj.MosquitoJaxError, match="would bias"):
        mj.sobol_indices(holed)
    with pytest.warns(mj.MosquitoJaxWarning, match="only the rest"):
        assert mj.prcc(holed).count == int((swept.a[:8192] < 3).sum())


def test_a_latin_hypercube_fills_each_slice_once_and_follows_its_seed():
    ranges = {"a": (2, 4), "b": scipy.stats.loguniform(1, 100)}
    table = mj.latin_hypercube(ranges, 50, seed=3)
    for shares in ((table.a - 2) / 2, np.log10(table.b) / 2):
        assert sorted(np.floor(50 * shares)) == list(range(50))
    assert table.equals(mj.latin_hypercube(ranges, 50, seed=3))
    assert not table.equals(mj.latin_hypercube(ranges, 50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: mj.sobol_design(RANGES, 1000), "Use 1024"),
        (lambda _: mj.latin_hypercube({"a": (1, 0)}, 9), "in that order"),
        (lambda _: mj.latin_hypercube({}, 9), "a range"),
        (lambda r: mj.sobol_indices(r.sortby("a")), "whole and in order"),
        (lambda r: mj.sobol_indices(r.assign(z=r.a * 0 + 1), "z"), "same for every member"),
        (lambda r: mj.prcc(r.assign(z=r.a)), "Say which output"),
        (lambda r: mj.prcc(r, "ishigam"), "Did you mean"),
        (lambda r: mj.prcc(r, level=95), "level"),
        (lambda r: mj.prcc(r.isel(member=slice(4))), "6 or more"),
        (lambda r: mj.prcc(r.assign_coords(b=2 * r.a)), "told apart"),
        (lambda r: mj.prcc(r.expand_dims(time=2)), "time=-1"),
        (lambda r: mj.prcc(r.ishigami), "result of mj.sweep"),
    ],
)
def test_bad_input_is_named(swept, call, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        call(swept)
