"""Stopping a command at once on Ctrl-C, whatever it is doing.

Python raises `KeyboardInterrupt` only between its own instructions, and XLA can compile or run for
minutes without returning to them. So the command line ends the process itself. Until
`exit_on_interrupt` is called, nothing here has any effect.
"""

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NoReturn

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# In seconds: how long the main thread has to answer a signal itself, and the clean-ups to finish.
_GRACE, _CLEANING = 0.5, 2.0
_SHOW_CURSOR = b"\x1b[?25h"  # A progress bar hides it.

_may_stop = threading.Lock()
_clean_ups: list[Callable[[], object]] = []


def exit_on_interrupt() -> None:
    """From now on, Ctrl-C ends the process with status 130, and `kill` with 143."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    for number in _SIGNALS:
        signal.signal(number, _handle)
    threading.Thread(target=_watch, args=(receiver,), daemon=True).start()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Let a short block finish before an interrupt ends the process."""
    with _may_stop:
        yield


@contextlib.contextmanager
def cleaning_up(clean_up: Callable[[], object]) -> Iterator[None]:
    """Call `clean_up` after the block, even if an interrupt ends the process within it."""
    _clean_ups.append(clean_up)
    try:
        yield
    finally:
        clean_up()
        _clean_ups.remove(clean_up)


def _handle(number: int, frame: FrameType | None) -> None:
    if _may_stop.acquire(blocking=False):
        _stop(number)


def _watch(receiver: socket.socket) -> None:
    """Stop for the main thread, if that is in compiled code or may not be interrupted yet."""
    while (number := receiver.recv(1)[0]) not in _SIGNALS:
        pass
    time.sleep(_GRACE)
    _may_stop.acquire()
    _stop(number)


def _stop(number: int) -> NoReturn:
    try:
        cleaner = threading.Thread(target=_clean, daemon=True)
        cleaner.start()
        cleaner.join(_CLEANING)
        # Not through sys.stderr, whose lock the interrupted code may hold.
        os.write(2, (_SHOW_CURSOR + b"\n" if os.isatty(2) else b"") + b"Interrupted.\n")
    finally:
        os._exit(128 + number)


def _clean() -> None:
    for clean_up in _clean_ups[::-1]:
        with contextlib.suppress(Exception):
            clean_up()
