"""The `mosquitojax` command."""

import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import mosquitojax
from mosquitojax.cli.options.groups import with_option_groups
from mosquitojax.cli.options.output import INVOCATION, Invocation
from mosquitojax.core.errors import MosquitoJaxError, MosquitoJaxWarning
from mosquitojax.runtime.settings import use_compilation_cache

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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MosquitoJaxWarning)
        invocation = Invocation(list(arguments), caught)
        INVOCATION.set(invocation)
        problem, status = None, 0
        try:
            app(list(arguments), prog_name="mosquitojax")
        except MosquitoJaxError as error:
            problem, status = error, 2
        except SystemExit as stop:
            status = int(stop.code or 0)
    for message in invocation.warnings():
        if message not in invocation.shown:
            print(f"Warning: {message}", file=sys.stderr)
    for other in caught:
        if not issubclass(other.category, MosquitoJaxWarning):
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)
    if problem is not None:
        print(f"Error: {problem}", file=sys.stderr)
    return status


def main() -> None:
    """The entry point."""
    use_compilation_cache()
    # Importing and tracing make millions of lasting objects, which Python would scan many times.
    gc.set_threshold(500_000)
    for stream in (sys.stdout, sys.stderr):
        # A console in a legacy code page has no Greek letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
