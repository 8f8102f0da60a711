import contextlib
import dataclasses
import gc
import importlib.metadata
import io
import json
import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# What an earlier run left on disk must not decide a test.
os.environ.setdefault("MOSQUITOJAX_CACHE", "0")
# JAX's caches grow to millions of objects, which Python would otherwise scan again and again.
gc.set_threshold(200_000)
# Most programs here run once, so compiling takes longer than running. Give a level of your own
# in XLA_FLAGS to compile as users do.
QUICK_COMPILING = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if importlib.metadata.version("jaxlib").startswith("0.10."):  # Later versions refuse this flag.
    QUICK_COMPILING += " --xla_cpu_use_fusion_emitters=false"
if "optimization_level" not in (flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = f"{QUICK_COMPILING} {flags}".strip()


def pytest_sessionfinish():
    gc.freeze()  # Collecting those caches would only delay the exit.


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("MOSQUITOJAX_DATA")
    if not folder:
        pytest.skip("set MOSQUITOJAX_DATA to a folder that holds the real data")
    return Path(folder)


@dataclasses.dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def cli():
    """Run a command in this process, and give its exit code and what it printed."""
    from mosquitojax.cli.app import run

    def call(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = run([str(argument) for argument in arguments])
        return Outcome(code, out.getvalue(), err.getvalue())

    return call


@pytest.fixture
def compilations():
    """A list that grows by one item each time that JAX compiles a program."""
    import jax

    seen = []

    def listener(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)
