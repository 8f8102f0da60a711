"""The line that explains a long wait."""

import io
import sys
import threading
import types

import numpy as np
import pytest

from mosquitojax.runtime import programs, progress

pytestmark = pytest.mark.quick


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.shown = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        if "Compiling" in text:
            self.shown.set()
        return super().write(text)


def compile_until(shown, monkeypatch, seconds=30):
    def slow_to_trace(x):
        shown.wait(seconds)
        return x + 1

    monkeypatch.setattr(progress, "_LONG_WAIT", 0.0)
    assert programs.jit(slow_to_trace)(np.ones(())) == 2


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told(monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    compile_until(screen.shown, monkeypatch, 30 if terminal else 0.3)
    assert ("Compiling... " in screen.getvalue()) == terminal


def test_a_notebook_is_told_and_the_line_then_goes(monkeypatch):
    texts, shown = [], threading.Event()

    def update(content, raw):
        texts.append(content["text/plain"])
        shown.set()

    handle = types.SimpleNamespace(update=update)
    display = types.SimpleNamespace(display=lambda *_, **__: handle)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: None))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(progress, "_notebook", progress._Notebook())
    monkeypatch.setattr(sys, "stderr", type("Out", (io.StringIO,), {"__module__": "ipykernel.x"})())
    compile_until(shown, monkeypatch)
    assert texts[0].startswith("Compiling... ") and texts[-1] == ""
