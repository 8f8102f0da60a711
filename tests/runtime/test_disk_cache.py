"""Programs kept between processes: bounded, healed, never stale, and only where the user allows."""

import json
import os
import subprocess
import sys

import jax
import pytest
from jax._src import config as jax_options

from mosquitojax.runtime.disk_cache import Store, chosen_store

SCRIPT = """
import json, sys
import jax, pandas as pd, mosquitojax as mj

class Decay(mj.Model):
    states = {"adults": 8.0}
    death: mj.Parameter = mj.parameter(0.3)

    def rates(self, t, x, u):
        return [-FACTOR * self.death * x.adults]

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
fit = mj.fit(Decay(), pd.Series([8.0, 4, 2, 1]), free={"death": (0, 2)})
ours = list(events)
jax.jit(lambda x: x + 1)(1.0)
print(json.dumps({
    "death": fit.params["death"],
    # JAX counts no miss for a program that it will not keep, such as one that calls Python.
    "compiled": ours.count("compile_requests_use_cache") - ours.count("cache_hits"),
    "found": ours.count("cache_hits"),
    "others": events[len(ours):].count("cache_misses"),
    "modules": sorted(sys.modules),
}))
"""


def run(folder, factor):
    settings = {"MOSQUITOJAX_CACHE": "1", "XDG_CACHE_HOME": str(folder), "HOME": str(folder)}
    usual = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    command = [sys.executable, "-c", SCRIPT.replace("FACTOR", str(factor))]
    done = subprocess.run(command, env=usual | settings, capture_output=True, text=True, check=True)
    assert not done.stderr
    return json.loads(done.stdout)


def test_a_script_run_again_compiles_only_what_is_damaged_or_edited(tmp_path):
    first = run(tmp_path, 1)
    assert first["death"] == pytest.approx(0.693147, rel=1e-5)
    assert first["compiled"] > 0 and not first["others"]
    unneeded = {"matplotlib", "optax", "xarray", "zarr", "scipy.stats", "scipy.optimize", "typer"}
    assert not unneeded & set(first["modules"])

    again = run(tmp_path, 1)
    assert (again["compiled"], again["found"]) == (0, first["compiled"])
    assert again["death"] == first["death"]

    sizes = {file: file.stat().st_size for file in tmp_path.rglob("*.mosquitojax")}
    largest = max(sizes, key=sizes.get)
    largest.write_bytes(largest.read_bytes()[:100])
    assert run(tmp_path, 1)["compiled"] == 1 and largest.stat().st_size > sizes[largest] / 2

    assert run(tmp_path, 2)["death"] == pytest.approx(0.693147 / 2, rel=1e-5)


@pytest.mark.quick
def test_the_entries_unused_for_longest_make_room(tmp_path):
    store = Store(tmp_path, most_bytes=3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    for key in "abc":
        store.put(key, key.encode() * 1000)
    for file in tmp_path.iterdir():
        os.utime(file, (1, 1))
    assert store.get("a") == b"a" * 1000 and store.get("c") == b"c" * 1000
    store.put("d", b"d" * 1000)
    assert [key for key in "abcd" if store.get(key)] == ["a", "c", "d"]
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.quick
def test_a_folder_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    store = Store(tmp_path / "file" / "below")
    store.put("a", b"program")
    assert store.get("a") is None


@pytest.mark.quick
def test_the_settings_of_the_user_hold(tmp_path, monkeypatch):
    monkeypatch.setenv("MOSQUITOJAX_CACHE", "0")
    assert chosen_store() is None
    monkeypatch.delenv("MOSQUITOJAX_CACHE")
    with jax_options.enable_compilation_cache(False):
        assert chosen_store() is None
    names = ("jax_compilation_cache_dir", "jax_compilation_cache_max_size")
    before = [getattr(jax.config, name) for name in names]
    try:
        jax.config.update(names[0], str(tmp_path))
        jax.config.update(names[1], 1234)
        assert chosen_store() == Store(tmp_path, 1234)
    finally:
        for name, value in zip(names, before, strict=True):
            jax.config.update(name, value)
