"""The `mosquitojax` command."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import mosquitojax
from mosquitojax.cli.commands import chap
from mosquitojax.cli.options.groups import with_option_groups
from mosquitojax.cli.options.output import INVOCATION, Invocation
from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.runtime.interrupts import exit_on_interrupt

_COMMANDS = ("demo", "models", "read", "simulate", "fit", "analyze", "control", "sweep", "forecast")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in _COMMANDS:
    _module = importlib.import_module(f"mosquitojax.cli.commands.{_name}")
    app.command(_name)(with_option_groups(getattr(_module, _name)))
app.add_typer(chap.app, name="chap")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mosquitojax {mosquitojax.__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit, analyse, control, sweep and forecast models of mosquitoes and their diseases."""


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status: 2 for a user's mistake."""
    invocation, show_other = Invocation(list(arguments)), warnings.showwarning
    INVOCATION.set(invocation)

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, MosquitoJaxWarning):
            invocation.warn(str(message))
        else:
            show_other(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MosquitoJaxWarning)
        warnings.showwarning = show
        try:
            app(list(arguments), prog_name="mosquitojax")
        except MosquitoJaxError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0


def main() -> None:
    """The entry point."""
    exit_on_interrupt()
    # JAX does not cache a program that calls back into Python, as Equinox's checks do to raise.
    # With this setting they give NaN instead, which the solver reports as a failure.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    # Importing and tracing make millions of lasting objects, which Python would scan many times.
    gc.set_threshold(500_000)
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page has no Greek letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
