"""The one place that sets JAX up. It does not import JAX, so it is free to call at start-up."""

import os
import sys

# XLA's CPU backend compiles a loop as one function only when the loop is tiny. Lifting that
# limit makes solves and their gradients several times faster.
_OPTIONS_FLAG = "--xla_backend_extra_options="
_SMALL_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
# Before JAX 0.12, LLVM needs this to vectorise the loop over the members of a sweep.
_VECTORISE_OPTION = "-vectorize-memory-check-threshold=4096"


def configure() -> None:
    """Ask for float64 and for loops compiled whole, unless the user has chosen otherwise.

    Both settings go through the environment, so processes started from this one inherit them.
    The loop setting has no effect once JAX has run its first computation.
    """
    os.environ["XLA_FLAGS"] = _with_small_loops(os.environ.get("XLA_FLAGS", ""))
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    if "jax" in sys.modules and os.environ["JAX_ENABLE_X64"] == "1":
        sys.modules["jax"].config.update("jax_enable_x64", True)


def _with_small_loops(flags: str) -> str:
    if _SMALL_LOOP_OPTION in flags:
        return flags
    option = f"{_OPTIONS_FLAG}{_SMALL_LOOP_OPTION}=1000000000,{_VECTORISE_OPTION}"
    if _OPTIONS_FLAG in flags:
        return flags.replace(_OPTIONS_FLAG, f"{option},", 1)
    return f"{flags} {option}".strip()


def use_compilation_cache() -> None:
    """Keep compiled programs on disk between runs. Call it before JAX is imported."""
    import platformdirs

    folder = platformdirs.user_cache_path("mosquitojax") / "compiled"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # JAX does not cache a program that calls back into Python, as Equinox's checks do to raise.
    # With this setting they give NaN instead, which the solver reports as a failure.
    os.environ.setdefault("EQX_ON_ERROR", "nan")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
