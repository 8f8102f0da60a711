"""What every benchmark shares: timing, memory, and writing its page of the manual."""

import argparse
import importlib.metadata
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mosquitojax.runtime.settings import core_count

ROOT = Path(__file__).resolve().parent.parent
# A cold time must not find what an earlier run compiled.
os.environ["MOSQUITOJAX_CACHE"] = "0"


def arguments(description: str | None, **switches: str) -> argparse.Namespace:
    """Parse --write and any further on/off switches, given as name=help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks/")
    for name, purpose in switches.items():
        parser.add_argument(f"--{name}", action="store_true", help=purpose)
    return parser.parse_args()


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """Wall seconds and the result of one call, which must wait for any JAX work itself."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def warm(call: Callable[[], Any], repeats: int = 15) -> float:
    """Median wall seconds of a call that has already run once."""
    return statistics.median(timed(call)[0] for _ in range(repeats))


def in_turns(calls: Sequence[Callable[[], Any]], repeats: int = 5) -> list[float]:
    """`warm` for each call, taken in turns so that a change in the machine's speed falls on all."""
    turns = [[warm(call, repeats) for call in calls] for _ in range(9)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def peak_megabytes() -> float:
    """This process's peak resident memory so far."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts from the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(module: str, expression: str) -> float:
    """The number that `expression` gives in a new interpreter, with a benchmark's names."""
    code = f"from {module} import *; print(float({expression}))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "benchmarks")
    return float(printed.split()[-1])


def with_cache(folder: Path) -> dict[str, str]:
    """The environment of a process that keeps its compiled programs in `folder`."""
    return os.environ | {"MOSQUITOJAX_CACHE": "1", "JAX_COMPILATION_CACHE_DIR": str(folder)}


def duration(seconds: float) -> str:
    """Seconds to three figures, in a unit that suits them."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            value = seconds / size
            return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    raise AssertionError


def versus(ratio: float) -> str:
    """How we compare with a peer that takes `ratio` times as long, in words."""
    times = max(ratio, 1 / ratio)
    return f"**{times:.{0 if times >= 10 else 1}f} times as {'fast' if ratio >= 1 else 'slow'}** as"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure_path(name: str, write: bool) -> Path:
    """Where a benchmark saves NAME.png. A page links to it as ../figures/NAME.png."""
    folder = ROOT / "docs" / "figures" if write else ROOT / "benchmarks" / "results"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{name}.png"


def publish(title: str, parts: Sequence[str], write: bool, peers: Sequence[str] = ()) -> None:
    """Print the running benchmark's page, and with `write` put it in docs/benchmarks/."""
    name = Path(sys.argv[0]).stem
    command = " ".join([f"python benchmarks/{name}.py", *sys.argv[1:]])
    page = "\n\n".join([f"# {title}", *parts, f"Measured by `{command}` on {_machine(peers)}."])
    print(page)
    if write:
        (ROOT / "docs" / "benchmarks").mkdir(exist_ok=True)
        (ROOT / "docs" / "benchmarks" / f"{name}.md").write_text(page + "\n", encoding="utf-8")


def _machine(peers: Sequence[str]) -> str:
    import jax

    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if details.exists() and "model name" in (text := details.read_text()):
        processor = text.split("model name")[1].splitlines()[0].strip("\t :")
    names = ("jax", "diffrax", "scipy", *peers)
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in names)
    return (
        f"{core_count()} cores of {processor} (JAX device: {jax.devices()[0].device_kind}), with "
        f"Python {platform.python_version()}, {versions}"
    )
