"""The one place that sets JAX up. It does not import JAX, so it is free to call at start-up."""

import dis
import functools
import inspect
import itertools
import os
import re
import sys

from mosquitojax.core.errors import warn

# XLA's CPU backend compiles a loop as one function only when the loop is tiny. Lifting that
# limit makes solves and their gradients several times faster.
_OPTIONS_FLAG = "--xla_backend_extra_options="
_SMALL_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
# Before JAX 0.12, LLVM needs this to vectorise the loop over the members of a sweep.
_VECTORISE_OPTION = "-vectorize-memory-check-threshold=4096"
_X64 = "jax_enable_x64"
FOR_FLOAT64 = f'For float64, unset JAX_ENABLE_X64 and call jax.config.update("{_X64}", True).'


def configure() -> None:
    """Ask for float64 and for loops compiled whole, unless the user has chosen otherwise.

    Both settings go through the environment, so processes started from this one inherit them.
    The loop setting has no effect once JAX has run its first computation.
    """
    flags, jax = os.environ.get("XLA_FLAGS", ""), sys.modules.get("jax")
    os.environ["XLA_FLAGS"] = _with_small_loops(flags)
    if jax is None:
        os.environ.setdefault("JAX_ENABLE_X64", "1")
        return
    declined = not jax.enable_x64.value and _importer_set_precision()
    if not declined and os.environ.setdefault("JAX_ENABLE_X64", "1") == "1":
        jax.config.update(_X64, True)
    if _SMALL_LOOP_OPTION not in flags and _has_started() and jax.default_backend() == "cpu":
        warn(
            "JAX was already running when mosquitojax was imported, so it missed a compiler "
            "setting, and fits will be about eight times slower. Restart Python, and import "
            "mosquitojax before JAX computes anything."
        )


def check_precision() -> None:
    """Warn if a search is about to run in float32, but only the first time."""
    if not sys.modules["jax"].enable_x64.value:
        _warn_of_float32()


@functools.cache
def _warn_of_float32() -> None:
    warn(
        "JAX is set to float32, which is too coarse for fits, plans and forecasts: they can stop "
        f"short of the optimum, with wrong intervals. {FOR_FLOAT64}"
    )


def _has_started() -> bool:
    """Whether XLA has read its flags. JAX has no public way to ask that does not start it."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return getattr(bridge, "backends_are_initialized", lambda: False)()


def _importer_set_precision() -> bool:
    """Whether the code that is importing us has called `update("jax_enable_x64", ...)` above.

    JAX keeps no record that tells a chosen False from its default, so only that code can tell.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if _X64 in frame.f_code.co_consts:
            steps = dis.get_instructions(frame.f_code)
            done = [s.argval for s in steps if s.offset < frame.f_lasti and type(s.argval) is str]
            if ("update", _X64) in itertools.pairwise(done):
                return True
        # A notebook keeps its cells here. The last is the one that is running.
        cells = frame.f_globals.get("_ih", [])[:-1]
        if any(re.search(rf"(?m)^[^#\n]*update\(\s*.{_X64}", cell) for cell in cells):
            return True
    return False


def _with_small_loops(flags: str) -> str:
    if _SMALL_LOOP_OPTION in flags:
        return flags
    option = f"{_OPTIONS_FLAG}{_SMALL_LOOP_OPTION}=1000000000,{_VECTORISE_OPTION}"
    if _OPTIONS_FLAG in flags:
        return flags.replace(_OPTIONS_FLAG, f"{option},", 1)
    return f"{flags} {option}".strip()


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
