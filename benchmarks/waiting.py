"""How long a person waits: for a first fit, a changed one, a script run again, and a session."""

import compileall
import json
import math
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from harness import duration, timed
from session import FREE, QUESTIONS

import mosquitojax as mj

HERE = Path(__file__).parent
ROUNDS = 3
CHANGES = ("with 5 rows fewer", "with another parameter free", "with another likelihood")


def bare_solve():
    import diffrax
    import jax
    import jax.numpy as jnp
    from peers import DEFAULTS, START, rates

    def field(t, x, values):
        return jnp.stack(rates(x, jnp.cos(math.tau * t / 37), *values))

    @jax.jit
    def solve(values, times):
        problem = diffrax.ODETerm(field), diffrax.Tsit5(), 0, 151, None, jnp.array(START), values
        steps = diffrax.PIDController(1e-8, 1e-12)
        saved = diffrax.SaveAt(ts=times)
        return diffrax.diffeqsolve(*problem, saveat=saved, stepsize_controller=steps).ys

    jax.devices()
    return timed(lambda: np.asarray(solve(np.array(DEFAULTS), np.linspace(0, 151, 1511))))[0]


def fits(path):
    """The seconds of the first fit and of each of CHANGES, and the programs that those compiled."""
    import jax

    data, model = pd.read_csv(path, index_col=0)["total"], mj.models.IndoorOutdoor(indoor_share=0.2)
    fit, compiled = mj.fit, []
    jax.devices()
    seconds = [timed(lambda: fit(model, data, free=FREE))[0]]
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
    )
    for call in (
        lambda: fit(model, data.iloc[:-5], free=FREE),
        lambda: fit(model, data, free=FREE | {"adult_death": (0.1, 1)}),
        lambda: fit(model, data, free=FREE, likelihood="log_normal"),
    ):
        seconds.append(timed(call)[0])
    return [*seconds, sum(compiled)]


def peak_of_many_lengths(path):
    data, model = pd.read_csv(path, index_col=0)["total"], mj.models.IndoorOutdoor(indoor_share=0.2)
    for rows in np.linspace(100, len(data), 200).astype(int):
        mj.fit(model, data.iloc[:rows], free=FREE)
    return harness.peak_megabytes()


def readme_fit():
    """The README's example, up to its fit's summary."""
    block = (harness.ROOT / "README.md").read_text().split("```python\n")[1]
    return block[: block.index("print(fit)")] + "print(fit)"


def run(cache, *arguments):
    """The wall seconds of a new interpreter, and what it printed."""
    options = {"cwd": HERE, "env": harness.with_cache(cache), "text": True}
    return timed(lambda: subprocess.check_output([sys.executable, *arguments], **options))


def value(cache, expression):
    code = f"from waiting import *; os.environ['MOSQUITOJAX_CACHE'] = '1'; print({expression})"
    return json.loads(run(cache, "-c", f"import os; {code}")[1])


def first_and_next(folder, path):
    rounds = [
        [value(folder / "bare", "bare_solve()"), *value(folder / f"fit{index}", f"fits({path!r})")]
        for index in range(ROUNDS)
    ]
    bare, first, *others, compiled = np.median(rounds, axis=0)
    names = ["The first `mj.fit`", *(f"Then {change}" for change in CHANGES)]
    times = zip(names, [first, *others], strict=True)
    rows = [[name, duration(seconds), f"{seconds / bare:.2g}"] for name, seconds in times]
    memory = value(folder / "fit0", f"peak_of_many_lengths({path!r})")
    return [
        "## The first fit, and the next",
        f"With an empty cache, after the imports; the median of {ROUNDS} new processes. The floor "
        "is one jitted `diffeqsolve` of the same model, with no derivatives.",
        harness.table(
            ["call", "time", "over the floor"], [["The floor", duration(bare), 1], *rows]
        ),
        f"The three later fits compile {compiled:.0f} programs. A process that makes 200 fits of "
        f"different lengths peaks at {memory:.0f} MB.",
    ]


def script(folder):
    scripts = ("import jax, diffrax, pandas", readme_fit())
    first = run(folder / "script", "-c", scripts[1])[0]
    rounds = [[run(folder / "script", "-c", code)[0] for code in scripts] for _ in range(ROUNDS)]
    imports, again = map(statistics.median, zip(*rounds, strict=True))
    return [
        "## A script run again",
        f"The README's example, as far as its printed fit, takes {duration(first)} the first time "
        f"and {duration(again)} after that, when its programs are on disk. That is "
        f"**{again / imports:.2f} times** the {duration(imports)} of `{scripts[0]}`.",
    ]


def session(folder, path):
    tools = ("mosquitojax", "mosquitojax", "scipy", "heyoka")
    found = [json.loads(run(folder / "session", "session.py", tool, path)[1]) for tool in tools]
    seconds = np.array([[taken for taken, _ in steps] for steps in found]).T
    answers = np.array([np.concatenate([answer for _, answer in steps]) for steps in found])
    difference = np.abs(answers / answers[0] - 1).max()
    assert difference < 1e-3, f"the answers differ by {difference:g}"
    rows = [[name, *map(duration, row)] for name, row in zip(QUESTIONS, seconds, strict=True)]
    cold, again, scipy, heyoka = totals = seconds.sum(axis=0)
    header = ["question", "mosquitojax", "the same, run again", "SciPy", "heyoka"]
    return [
        "## A session of ten questions",
        "Each column is one new process. The peers use SciPy's `least_squares` and `brentq`, with "
        "R0, the orbit and the calendars written by hand. heyoka is in its compact mode, which "
        f"compiles soonest, but for the sweep. The answers differ by at most {difference:.0e}.",
        harness.table(header, [*rows, ["**In all**", *map(duration, totals)]]),
        f"From a cold start the session is {harness.versus(heyoka / cold)} with heyoka, and "
        f"{harness.versus(scipy / cold)} with SciPy. Run again, it is "
        f"{harness.versus(min(heyoka, scipy) / again)} with the faster of them.",
    ]


def main():
    compileall.compile_dir(Path(mj.__file__).parent, quiet=1)  # As pip does when it installs.
    chosen = harness.arguments(__doc__)
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), str(Path(name) / "data.csv")
        mj.studies.recovery_data().to_csv(path)
        parts = [*first_and_next(folder, path), *script(folder), *session(folder, path)]
    opening = "All on `IndoorOutdoor`, with the 1,511 points of [the warm fit](recovery.md)."
    harness.publish("Waiting", [opening, *parts], chosen.write, peers=["heyoka"])


if __name__ == "__main__":
    main()
