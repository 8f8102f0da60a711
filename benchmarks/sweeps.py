"""Sweep IndoorOutdoor over the amplitude of egg laying and the indoor share, beside its peers."""

import concurrent.futures
import ctypes
import functools
import math
import multiprocessing
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import harness
import numpy as np

import mosquitojax as mj
from mosquitojax.runtime.settings import core_count

DAYS, STEP, STEPS = 151.0, 0.5, 302
START = (21.0, 43.0, 24.0, 37.0, 8.0)
MEMBERS, SHARES = 200_000, 400
TOLERANCE = 1e-7  # For adaptive solvers: it gives about the error of RK4 at this step.
C_LANES = 32


def axes(count):
    amplitudes, shares = np.linspace(0, 3, count // SHARES), np.linspace(0, 1, SHARES)
    return {"egg_laying.amplitude": amplitudes, "indoor_share": shares}


def members(count=MEMBERS):
    return [side.ravel() for side in np.meshgrid(*axes(count).values(), indexing="ij")]


def rates(laying, share, x):
    eggs = laying * x[4]
    return (
        share * eggs - 0.32 * x[0],
        (1 - share) * eggs - 0.21 * x[1],
        0.3 * x[0] - (0.1 + 0.004 * x[2]) * x[2],
        0.2 * x[1] - (0.06 + 0.0026 * x[3]) * x[3],
        0.08 * x[2] + 0.05 * x[3] - 0.4 * x[4],
    )


def sweep(over, solver=None, **options):
    def adults(model):
        return mj.simulate(model, [DAYS], solver=solver or mj.solvers.RK4(STEP))["adults"][-1]

    model = mj.models.IndoorOutdoor()
    return mj.sweep(adults, model, over, progress=False, **options).adults.to_numpy().ravel()


def adaptive_sweep(amplitudes, shares):
    import pandas as pd

    table = pd.DataFrame({"egg_laying.amplitude": amplitudes, "indoor_share": shares})
    return sweep(table, mj.solvers.Adaptive(rtol=TOLERANCE))


def scipy_member(amplitude, share, tolerance=TOLERANCE):
    from scipy.integrate import odeint

    def field(x, t):
        return rates(3 + amplitude * math.cos(math.tau * t / 37), share, x.tolist())

    return odeint(field, START, [0, DAYS], rtol=tolerance, atol=1e-12, mxstep=10**5)[-1, 4]


def diffrax_vmap():
    import diffrax
    import jax
    import jax.numpy as jnp

    def member(amplitude, share):
        def field(t, x, _):
            return jnp.stack(rates(3 + amplitude * jnp.cos(math.tau * t / 37), share, x))

        controller = diffrax.PIDController(TOLERANCE, 1e-12)
        problem = (diffrax.ODETerm(field), diffrax.Tsit5(), 0, DAYS, None, jnp.array(START))
        return diffrax.diffeqsolve(*problem, stepsize_controller=controller).ys[-1, 4]

    compiled = jax.jit(jax.vmap(member))
    return lambda *columns: np.asarray(compiled(*columns))


def heyoka_batch():
    from taylor import batch_sweep

    return functools.partial(batch_sweep(TOLERANCE), end=DAYS)


def numba_prange(tabulated=False):
    import numba

    numba.set_num_threads(core_count())
    slopes = numba.njit(rates, fastmath=True)
    waves = np.cos(math.tau * np.arange(2 * STEPS + 1) * STEP / 2 / 37)

    @numba.njit(fastmath=True)
    def moved(x, h, k):
        return x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3], x[4] + h * k[4]

    @numba.njit(fastmath=True)
    def wave(half_steps):
        return waves[half_steps] if tabulated else math.cos(math.tau * STEP / 2 / 37 * half_steps)

    @numba.njit(parallel=True, fastmath=True)
    def run(amplitudes, shares):
        adults = np.empty(len(shares))
        for member in numba.prange(len(shares)):
            x, amplitude, share = START, amplitudes[member], shares[member]
            for step in range(STEPS):
                midway = 3 + amplitude * wave(2 * step + 1)
                k1 = slopes(3 + amplitude * wave(2 * step), share, x)
                k2 = slopes(midway, share, moved(x, STEP / 2, k1))
                k3 = slopes(midway, share, moved(x, STEP / 2, k2))
                k4 = slopes(3 + amplitude * wave(2 * step + 2), share, moved(x, STEP, k3))
                x = moved(x, STEP / 6, moved(moved(moved(k1, 2.0, k2), 2.0, k3), 1.0, k4))
            adults[member] = x[4]
        return adults

    return run


def c_kernel(folder):
    library, source = folder / "kernel.so", Path(__file__).with_name("sweeps_kernel.c")
    wide = ["-mprefer-vector-width=512"] if "x86" in platform.machine() else []
    flags = ["-O3", "-march=native", *wide, "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    kernel, vector = ctypes.CDLL(str(library)).final_adults, np.ctypeslib.ndpointer(float)
    kernel.argtypes = [ctypes.c_long, vector, vector, ctypes.c_long, ctypes.c_double, vector]

    def run(amplitudes, shares):
        adults, size = np.empty(len(shares)), 125 * C_LANES

        def block(start):
            part = slice(start, start + size)
            kernel(len(shares[part]), amplitudes[part], shares[part], STEPS, STEP, adults[part])

        with concurrent.futures.ThreadPoolExecutor(core_count()) as threads:
            list(threads.map(block, range(0, len(shares), size)))
        return adults

    return run


def compare(folder, processes):
    """For each way: its members, first and warm seconds, and error against a tight solve."""
    columns, grid, checked = members(), axes(MEMBERS), np.arange(0, MEMBERS, 5_250)
    exact = np.array([scipy_member(*row, 1e-12) for row in np.transpose(columns)[checked]])

    def scipy_loop(*columns):
        return np.array(list(processes.map(scipy_member, *columns, chunksize=20)))

    ways = {  # Slow ones take every so-manyth member.
        "SciPy `odeint` loop, a process a core": (250, lambda: scipy_loop),
        "`vmap` of Diffrax's adaptive Tsit5": (50, diffrax_vmap),
        "`mj.sweep`, adaptive": (50, lambda: adaptive_sweep),
        "heyoka's batch mode, adaptive, on one core": (50, heyoka_batch),
        "Numba `prange`, RK4": (1, numba_prange),
        "Numba `prange`, RK4, cosines from a table": (1, lambda: numba_prange(tabulated=True)),
        "**`mj.sweep`, RK4**": (1, lambda: lambda *_: sweep(grid)),
        "`mj.sweep`, RK4, float32": (1, lambda: lambda *_: sweep(grid, dtype="float32")),
    }
    if shutil.which("cc"):
        ways["C with SIMD, RK4"] = (1, lambda: c_kernel(folder))
    calls, found = {}, {}
    for name, (stride, build) in ways.items():
        building, function = harness.timed(build)
        calls[name] = functools.partial(function, *(column[::stride].copy() for column in columns))
        first, adults = harness.timed(calls[name])
        error = np.max(np.abs(adults[checked // stride] / exact - 1))
        assert error < 1e-4, f"{name} is wrong by {error:g}"
        found[name] = (len(adults), building + first, error)
    # In rounds, so that a busy spell of the machine falls on all alike.
    rounds = [[harness.timed(call)[0] for call in calls.values()] for _ in range(5)]
    warm = dict(zip(calls, np.median(rounds, axis=0), strict=True))
    return {name: (*found[name], warm[name] / found[name][0]) for name in ways}


def peak_of_a_million():
    sweep(axes(1_000_000))
    return harness.peak_megabytes()


def growth():
    counts = (100_000, 300_000, 1_000_000)
    seconds = [harness.warm(functools.partial(sweep, axes(count)), 3) for count in counts]
    rows = [
        (f"{count:,}", harness.duration(taken), harness.duration(taken / count))
        for count, taken in zip(counts, seconds, strict=True)
    ]
    peak = harness.in_fresh_process("sweeps", "peak_of_a_million()")
    return [
        "## Growth",
        harness.table(["members", "warm", "per member"], rows),
        f"Ten times the members take {seconds[-1] / seconds[0]:.1f} times as long. A process that "
        f"sweeps a million peaks at {peak:,.0f} MB.",
    ]


def main():
    chosen = harness.arguments(__doc__)
    import jax

    device = jax.devices()[0]
    print(f"JAX device: {device.device_kind} ({device.platform}) x {jax.local_device_count()}\n")
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        concurrent.futures.ProcessPoolExecutor(core_count(), spawn) as processes,
    ):
        found = compare(Path(folder), processes)
    speedup = {name: row[-1] / found["**`mj.sweep`, RK4**"][-1] for name, row in found.items()}
    rows = [
        (
            name,
            f"{count:,}",
            harness.duration(first),
            harness.duration(each),
            f"{speedup[name]:.3g}",
            f"{error:.0e}",
        )
        for name, (count, first, error, each) in found.items()
    ]
    plain, tuned = (ratio for name, ratio in speedup.items() if name.startswith("Numba"))
    findings = (
        f"`mj.sweep` is {plain:.1f} times as fast as Numba, and {tuned:.1f} times as fast as Numba "
        "with the forcing tabulated by hand."
    )
    if limit := speedup.get("C with SIMD, RK4"):
        findings += f" It reaches {limit:.0%} of the C kernel's speed."
    adaptive = (
        speedup["heyoka's batch mode, adaptive, on one core"] / speedup["`mj.sweep`, adaptive"]
    )
    findings += (
        f" With adaptive steps, on all cores, it is {harness.versus(adaptive)} heyoka on one."
    )
    header = ["way", "members", "first call", "warm, per member", "relative time", "error"]
    parts = [
        "`IndoorOutdoor` over 151 days, for a grid of the amplitude of egg laying and the indoor "
        f"share, keeping the adults at the end. RK4 takes steps of {STEP}, and adaptive solvers "
        f"have a tolerance of {TOLERANCE:g}. All use float64 unless marked. The first call "
        "includes compiling. The error is the largest relative one in a sample, against a solve "
        "at 1e-12. The times of `mj.sweep` cover the whole call, with its error check and its "
        "Dataset; the peers have the other parameters written in as constants.",
        harness.table(header, rows),
        findings,
        *growth(),
    ]
    if device.platform == "cpu":
        parts.append("No GPU has been measured. The benchmark runs on one unchanged.")
    harness.publish("Sweeps", parts, chosen.write, peers=["numba", "heyoka"])


if __name__ == "__main__":
    main()
