"""Compiled programs, kept between processes by JAX's persistent cache in a store of our own.

JAX names each entry by a hash of the whole traced program, its versions and the compiler's flags,
so an edited model never finds an old one. Its own store will not do as a default: it serves every
program in the process, writes in place, and never replaces a damaged entry.
"""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import os
import platform
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

from jax._src import compilation_cache
from jax._src import config as jax_options

_MOST_BYTES = 250_000_000
_SUFFIX = ".mosquitojax"
_OFF = ("0", "off", "false", "no")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_JAX_LEAST_SECONDS = 1.0
_PROCESSOR_FIELDS = ("vendor_id", "model", "flags", "Features", "CPU implementer", "CPU part")


@dataclasses.dataclass(frozen=True)
class Store:
    """A file for each entry. Any number of processes may share it, and it never raises."""

    folder: Path
    most_bytes: int = _MOST_BYTES

    def get(self, key: str) -> bytes | None:
        """The entry, or None if it is absent or damaged. JAX then compiles it and puts it anew."""
        file = self._file(key)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        value = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != _checksum(file, value):
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        return value

    def put(self, key: str, value: bytes) -> None:
        """Write the entry whole or not at all, and drop the least recently used to make room."""
        file, draft = self._file(key), self.folder / f"draft-{uuid.uuid4().hex}{_SUFFIX}"
        with contextlib.suppress(OSError):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                draft.write_bytes(_checksum(file, value) + value)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            self._trim()

    def _file(self, key: str) -> Path:
        # Machines that share a home folder may not share an instruction set.
        name = hashlib.sha256(f"{key} {_processor()}".encode()).hexdigest()
        return self.folder / f"{name}{_SUFFIX}"

    def _trim(self) -> None:
        entries = []
        for entry in os.scandir(self.folder):
            if entry.name.endswith(_SUFFIX):
                with contextlib.suppress(OSError):  # Another process may be trimming too.
                    entries.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.most_bytes:
                Path(path).unlink(missing_ok=True)


class _Choice(threading.local):
    store: Store | None = None


_choice = _Choice()


def attach() -> None:
    """Have JAX ask for our store within `in_use`. It offers no public way to supply one."""
    if usual := getattr(compilation_cache, "_get_cache", None):
        vars(compilation_cache)["_get_cache"] = lambda backend: _choice.store or usual(backend)


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Keep what this thread compiles within the block, as far as the user's settings allow."""
    store, least = chosen_store(), jax_options.persistent_cache_min_compile_time_secs
    is_default = least.value == _JAX_LEAST_SECONDS and least.name.upper() not in os.environ
    # An answer takes many short compilations, and they add up.
    with least(0.0) if store and is_default else contextlib.nullcontext():
        _choice.store = store
        try:
            yield
        finally:
            _choice.store = None


def chosen_store() -> Store | None:
    """The store that the settings now ask for, or None to leave everything to JAX."""
    switched_off = os.environ.get("MOSQUITOJAX_CACHE", "").strip().lower() in _OFF
    if switched_off or not jax_options.enable_compilation_cache.value:
        return None
    folder, most = jax_options.compilation_cache_dir.value, jax_options.compilation_cache_max_size
    if folder is None:
        import platformdirs

        folder = str(Path(platformdirs.user_cache_dir("mosquitojax"), "compiled"))
        if not Path(folder).is_absolute():  # There is no home folder.
            return None
    if not folder or "://" in folder or most.value == 0:
        return None
    return Store(Path(folder), _MOST_BYTES if most.value < 0 else most.value)


def _checksum(file: Path, value: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + value).digest()


@functools.cache
def _processor() -> str:
    """This processor's model and instructions, or the machine's name where Linux cannot say."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            first = list(itertools.takewhile(str.strip, lines))
    except OSError:
        first = []
    described = "".join(line for line in first if line.startswith(_PROCESSOR_FIELDS))
    return f"{platform.machine()} {described or platform.node()}"
