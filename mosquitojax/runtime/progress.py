"""Progress bars, and the line that explains a long wait. A pipe or a file gets neither."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from IPython.display import DisplayHandle
    from rich.progress import Progress, TaskID

# In seconds: a wait worth explaining, the pause that ends one, and the time between redraws.
_LONG_WAIT, _PAUSE, _TICK = 1.0, 0.5, 0.1
_Line: TypeAlias = Callable[[], contextlib.AbstractContextManager[Callable[[str], None]]]


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of work done. Only a terminal shows the bar."""
    if not (show and total > 1 and _on_terminal()):
        yield lambda amount: None
        return
    with _terminal.row(label, total) as (display, task):
        yield lambda amount: display.advance(task, amount)


@contextlib.contextmanager
def waiting_line(label: str) -> Iterator[None]:
    """Show `label` and the seconds waited, once blocks in close succession have taken long."""
    line = _terminal.line if _on_terminal() else _notebook.line if _in_notebook() else None
    if line is None or not _wait.lock.acquire(blocking=False):  # One line serves all threads.
        yield
        return
    done = threading.Event()
    drawing = threading.Thread(target=_wait.draw, args=(label, line, done), daemon=True)
    try:
        if time.monotonic() - _wait.ended > _PAUSE:
            _wait.began = time.monotonic()
        drawing.start()
        yield
    finally:
        done.set()
        _wait.ended = time.monotonic()
        _wait.lock.release()
        if drawing.is_alive():
            drawing.join()  # The line is gone before anything else is printed.


class _Wait:
    def __init__(self) -> None:
        self.lock, self.began, self.ended = threading.Lock(), 0.0, -_PAUSE

    def draw(self, label: str, line: _Line, done: threading.Event) -> None:
        if done.wait(max(self.began + _LONG_WAIT - time.monotonic(), _TICK)):
            return
        with line() as write:
            while not done.is_set():
                waited = time.monotonic() - self.began
                write(f"{label}... {int(waited)} s")
                done.wait(1 - waited % 1)


class _Terminal:
    """All rows share one display, which also keeps warnings and printed lines above them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._display: Progress | None = None

    @contextlib.contextmanager
    def row(self, label: str, total: int | None) -> Iterator[tuple["Progress", "TaskID"]]:
        from rich.console import Console
        from rich.progress import Progress

        with self._lock:
            if self._display is None:
                self._display = Progress(
                    console=Console(stderr=True, soft_wrap=True),
                    transient=True,
                    redirect_stdout=_on_terminal("stdout"),
                )
                self._display.start()
            display = self._display
            task = display.add_task(label, total=total)
        try:
            yield display, task
        finally:
            with self._lock:
                if len(display.tasks) == 1:
                    self._display = None
                    display.stop()
                display.remove_task(task)

    @contextlib.contextmanager
    def line(self) -> Iterator[Callable[[str], None]]:
        with self.row("", None) as (display, task):
            yield lambda text: display.update(task, description=text, refresh=True)


class _Notebook:
    """An output can be emptied but not removed, so the waits of one cell share one."""

    def __init__(self) -> None:
        self._cell: object = None
        self._output: DisplayHandle | None = None

    @contextlib.contextmanager
    def line(self) -> Iterator[Callable[[str], None]]:
        from IPython import get_ipython
        from IPython.display import display

        cell = getattr(get_ipython(), "execution_count", None)
        if self._output is None or cell != self._cell:
            self._cell, self._output = cell, display({"text/plain": ""}, raw=True, display_id=True)
        output = self._output

        def write(text: str) -> None:
            output.update({"text/plain": text}, raw=True)

        try:
            yield write
        finally:
            write("")


def _on_terminal(name: str = "stderr") -> bool:
    try:
        return getattr(sys, name).isatty() and not _in_notebook()
    except (AttributeError, ValueError):  # The stream is absent, or closed.
        return False


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


_wait, _terminal, _notebook = _Wait(), _Terminal(), _Notebook()
