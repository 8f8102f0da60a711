"""What surrounds each trace and compilation that this package asks of JAX, and no other.

JAX announces when each begins and ends. In between, programs go through our cache on disk, the
garbage collector rests, and a long wait is shown.
"""

import contextlib
import functools
import inspect
import threading

import jax.monitoring

from mosquitojax.runtime import disk_cache
from mosquitojax.runtime.garbage import collection_paused
from mosquitojax.runtime.progress import waiting_line


class _Stage(threading.local):
    """The outermost stage that this thread is in: its event and start, and what to undo."""

    began: tuple[str, float] | None = None
    undo: contextlib.ExitStack


_stage = _Stage()


@functools.cache
def watch() -> None:
    """Start listening to JAX."""
    disk_cache.attach()
    jax.monitoring.register_scalar_listener(_begin)
    jax.monitoring.register_event_time_span_listener(_end)


def _begin(event: str, value: float, **details: str | int) -> None:
    if _stage.began or not event.startswith("/jax/core/compile/"):
        return
    with contextlib.ExitStack() as stack:
        if _asked_by_us():
            stack.enter_context(collection_paused())
            stack.enter_context(disk_cache.in_use())
            stack.enter_context(waiting_line("Compiling"))
        _stage.undo, _stage.began = stack.pop_all(), (event, value)


def _end(event: str, start_time: float, end_time: float, **details: str | int) -> None:
    if _stage.began == (event, start_time):
        _stage.began = None
        _stage.undo.close()


def _asked_by_us() -> bool:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("mosquitojax.") and module != __name__:
            return True
    return False
