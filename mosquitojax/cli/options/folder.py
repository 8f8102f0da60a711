"""The folder of --out, which gets all the files of a run or none of them."""

import contextlib
import functools
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.runtime.interrupts import cleaning_up, uninterrupted

REPORT = "report.html"
_SAVED_RESULT = b'{"format": "mosquitojax"'


def check_writable(folder: Path) -> None:
    """Raise unless files can be written to `folder`. It leaves nothing behind."""
    try:
        existing, missing = _split(folder)
        if not existing.is_dir():
            raise MosquitoJaxError(f"--out needs a folder, and a file is in the way of {folder}.")
        with _scratch_in(existing) as scratch:
            (scratch / missing).mkdir(parents=True, exist_ok=True)
            (scratch / missing / REPORT).write_text("trial")
    except OSError as error:
        raise MosquitoJaxError(
            f"Cannot write to {folder}: {error.strerror or error}. Give --out another folder."
        ) from error


@contextlib.contextmanager
def writing(folder: Path, inputs: Collection[Path]) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files take their places in `folder`.

    Args:
        inputs: The files that the run has read, as real paths. None of them is lost.
    """
    staged = folder
    try:
        existing, missing = _split(folder)
        with _scratch_in(existing) as scratch:
            (staged := scratch / "new").mkdir()
            yield staged
            _move_in(staged, existing / missing, inputs)
    except (OSError, MosquitoJaxError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).replace(str(staged), str(folder))
        raise MosquitoJaxError(
            f"Nothing was written to {folder}, which is as it was. {cause.rstrip('.')}."
        ) from error


def checksums(folder: Path) -> dict[str, str]:
    """Each file's checksum by its name. A run's saved result keeps these, to know its own files."""
    return {path.name: _checksum(path) for path in sorted(folder.iterdir())}


def runs_in(folder: Path) -> dict[str, dict[str, str]]:
    """The `checksums` of each run in a folder, by the name of its saved result."""
    runs = {}
    for path in sorted(filter(Path.is_file, folder.glob("*.json"))):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError), path.open("rb") as f:
            if f.read(len(_SAVED_RESULT)) == _SAVED_RESULT:
                from mosquitojax.reporting.formats.encoding import decode

                settings = decode(json.loads(_SAVED_RESULT + f.read())["settings"], ())
                if settings["name"] == path.name:  # A renamed copy is the user's own.
                    runs[path.name] = dict(settings["files"])
    return runs


def _move_in(staged: Path, folder: Path, inputs: Collection[Path]) -> None:
    names = {path.name for path in staged.iterdir()}
    for path in (folder / name for name in sorted(names)):
        if path.is_dir():
            raise MosquitoJaxError(f"A folder is in the way of {path.name}.")
        if path in inputs and path.suffix != ".json":
            raise MosquitoJaxError(f"The output would replace the data in {path.name}.")
    stale = {name for name in _superseded(folder, names) if folder / name not in inputs}
    (old := staged.with_name("old")).mkdir()
    moves = [(folder / n, old / n) for n in sorted(names | stale) if os.path.lexists(folder / n)]
    moves += [(staged / name, folder / name) for name in sorted(names)]
    with uninterrupted(), contextlib.ExitStack() as undo:
        folder.mkdir(parents=True, exist_ok=True)
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def _superseded(folder: Path, names: set[str]) -> Iterator[str]:
    """The files of the runs that `names` would overwrite in part, but for any since edited.

    Every command writes a report, so that alone does not count: a plan may go beside its fit.
    """
    present = {path.name for path in folder.glob("*") if path.is_file()}
    for result, files in runs_in(folder).items():
        if {result, *files} & (names - {REPORT}):
            yield result
            yield from (n for n in present & files.keys() if _checksum(folder / n) == files[n])


def _split(folder: Path) -> tuple[Path, Path]:
    """The part of a path that exists, and the rest."""
    real = Path(os.path.realpath(folder))
    existing = next(path for path in (real, *real.parents) if os.path.lexists(path))
    return existing, real.relative_to(existing)


@contextlib.contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as the output, so that moving a file there is atomic."""
    scratch = folder / f".mosquitojax-{uuid.uuid4().hex}"
    with cleaning_up(functools.partial(shutil.rmtree, scratch, ignore_errors=True)):
        scratch.mkdir()
        yield scratch


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
