import os
import subprocess
import sys
import warnings

import jax
import pandas as pd
import pytest

import mosquitojax as mj
from mosquitojax.runtime import settings

DECLINE = 'jax.config.update("jax_enable_x64", False)'


@pytest.mark.parametrize(
    ("before", "environment", "x64", "alarms"),
    [
        pytest.param("", {}, True, 0, marks=pytest.mark.quick),
        pytest.param("jax.numpy.ones(2)", {}, True, 1, marks=pytest.mark.quick),
        pytest.param(DECLINE, {}, False, 0, marks=pytest.mark.quick),
        (f"_ih = [{DECLINE!r}, 'import mosquitojax']", {}, False, 0),
        ("", {"JAX_ENABLE_X64": "0"}, False, 0),
        ("jax.numpy.ones(2)", {"XLA_FLAGS": settings._with_small_loops("")}, True, 0),
    ],
)
def test_importing_after_jax(before, environment, x64, alarms):
    program = f"import jax\n{before}\nimport mosquitojax\nprint(jax.enable_x64.value)\n{DECLINE}"
    bare = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "JAX_ENABLE_X64")}
    done = subprocess.run(
        [sys.executable, "-c", program], env=bare | environment, capture_output=True, text=True
    )
    assert done.stdout == f"{x64}\n", done.stderr
    assert done.stderr.count("MosquitoJaxWarning") == done.stderr.count("Restart Python") == alarms


@pytest.mark.quick
@pytest.mark.parametrize(
    "search",
    [
        lambda model: mj.fit(model, pd.Series([1.0]), free={"absent": (0, 1)}),
        lambda model: mj.forecast(model, pd.Series([1.0])),
        lambda model: mj.optimal_control(model, method="absent"),
    ],
)
def test_float32_is_named_once(search):
    settings._warn_of_float32.cache_clear()
    with jax.enable_x64(False), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            with pytest.raises(mj.MosquitoJaxError):  # Which spares the compiling.
                search(mj.models.IndoorOutdoor())
    assert [each.filename for each in caught if "float32" in str(each.message)] == [__file__]
