"""Saving results and models as JSON, and opening them again."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mosquitojax
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.files import replacing
from mosquitojax.core.types import FilePath
from mosquitojax.reporting.formats.encoding import decode, encode

FORMAT_VERSION = 2


def save(result: object, path: FilePath, *, settings: Mapping[str, object] | None = None) -> None:
    """Write any result or model to a JSON file, atomically.

    Numbers are kept exactly. Of your own functions and classes, only the names are kept.

    Args:
        result: A result, a model, or a list or dict of them.
        path: The file to write.
        settings: Anything else to record beside it, such as the command that made it.
    """
    contents = encode(result)
    document = {
        "format": "mosquitojax",
        "format_version": FORMAT_VERSION,
        "package_version": mosquitojax.__version__,
        "settings": encode(dict(settings or {})),
        "checksum": _checksum(contents),
        "result": contents,
    }
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def load(path: FilePath, *, classes: Sequence[type] = ()) -> Any:
    """Open a file that `save` or `--out` wrote. It imports and runs nothing that the file names.

    Args:
        path: The file to read.
        classes: Your own model and forcing classes. A class that is defined once in the running
            program is found without this.
    """
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise MosquitoJaxError(f"Cannot open {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise MosquitoJaxError(f"{path} is damaged or is not a saved result: {error}.") from error
    if not isinstance(document, dict) or document.get("format") != "mosquitojax":
        raise MosquitoJaxError(f"{path} is not a file written by mj.save or by --out.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise MosquitoJaxError(
            f"{path} has format version {version}, and this mosquitojax reads up to "
            f"{FORMAT_VERSION}. Upgrade mosquitojax to open it."
        )
    known = version in range(1, FORMAT_VERSION + 1)
    if not known or document.get("checksum") != _checksum(document.get("result")):
        raise MosquitoJaxError(
            f"{path} is damaged or was edited: it no longer matches its checksum. Restore it from "
            "a copy, or compute it again."
        )
    try:
        return decode(document["result"], classes)
    except MosquitoJaxError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise MosquitoJaxError(
            f"{path} holds something that this version cannot read ({error!r}). It was written by "
            f"mosquitojax {document.get('package_version')}; upgrade if that is newer."
        ) from error


def _checksum(contents: object) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()
